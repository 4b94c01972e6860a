"""Refit the propensity score after every sweep, and keep only its running sum."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lcgl.location.chain import Chain
from lcgl.location.sweep import EVERY_BLOCK, State, sweep
from lcgl.numerics.compiled import Floats, Ints, kernel
from lcgl.numerics.logistic import LogisticState, logistic_state, refit

_TOLERANCE = 1e-12  # leaves each score within 5e-7 of the maximum-likelihood one


class ScoreDesign(NamedTuple):
    """A main-effects design with gaps, and how the chain's latent values fill them.

    A continuous gap becomes centre + scale * w, rounded if whole and kept within its limits, as
    in a completed table; the design holds that value standardised again.
    """

    columns: Floats  # transposed, with the intercept first
    treated: Floats
    weights: Floats
    value_gaps: Ints  # (row, continuous variable, column) for each gap
    value_rules: Floats  # (centre, scale, low, high, whole) for each continuous variable
    level_gaps: Ints  # (row, categorical variable, column of its second level)


class ScoreSum:
    """A chain's sum of scores. As a sampler statistic it comes back from the worker process."""

    def __init__(self, design: ScoreDesign, chain: Chain) -> None:
        order = chain.order
        columns = design.columns.take(order, axis=1)
        self._fit = logistic_state(columns, design.treated[order], design.weights[order])
        self._value_gaps, self._level_gaps = design.value_gaps.copy(), design.level_gaps.copy()
        for gaps in (self._value_gaps, self._level_gaps):
            gaps[:, 0] = chain.position[gaps[:, 0]]
        self._rules, self._chain = design.value_rules, chain
        self._total, self._count = np.zeros(len(order)), 0

    def run(self, rng: Generator, sweeps: int) -> tuple[int, int]:
        self._count += sweeps
        gaps = self._value_gaps, self._rules, self._level_gaps
        return _sweep_and_refit(self._chain.state, self._fit, *gaps, self._total, sweeps, rng)

    def mean(self) -> Floats:
        return self._total[self._chain.position] / self._count


@kernel
def _sweep_and_refit(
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
        _fill_values(state.units.continuous, value_gaps, value_rules, fit.columns)
        _fill_levels(state, level_gaps, fit.columns)
        refit(fit, _TOLERANCE)
        for row in range(len(total)):
            total[row] += fit.probabilities[row]
    return rejections, culprit


@kernel
def _fill_values(continuous: Floats, gaps: Ints, rules: Floats, columns: Floats) -> None:
    for i in range(len(gaps)):
        row, a, column = gaps[i, 0], gaps[i, 1], gaps[i, 2]
        centre, scale = rules[a, 0], rules[a, 1]
        value = centre + scale * continuous[row, a]
        value = min(max(np.rint(value) if rules[a, 4] else value, rules[a, 2]), rules[a, 3])
        columns[column, row] = (value - centre) / scale


@kernel
def _fill_levels(state: State, gaps: Ints, columns: Floats) -> None:
    layout = state.layout
    for i in range(len(gaps)):
        row, j, column = gaps[i, 0], gaps[i, 1], gaps[i, 2]
        level = layout.levels[state.units.chosen[row], j]
        for other in range(1, layout.indexing.level_counts[j]):
            columns[column + other - 1, row] = 1.0 if level == other else 0.0
