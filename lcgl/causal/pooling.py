"""From one estimate a table, or a resample, to one estimate with its interval."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from lcgl.numerics.compiled import Floats


class Pooled(NamedTuple):
    estimate: float
    se: float
    degrees: float
    missing_information: float
    monte_carlo_error: float

    def interval(self, level: float) -> tuple[float, float]:
        reach = float(stdtrit(self.degrees, 0.5 + level / 2)) * self.se
        return self.estimate - reach, self.estimate + reach

    @property
    def p_value(self) -> float:
        if self.se == 0:
            return float(self.estimate == 0)
        return float(2 * stdtr(self.degrees, -abs(self.estimate) / self.se))


def rubin(estimates: Floats, variances: Floats, complete_degrees: float = math.inf) -> Pooled:
    """Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""
    m, mean, within = len(estimates), float(np.mean(estimates)), float(np.mean(variances))
    between = float(np.var(estimates, ddof=1)) if np.ptp(estimates) > 0 else 0.0
    if between == 0:
        return Pooled(mean, math.sqrt(within), complete_degrees, 0.0, 0.0)
    total = within + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / total
    degrees = (m - 1) / share**2
    if math.isfinite(complete_degrees):
        observed = complete_degrees * (complete_degrees + 1) / (complete_degrees + 3) * (1 - share)
        degrees = max(degrees * observed / (degrees + observed), min(complete_degrees, 1.0))
    missing = share + (1 - share) * 2 / (degrees + 3)
    return Pooled(mean, math.sqrt(total), degrees, missing, math.sqrt(between / m))


def bootstrap_then_impute(estimates: Floats) -> tuple[float, float, float, float]:
    """Pool resamples x imputations by analysis of variance (von Hippel and Bartlett 2021).

    Returns the estimate, its standard error, the degrees of freedom and the Monte Carlo error.
    """
    resamples, each = estimates.shape
    between = each * float(estimates.mean(axis=1).var(ddof=1))
    within = float(estimates.var(axis=1, ddof=1).mean())
    mean, error = float(estimates.mean()), math.sqrt(between / estimates.size)
    if between <= within:  # the resamples differ no more than the imputations do
        return mean, float(estimates.std(ddof=1)), resamples - 1.0, error
    gross, noise = (resamples + 1) / estimates.size * between, within / each
    spread = gross**2 / (resamples - 1) + noise**2 / (resamples * (each - 1))
    return mean, math.sqrt(gross - noise), max((gross - noise) ** 2 / spread, 1.0), error
