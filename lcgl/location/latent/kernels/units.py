"""Each row's class and latent cells, given the parameters."""

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.kernels.arrays import BOUNDED, FREE, LINKED, Cells, Classes, Groups
from lcgl.location.latent.kernels.variates import canonical_normal, truncated_normal
from lcgl.numerics.compiled import Floats, Ints, kernel
from lcgl.numerics.exponential import exp_nonpositive
from lcgl.numerics.inner import in_place

BLOCK = 3
"""So many of a row's free cells are integrated out of the draw of its class."""
_CHUNK = 64  # rows whose gradients, for every class, stay in the cache


@kernel
def draw_units(
    rng: Generator,
    cells: Cells,
    groups: Groups,
    derived: Classes,
    classes: Ints,
    latent: Floats,
    residuals: Floats,
) -> None:
    """Draw each row's class together with a block of its free cells, and then its other cells.

    With e the row less a class's mean, P the class's precision and u = P e, integrating out the
    block M leaves exp(-e'u / 2 + u_M' inv(P_MM) u_M / 2) sqrt(|P| / |P_MM|). A row with too few
    free cells fills its block with spare columns, for which P is the identity and u is 0.
    """
    means, precisions = derived.means, derived.precisions
    (n, q), count = latent.shape, len(means)
    wide = q + BLOCK
    padded, operator = np.zeros((count, wide, wide)), np.zeros((count * wide, q + 1))
    sds, waiting = np.zeros((1, count * wide))[0], np.zeros(_CHUNK, np.int64)
    _lay_out(means, precisions, padded, operator, sds)
    chunk, gradients = np.zeros((q + 1, _CHUNK)), np.zeros((count * wide, _CHUNK))
    logs, scales = np.zeros((count, _CHUNK)), np.zeros((count, _CHUNK))
    blocks, steps = np.zeros((_CHUNK, BLOCK), np.uint32), np.zeros((1, BLOCK))[0]
    square, spare = np.zeros((q, q)), np.zeros((1, q))[0]
    turn = int(rng.random() * 5040)
    for first in range(0, n, _CHUNK):
        size = min(_CHUNK, n - first)
        for r in range(size):
            for j in range(q):
                chunk[j, r] = residuals[first + r, j]
            chunk[q, r] = 1.0
            start = cells.runs[first + r, FREE]
            free = cells.runs[first + r, BOUNDED] - start
            for s in range(BLOCK):
                place = s if free <= BLOCK else (turn + s) % free
                blocks[r, s] = cells.column[start + place] if s < free else q + s
        np.dot(operator, chunk, gradients)
        _log_priors(groups, derived, first, size, logs)
        _weigh(chunk, gradients, means, padded, blocks, size, logs, scales)
        for r in range(size):
            i, k = first + r, _pick(rng, scales, r)
            classes[i] = k
            start, bounded = cells.runs[i, FREE], cells.runs[i, BOUNDED]
            own = gradients[k * wide : (k + 1) * wide]
            if bounded - start > BLOCK:
                free_columns, changes = cells.column[start:bounded], spare[: bounded - start]
                _joint_steps(rng, padded[k], own, r, free_columns, square, changes)
                for s in range(bounded - start):
                    latent[i, free_columns[s]] += changes[s]
                    residuals[i, free_columns[s]] += changes[s]
            elif bounded > start:
                _block_steps(rng, padded[k], own, blocks, r, q, steps)
                for s in range(bounded - start):
                    latent[i, blocks[r, s]] += steps[s]
                    residuals[i, blocks[r, s]] += steps[s]
            waiting[r] = bounded
        _draw_cells(rng, cells, operator, sds, classes, latent, residuals, first, waiting[:size])


@in_place
def _draw_cells(
    rng: Generator,
    cells: Cells,
    operator: Floats,
    sds: Floats,
    classes: Ints,
    latent: Floats,
    residuals: Floats,
    first: int,
    waiting: Ints,
) -> None:
    """Each bounded cell given the rest of its row, from each row's cell `waiting` on.

    The rows take turns, so that the processor need not wait for one draw to begin the next.
    """
    q, turns = latent.shape[1], 0
    for r in range(len(waiting)):
        turns = max(turns, cells.runs[first + r, LINKED] - waiting[r])
    for turn in range(turns):
        for r in range(len(waiting)):
            i, cell = np.uint32(first + r), np.uint32(waiting[r] + turn)
            if cell >= cells.runs[i, LINKED]:
                continue
            j = np.uint32(cells.column[cell])
            place = np.uint32(classes[i] * (q + BLOCK) + j)
            gradient = operator[place, q]
            for other in range(q):
                gradient += operator[place, other] * residuals[i, other]
            sd, old = sds[place], latent[i, j]
            mean, root = old - gradient * sd * sd, sd * operator[place, j]
            low, high = (cells.low[cell] - mean) * root, (cells.high[cell] - mean) * root
            x = rng.standard_normal()
            if not (low < x) & (x < high):
                x = truncated_normal(rng, low, high)
            latent[i, j] = mean + sd * x
            residuals[i, j] += mean + sd * x - old


@in_place
def _lay_out(
    means: Floats, precisions: Floats, padded: Floats, operator: Floats, sds: Floats
) -> None:
    """`operator` times a row with a 1 appended is u, for one class after another."""
    q, wide = means.shape[1], padded.shape[1]
    for k in range(len(means)):
        for j in range(q):
            sds[k * wide + j] = 1.0 / np.sqrt(precisions[k, j, j])
            for other in range(q):
                padded[k, j, other] = operator[k * wide + j, other] = precisions[k, j, other]
                operator[k * wide + j, q] -= precisions[k, j, other] * means[k, other]
        for j in range(q, wide):
            padded[k, j, j] = 1.0


@in_place
def _log_priors(groups: Groups, derived: Classes, first: int, size: int, out: Floats) -> None:
    """What the arm and the complete categories say of each class, with log sqrt|P|."""
    for k in range(len(out)):
        for r in range(size):
            arm = np.uint32(groups.arms[first + r])
            out[k, r] = derived.log_weights[k, arm]
        for f in range(groups.levels.shape[1]):
            for r in range(size):
                out[k, r] += derived.log_cell_probs[k, np.uint32(groups.levels[first + r, f])]


@in_place
def _weigh(
    chunk: Floats,
    gradients: Floats,
    means: Floats,
    padded: Floats,
    blocks: Ints,
    size: int,
    logs: Floats,
    weights: Floats,
) -> None:
    """Write each class's unnormalised probability, given `logs` from `_log_priors`."""
    count, q, wide = len(means), means.shape[1], padded.shape[1]
    for k in range(count):
        p, u = padded[k], gradients[k * wide : (k + 1) * wide]
        for j in range(q):
            mean = means[k, j]
            for r in range(size):
                logs[k, r] -= 0.5 * u[j, r] * (chunk[j, r] - mean)
        for r in range(size):
            a, b, c = blocks[r, 0], blocks[r, 1], blocks[r, 2]
            if a == q:
                weights[k, r] = 1.0
                continue
            # Two steps of Gaussian elimination, with the divisions put off.
            bb, bc = p[a, a] * p[b, b] - p[a, b] ** 2, p[a, a] * p[b, c] - p[a, b] * p[a, c]
            cc = bb * (p[a, a] * p[c, c] - p[a, c] ** 2) - bc * bc
            ub = p[a, a] * u[b, r] - p[a, b] * u[a, r]
            uc = bb * (p[a, a] * u[c, r] - p[a, c] * u[a, r]) - bc * ub
            inverse = 1.0 / (p[a, a] * bb * cc)
            logs[k, r] += 0.5 * inverse * ((u[a, r] ** 2 * bb + ub * ub) * cc + uc * uc)
            weights[k, r] = p[a, a] ** 2 * bb * inverse
    for r in range(size):
        largest = logs[0, r]
        for k in range(1, count):
            largest = max(largest, logs[k, r])
        for k in range(count):
            logs[k, r] -= largest
    for k in range(count):
        for r in range(size):
            weights[k, r] = np.sqrt(weights[k, r]) * exp_nonpositive(logs[k, r])


@in_place
def _pick(rng: Generator, weights: Floats, r: int) -> int:
    total = 0.0
    for k in range(len(weights)):
        total += weights[k, r]
    left, picked = rng.random() * total, 0
    for k in range(len(weights) - 1):
        left -= weights[k, r]
        picked += left > 0.0
    return picked


@in_place
def _block_steps(
    rng: Generator, p: Floats, u: Floats, blocks: Ints, r: int, q: int, out: Floats
) -> None:
    """Draw the change in row r's block, which is N(-inv(P_MM) u_M, inv(P_MM))."""
    a, b, c = blocks[r, 0], blocks[r, 1], blocks[r, 2]
    sd_a = 1.0 / np.sqrt(p[a, a])
    ba, ca, white_a = p[a, b] * sd_a, p[a, c] * sd_a, u[a, r] * sd_a
    out[1] = out[2] = 0.0
    if b < q:
        sd_b = 1.0 / np.sqrt(p[b, b] - ba * ba)
        cb, white_b = (p[b, c] - ba * ca) * sd_b, (u[b, r] - ba * white_a) * sd_b
        if c < q:
            sd_c = 1.0 / np.sqrt(p[c, c] - ca * ca - cb * cb)
            white_c = (u[c, r] - ca * white_a - cb * white_b) * sd_c
            out[2] = (rng.standard_normal() - white_c) * sd_c
        out[1] = (rng.standard_normal() - white_b - cb * out[2]) * sd_b
    out[0] = (rng.standard_normal() - white_a - ba * out[1] - ca * out[2]) * sd_a


@in_place
def _joint_steps(
    rng: Generator, p: Floats, u: Floats, r: int, columns: Ints, square: Floats, out: Floats
) -> None:
    """As `_block_steps`, for all of a row's free cells: one by one, correlated gaps would crawl."""
    for a in range(len(columns)):
        out[a] = -u[columns[a], r]
        for b in range(a + 1):
            square[a, b] = p[columns[a], columns[b]]
    canonical_normal(rng, square, out)
