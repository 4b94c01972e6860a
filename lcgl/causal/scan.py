"""The kernel of the term search: score every line, step and bend of a column, times every parent.

A parent is a term so far. With residuals r and curvatures w, a centred function f of a column's
bins scores (sum r parent f)^2 / sum w parent^2 f^2. So two sums a bin give them all.
"""

import numpy as np

from lcgl.numerics.ahead import compile_ahead
from lcgl.numerics.compiled import Floats, Ints, kernel
from lcgl.numerics.inner import in_place

LINE, RANKS, STEP, BEND = range(4)
_TINY = 1e-12


@kernel
def scan(
    codes: Ints,
    sizes: Ints,
    values: Floats,
    ranks: Floats,
    by_row: np.ndarray,
    least: Floats,
    scores: Floats,
    knots: Ints,
) -> None:
    """Fill `scores` and `knots`, which are columns x shapes x parents.

    `by_row` is rows x (r parent for each parent, then w parent^2 for each). A knot is the last bin
    below it, and leaves at least `least` of the latter sum on either side.
    """
    width = by_row.shape[1]
    parents = width // 2
    sums, work = np.zeros((values.shape[1], width), np.float32), np.zeros((12, parents))
    for j in range(len(codes)):
        for b in range(sizes[j]):
            for k in range(width):
                sums[b, k] = 0.0
        for i in range(codes.shape[1]):
            total, row = sums[codes[j, i]], by_row[i]
            for k in range(width):
                total[k] += row[k]
        _score_line(sums, ranks[j], sizes[j], work, scores[j, RANKS])
        _score_line(sums, values[j], sizes[j], work, scores[j, LINE])
        _score_knots(sums, values[j], sizes[j], work, least, scores[j], knots[j])


def compile_scan() -> None:
    """Have an idle core compile it, if there is one."""
    table, cube = np.zeros((2, 2)), np.zeros((2, 2, 2))
    bins = table.astype(np.uint16), np.empty(2, np.int64), table, table
    compile_ahead(scan, *bins, table.astype(np.float32), table[0], cube, cube.astype(np.int64))


@in_place
def _score_line(sums: np.ndarray, x: Floats, bins: int, work: Floats, scores: Floats) -> None:
    """Leaves in `work` the mass, the means of x and of r, x's sum of squares, and the slope."""
    parents = len(scores)
    mass, centre, level, spread, slope = work[0], work[1], work[2], work[3], work[4]
    for row in range(len(work)):
        for k in range(parents):
            work[row, k] = 0.0
    for b in range(bins):
        pulls, masses = sums[b, :parents], sums[b, parents:]
        for k in range(parents):
            mass[k] += masses[k]
            centre[k] += masses[k] * x[b]
            spread[k] += masses[k] * x[b] * x[b]
        for k in range(parents):
            level[k] += pulls[k]
            slope[k] += pulls[k] * x[b]
    for k in range(parents):
        centre[k] /= mass[k] + _TINY
        spread[k] += 1e-6 * spread[k] + _TINY - mass[k] * centre[k] * centre[k]
        slope[k] = (slope[k] - level[k] * centre[k]) / spread[k]
        level[k] /= mass[k] + _TINY
        scores[k] = slope[k] * slope[k] * spread[k]


@in_place
def _score_knots(
    sums: np.ndarray, x: Floats, bins: int, work: Floats, least: Floats, scores: Floats, knots: Ints
) -> None:
    """A bend is scored by what the hinge max(knot - x, 0) adds to the line."""
    parents = len(least)
    mass, centre, level, spread, slope = work[0], work[1], work[2], work[3], work[4]
    m0, m1, m2, r0, r1, step, bend = work[5], work[6], work[7], work[8], work[9], work[10], work[11]
    for b in range(bins - 1):
        pulls, masses = sums[b, :parents], sums[b, parents:]
        for k in range(parents):
            at = x[b] - centre[k]
            m0[k] += masses[k]
            m1[k] += masses[k] * at
            m2[k] += masses[k] * at * at
        for k in range(parents):
            pull = pulls[k] - masses[k] * level[k]
            r0[k] += pull
            r1[k] += pull * (x[b] - centre[k])
        for k in range(parents):
            step[k] = r0[k] * r0[k] * mass[k] / (m0[k] * (mass[k] - m0[k]) + _TINY)
        for k in range(parents):
            at = x[b] - centre[k]
            on_one, on_x = at * m0[k] - m1[k], at * m1[k] - m2[k]
            square = at * on_one - on_x
            rest = 1.0001 * square - on_one * on_one / mass[k] - on_x * on_x / spread[k]
            pull = at * r0[k] - r1[k] - on_x * slope[k]
            bend[k] = pull * pull / (rest + 1e-6 * mass[k])
        for k in range(parents):
            if m0[k] >= least[k] and mass[k] - m0[k] >= least[k]:
                if step[k] > scores[STEP, k]:
                    scores[STEP, k], knots[STEP, k] = step[k], b
                if bend[k] > scores[BEND, k]:
                    scores[BEND, k], knots[BEND, k] = bend[k], b
