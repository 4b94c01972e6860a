"""Each row's class and latent cells, given the parameters."""

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.kernels.arrays import (
    BOUNDED,
    FREE,
    ROWS_IN_CACHE,
    Cells,
    Classes,
    Groups,
    Work,
)
from lcgl.location.latent.kernels.linear import (
    clear,
    dot,
    eliminate,
    factorise_lanes,
    pick,
    substitute,
)
from lcgl.numerics.compiled import Floats, Int, Ints, lean_kernel
from lcgl.numerics.inner import in_place
from lcgl.numerics.lanes import (
    WIDTH,
    exp_nonpositive,
    largest,
    load,
    log,
    repeated,
    store,
)

_FACTORS_IN_RANGE = 16  # a product of more pivots could overflow


@lean_kernel
def draw_units(
    rng: Generator,
    cells: Cells,
    groups: Groups,
    derived: Classes,
    work: Work,
    classes: Ints,
    latent: Floats,
    residuals: Floats,
) -> None:
    """Draw each row's class together with its free cells, and then move its bounded cells.

    With e the row less a class's mean, P the class's precision and u = P e, integrating out the
    free cells M leaves exp(-e'u / 2 + u_M' inv(P_MM) u_M / 2) sqrt(|P| / |P_MM|). Each stage takes
    a batch of rows, so that the processor need not wait for one row to begin the next.
    """
    logs, weights, runs, columns = work.logs, work.weights, cells.runs, cells.column
    moved: Int = np.int64(0)
    for first in range(0, len(latent), len(logs)):
        rows = cells.rows_by_gaps[first : first + len(logs)]
        _distances(derived.roots, residuals, rows, logs)
        _integrate(runs, columns, derived.side_by_side, residuals, rows, work.square, logs, weights)
        _weigh(
            groups.arms,
            groups.levels,
            derived.log_weights,
            derived.log_cell_probs,
            rows,
            logs,
            weights,
        )
        _draw_rows(rng, cells, derived.precisions, rows, work, classes, latent, residuals)
        stop = first + len(rows)
        if stop % ROWS_IN_CACHE == 0 or stop == len(latent):
            moved = _move_bounded(
                rng, cells, moved, stop, derived.precisions, classes, latent, residuals
            )


@in_place
def _distances(roots: Floats, residuals: Floats, rows: Ints, out: Floats) -> None:
    """e' P e, for four rows at a time and one column at a time: a root is then seldom read."""
    q, last = len(roots), len(rows) - 1
    clear(out, len(out))
    for k in range(0, out.shape[1], WIDTH):
        for j in range(q):
            for r in range(0, len(rows), 4):
                first, second = residuals[rows[r]], residuals[rows[min(r + 1, last)]]
                third, fourth = residuals[rows[min(r + 2, last)]], residuals[rows[min(r + 3, last)]]
                w = x = y = z = load(roots, (j, q, k))
                for a in range(j + 1):
                    root = load(roots, (j, a, k))
                    w, x = w + root * first[a], x + root * second[a]
                    y, z = y + root * third[a], z + root * fourth[a]
                store(out, (r, k), load(out, (r, k)) + w * w)
                store(out, (r + 1, k), load(out, (r + 1, k)) + x * x)
                store(out, (r + 2, k), load(out, (r + 2, k)) + y * y)
                store(out, (r + 3, k), load(out, (r + 3, k)) + z * z)


@in_place
def _integrate(
    runs: Ints,
    columns: Ints,
    precisions: Floats,
    residuals: Floats,
    rows: Ints,
    square: Floats,
    distances: Floats,
    scales: Floats,
) -> None:
    """Take u_M' inv(P_MM) u_M from the distances, and write 1 / sqrt|P_MM|."""
    q = len(precisions)
    for k in range(0, scales.shape[1], WIDTH):
        for r in range(len(rows)):
            row, start = residuals[rows[r]], runs[rows[r], FREE]
            size = runs[rows[r], BOUNDED] - start
            for s in range(size):
                j = columns[start + s]
                u = load(precisions, (j, q, k))
                for a in range(q):
                    u += load(precisions, (j, a, k)) * row[a]
                store(square, (size, s, 0), u)
                for t in range(s + 1):
                    store(square, (s, t, 0), load(precisions, (j, columns[start + t], k)))
            store(square, (size, size, 0), load(distances, (r, k)))
            left, scale = factorise_lanes(square, size), repeated(1.0)
            for s in range(size):
                scale *= load(square, (s, s, 0))
                if s % _FACTORS_IN_RANGE == _FACTORS_IN_RANGE - 1:
                    left, scale = left - 2.0 * log(scale), repeated(1.0)
            store(distances, (r, k), left)
            store(scales, (r, k), scale)


@in_place
def _weigh(
    arms: Ints,
    levels: Ints,
    log_weights: Floats,
    log_cell_probs: Floats,
    rows: Ints,
    logs: Floats,
    weights: Floats,
) -> None:
    """From the distances in `logs` and the scales in `weights`, each class's relative chance."""
    for r in range(len(rows)):
        i, highest = rows[r], -np.inf
        for k in range(0, logs.shape[1], WIDTH):
            each = load(log_weights, (arms[i], k)) - 0.5 * load(logs, (r, k))
            for f in range(levels.shape[1]):
                each += load(log_cell_probs, (levels[i, f], k))
            store(logs, (r, k), each)
            highest = max(highest, largest(each))
        for k in range(0, logs.shape[1], WIDTH):
            store(logs, (r, k), load(logs, (r, k)) - highest)
    for k in range(0, logs.shape[1], WIDTH):
        for r in range(len(rows)):
            store(weights, (r, k), load(weights, (r, k)) * exp_nonpositive(load(logs, (r, k))))


@in_place
def _draw_rows(
    rng: Generator,
    cells: Cells,
    precisions: Floats,
    rows: Ints,
    work: Work,
    classes: Ints,
    latent: Floats,
    residuals: Floats,
) -> None:
    """The class, and then the change in the free cells: N(-inv(P_MM) u_M, inv(P_MM))."""
    for r in range(len(rows)):
        classes[rows[r]] = pick(rng, work.weights[r], len(precisions))
    for i in rows:
        columns = cells.column[cells.runs[i, FREE] : cells.runs[i, BOUNDED]]
        eliminate(precisions[classes[i]], residuals[i], columns, work.matrix)
        substitute(rng, work.matrix, columns, len(columns), latent[i], residuals[i])


@in_place
def _move_bounded(
    rng: Generator,
    cells: Cells,
    moved: Int,
    stop: int,
    precisions: Floats,
    classes: Ints,
    latent: Floats,
    residuals: Floats,
) -> Int:
    """Slice a cell's truncated normal below its value, and go to the far half of the slice.

    Like Neal's (2003) overrelaxation, this undoes some of the pull of the last sweep, and it has
    no loop of rejections. It takes the cells of rows before `stop`, and counts on from `moved`.
    """
    for cell in cells.bounded[moved:]:
        i, j = cells.row[cell], cells.column[cell]
        if i >= stop:
            break
        moved += 1
        own = precisions[classes[i], j]
        variance = 1.0 / own[j]
        offset = dot(own, residuals[i]) * variance
        reach = np.sqrt(offset * offset + 2.0 * variance * rng.standard_exponential())
        down = max(cells.low[cell] - latent[i, j], -offset - reach)
        up = min(cells.high[cell] - latent[i, j], reach - offset)
        step = 0.5 * (down + up + np.copysign((up - down) * rng.random(), down + up))
        latent[i, j] += step
        residuals[i, j] += step
    return moved
