"""The sweep, followed each time by a refit of the propensity score."""

import numpy as np
from numpy.random import Generator

from lcgl.location.kernels.sweep import EVERY_BLOCK, State, sweep
from lcgl.numerics.compiled import Floats, Ints, kernel
from lcgl.numerics.inner import in_place
from lcgl.numerics.logistic import TILE, LogisticState, refit

_TOLERANCE = 1e-12  # leaves each score within 5e-7 of the maximum-likelihood one


@kernel
def sweep_and_refit(
    state: State,
    fit: LogisticState,
    value_gaps: Ints,
    value_rules: Floats,
    level_gaps: Ints,
    total: Floats,
    sweeps: int,
    rng: Generator,
) -> tuple[int, int]:
    rejections, culprit = 0, -1
    for turn in range(sweeps):
        rejected, column = sweep(state, np.int64(EVERY_BLOCK), np.int64(1), turn == sweeps - 1, rng)
        if rejected:
            rejections, culprit = rejections + 1, column
        _fill_values(state.units.continuous, value_gaps, value_rules, fit.tiles)
        _fill_levels(state, level_gaps, fit.tiles)
        refit(fit, _TOLERANCE)
        for row in range(len(total)):
            total[row] += fit.probabilities[row]
    return rejections, culprit


@in_place
def _fill_values(continuous: Floats, gaps: Ints, rules: Floats, tiles: Floats) -> None:
    for i in range(len(gaps)):
        row, a, column = gaps[i, 0], gaps[i, 1], gaps[i, 2]
        centre, scale = rules[a, 0], rules[a, 1]
        value = centre + scale * continuous[row, a]
        value = min(max(np.rint(value) if rules[a, 4] else value, rules[a, 2]), rules[a, 3])
        tiles[row // TILE, column, row % TILE] = (value - centre) / scale


@in_place
def _fill_levels(state: State, gaps: Ints, tiles: Floats) -> None:
    patterns = state.patterns
    for i in range(len(gaps)):
        row, j, column = gaps[i, 0], gaps[i, 1], gaps[i, 2]
        level = patterns.levels[state.units.chosen[row], j]
        for other in range(1, patterns.indexing.level_counts[j]):
            tiles[row // TILE, column + other - 1, row % TILE] = 1.0 if level == other else 0.0
