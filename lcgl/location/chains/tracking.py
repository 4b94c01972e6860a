"""Refit the propensity score after every sweep, and keep only its running sum."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.random import Generator

from lcgl.location.chains.chain import Chain
from lcgl.location.kernels.score_refits import sweep_and_refit
from lcgl.numerics.compiled import Floats, Ints
from lcgl.numerics.logistic import logistic_state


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
        return sweep_and_refit(self._chain.state, self._fit, *gaps, self._total, sweeps, rng)

    def mean(self) -> Floats:
        return self._total[self._chain.position] / self._count


def take_mean_scores(idata: xr.DataTree) -> Floats | None:
    """Remove the chains' averaged scores from their statistics, and return the mean of those."""
    if "mean_scores" not in idata["sample_stats"]:
        return None
    carried = idata["sample_stats"]["mean_scores"].to_numpy()[:, -1].ravel()
    del idata["sample_stats"]["mean_scores"]
    # An interrupted chain never reaches the draw that carries its average.
    return np.mean([each["scores"] for each in carried], axis=0) if all(carried) else None
