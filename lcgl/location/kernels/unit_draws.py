"""Kernels that draw each row's class, missing categories and missing continuous values.

With R = inv(L), a row's whitened residual is e = R (w - B'u), taking 0 for a missing w. Let G hold
the columns of R for the missing values, G'G = C C', and h = inv(C) G' e. Then

    log p(observed w | class, levels) = log|R| - log|C| - (|e|^2 - |h|^2) / 2 + constant
    missing w = inv(C') (noise - h)

so only a matrix as large as the gap is factorised, once for each pattern and class.
"""

import numpy as np
from numpy.random import Generator

from lcgl.location.kernels.arrays import WIDE, Parameters, Patterns, Units, Workspace
from lcgl.location.kernels.candidates import first_tile, transpose_chunk
from lcgl.numerics.compiled import Floats, Int, Ints
from lcgl.numerics.exponential import exp_nonpositive
from lcgl.numerics.inner import in_place
from lcgl.numerics.lanes import WIDTH, load, repeated, store
from lcgl.numerics.linalg import cholesky
from lcgl.numerics.products import multiply_lanes
from lcgl.numerics.variates import log_sum_exp

_HALF_LOG_TWO_PI = 0.5 * np.log(2.0 * np.pi)


@in_place
def set_projection(parameters: Parameters, projection: Floats) -> None:
    """Stack [-R B', R] for every class, so that one product gives every class's e."""
    classes, t, q = parameters.means.shape
    for k in range(classes):
        for a in range(q):
            for column in range(t):
                total = 0.0
                for b in range(a + 1):
                    total -= parameters.whiteners[k, a, b] * parameters.means[k, column, b]
                projection[k * q + a, column] = total
            for b in range(q):
                projection[k * q + a, t + b] = parameters.whiteners[k, a, b]


@in_place
def draw_group(
    patterns: Patterns,
    parameters: Parameters,
    units: Units,
    work: Workspace,
    group: Int,
    proposed: bool,
    with_likelihood: bool,
    rng: Generator,
) -> None:
    """Draw one group of rows. `set_projection` must have been called with these parameters.

    Candidates that were `proposed`, rather than listed, are weighed as importance samples.
    """
    whitened = work.whitened
    for chunk in range(patterns.group_chunks[group], patterns.group_chunks[group + 1]):
        first_run, end_run = patterns.chunk_runs[chunk], patterns.chunk_runs[chunk + 1]
        origin = patterns.row_candidates[patterns.run_rows[first_run]]
        size = patterns.row_candidates[patterns.run_rows[end_run]] - origin
        if group == WIDE:  # its candidates keep changing
            transpose_chunk(patterns, chunk)
        tiles = patterns.by_column[first_tile(patterns, chunk) :]
        for c in range(0, size, WIDTH):
            multiply_lanes(work.projection, tiles[c // WIDTH], 0, whitened, c, False)
        _weigh_levels(patterns.entries[origin : origin + size], parameters.log_probs, work.weights)
        if proposed:
            _divide_by_proposal(work.weights, size)
        _weigh_values(whitened, work.weights, size)
        for run in range(first_run, end_run):
            _integrate_gaps(patterns, parameters, work, whitened, run, origin)
            _exponentiate(patterns, work, run, origin)
            _choose(patterns, units, work, run, origin, with_likelihood, rng)
            _fill_gaps(patterns, units, work, run, origin, rng)


@in_place
def _weigh_levels(entries: Ints, log_probs: Floats, out: Floats) -> None:
    """out = log p(class | arm) + log p(levels | class)."""
    size, factors = entries.shape
    for k in range(0, len(log_probs), 2):  # two classes share each look-up of a place
        other = min(k + 1, len(log_probs) - 1)
        for c in range(size):
            first, second = 0.0, 0.0
            for factor in range(factors):
                first += log_probs[k, entries[c, factor]]
                second += log_probs[other, entries[c, factor]]
            out[k, c], out[other, c] = first, second


@in_place
def _divide_by_proposal(out: Floats, size: int) -> None:
    """Leave log p(class | levels)."""
    for c in range(size):
        if out[0, c] > -np.inf:
            total = log_sum_exp(out[:, c])
            for k in range(len(out)):
                out[k, c] -= total


@in_place
def _weigh_values(whitened: Floats, out: Floats, size: int) -> None:
    """out -= |e|^2 / 2."""
    q = len(whitened) // len(out)
    for k in range(len(out)):
        for c in range(0, size, WIDTH):
            squares = repeated(0.0)
            for a in range(k * q, (k + 1) * q):
                squares += load(whitened, (a, c)) * load(whitened, (a, c))
            store(out, (k, c), load(out, (k, c)) - 0.5 * squares)


@in_place
def _run_span(patterns: Patterns, run: int, origin: int) -> tuple[np.uint64, np.uint64]:
    """A run's candidates within its chunk; unsigned, so that loops over them vectorise."""
    start = patterns.row_candidates[patterns.run_rows[run]] - origin
    stop = patterns.row_candidates[patterns.run_rows[run + 1]] - origin
    return np.uint64(start), np.uint64(stop)


@in_place
def _integrate_gaps(
    patterns: Patterns,
    parameters: Parameters,
    work: Workspace,
    whitened: Floats,
    run: int,
    origin: int,
) -> None:
    """Add log|R| - log|C| + |h|^2 / 2 to a run's weights, and keep C and h."""
    classes, _, q = parameters.means.shape
    m, gaps, whiteners = patterns.run_gap_counts[run], patterns.run_gaps, parameters.whiteners
    weights, along_gaps, basis = work.weights, work.along_gaps, work.gap_basis
    start, stop = _run_span(patterns, run, origin)
    for k in range(classes):
        root = work.gap_roots[k]
        for i in range(m):
            for j in range(i + 1):
                total = 0.0
                for a in range(gaps[run, i], q):
                    total += whiteners[k, a, gaps[run, i]] * whiteners[k, a, gaps[run, j]]
                root[i, j] = total
        cholesky(root, m, 0.0)
        constant = (m - q) * _HALF_LOG_TWO_PI
        for a in range(q):
            constant += np.log(whiteners[k, a, a])

        for i in range(m):
            constant -= np.log(root[i, i])
            for c in range(start, stop):
                along_gaps[k, i, c] = 0.0
            for a in range(gaps[run, 0], q):
                entry = whiteners[k, a, gaps[run, i]]
                for j in range(i):
                    entry -= root[i, j] * basis[j, a]
                basis[i, a] = entry = entry / root[i, i]
                for c in range(start, stop):
                    along_gaps[k, i, c] += entry * whitened[k * q + a, c]
            for c in range(start, stop):
                weights[k, c] += 0.5 * along_gaps[k, i, c] * along_gaps[k, i, c]
        for c in range(start, stop):
            weights[k, c] += constant


@in_place
def _exponentiate(patterns: Patterns, work: Workspace, run: int, origin: int) -> None:
    """Turn log weights into weights relative to each row's largest, and total them by candidate."""
    weights, largest, totals = work.weights, work.largest, work.totals
    start, stop = _run_span(patterns, run, origin)
    for c in range(start, stop):
        largest[c], totals[c] = -np.inf, 0.0
    for k in range(len(weights)):
        for c in range(start, stop):
            largest[c] = weights[k, c] if weights[k, c] > largest[c] else largest[c]
    for row in range(patterns.run_rows[run], patterns.run_rows[run + 1]):
        first, end = (
            patterns.row_candidates[row] - origin,
            patterns.row_candidates[row + 1] - origin,
        )
        if end - first > 1:
            top = largest[first]
            for c in range(first + 1, end):
                top = max(top, largest[c])
            for c in range(first, end):
                largest[c] = top
    for k in range(len(weights)):
        for c in range(start, stop):
            weights[k, c] = exp_nonpositive(weights[k, c] - largest[c])
        for c in range(start, stop):
            totals[c] += weights[k, c]


@in_place
def _choose(
    patterns: Patterns,
    units: Units,
    work: Workspace,
    run: int,
    origin: int,
    with_likelihood: bool,
    rng: Generator,
) -> None:
    """Draw each row's candidate and class together, with one uniform variate."""
    weights, totals = work.weights, work.totals
    for row in range(patterns.run_rows[run], patterns.run_rows[run + 1]):
        first, end = (
            patterns.row_candidates[row] - origin,
            patterns.row_candidates[row + 1] - origin,
        )
        total = 0.0
        for c in range(first, end):
            total += totals[c]
        if with_likelihood:
            units.log_likelihood[row] = work.largest[first] + np.log(total)
        # Just short of the total, so that rounding cannot carry it on to a weight of zero.
        target = rng.random() * total * (1.0 - 1e-13)
        c = first
        while target >= totals[c] and c < end - 1:
            target -= totals[c]
            c += 1
        chosen_class, passed = 0, 0.0
        for k in range(len(weights) - 1):
            passed += weights[k, c]
            chosen_class += passed <= target
        units.chosen[row], units.classes[row] = origin + c, chosen_class


@in_place
def _fill_gaps(
    patterns: Patterns, units: Units, work: Workspace, run: int, origin: int, rng: Generator
) -> None:
    """missing w = inv(C') (noise - h), for the class and candidate that each row chose."""
    m, roots, filled = patterns.run_gap_counts[run], work.gap_roots, work.vector
    for row in range(patterns.run_rows[run], patterns.run_rows[run + 1] if m else 0):
        k, c = units.classes[row], units.chosen[row] - origin
        for i in range(m - 1, -1, -1):
            value = rng.standard_normal() - work.along_gaps[k, i, c]
            for j in range(i + 1, m):
                value -= roots[k, j, i] * filled[j]
            filled[i] = value / roots[k, i, i]
            units.continuous[row, patterns.run_gaps[run, i]] = filled[i]
