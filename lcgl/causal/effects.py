"""What an outcome model says of the effect in a weighted sample."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools, Floats, Ints


class TooLittleData(DataError):
    """The compared units cannot support the outcome's regression."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"Too few units for the outcome's regression: {self.reason}. Use "
            "outcome_model=lcgl.OutcomeModel(regression=False), or name fewer covariates."
        )


class Compared(NamedTuple):
    """The units of an adjusted sample.

    `weights` are those of the outcome's model, and 0 where the outcome is missing. Predictions are
    averaged with the weights `population`. `clusters` is None for independent units.
    """

    outcome: Floats
    treated: Bools
    weights: Floats
    population: Floats
    clusters: Ints | None = None


class Contrast(NamedTuple):
    """An effect, on the log scale if it is a ratio.

    A unit's influence is a derivative with respect to the log of its weight. It comes through the
    outcome's model, and through the population over which predictions are averaged. Both have a
    row for the mean under control and one for that under treatment.

    Attributes
    ----------
    slopes
        The effect's derivatives with respect to those two means.
    loadings
        The effect's derivative with respect to each unit's outcome.
    leverages
        Of each unit, or of its cluster within its arm.
    predictions
        Each unit's expected outcome under control and under treatment.
    """

    estimate: float
    means: Floats
    slopes: Floats
    through_model: Floats
    through_population: Floats
    parameters: int
    loadings: Floats
    leverages: Floats
    predictions: Floats


class Estimate(NamedTuple):
    """For a risk, rate or hazard, `..._size` is an arm's effective number of units; else NaN."""

    estimate: float
    variance: float
    degrees: float  # of freedom, had nothing been missing
    control_mean: float
    treated_mean: float
    control_size: float = np.nan
    treated_size: float = np.nan


def compare_means(means: Floats, measure: str) -> tuple[float, Floats]:
    """The effect, and its derivatives with respect to the two means."""
    if measure == "odds ratio":
        scaled, slopes = logit(means), 1 / (means * (1 - means))
    elif "ratio" in measure:
        scaled, slopes = np.log(means), 1 / means
    else:
        scaled, slopes = means, np.ones(2)
    return float(scaled[1] - scaled[0]), slopes * [-1, 1]
