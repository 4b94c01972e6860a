"""Effects in a weighted sample, each with every unit's influence on it, and their variances."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from lcgl.causal.adjustment import Adjustment
from lcgl.causal.propensity import standardised
from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools, Floats, Ints
from lcgl.numerics.linalg import cholesky
from lcgl.numerics.logistic import fit_logistic

_ALIASED = 1e-10
_SEPARATED = 1e-6
_MOST_LEVERAGE = 0.9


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


class Contrast(NamedTuple):
    """An effect, on the log scale if it is a ratio.

    A unit's influence is the effect's derivative with respect to the log of its weight. It comes
    through the outcome's model, and through the population over which predictions are averaged.
    """

    estimate: float
    means: tuple[float, float]  # under control, and under treatment
    through_model: Floats
    through_population: Floats
    parameters: int
    leverages: Floats | None = None


class Estimate(NamedTuple):
    estimate: float
    variance: float
    degrees: float  # of freedom, had nothing been missing
    control_mean: float
    treated_mean: float


def regression_contrast(
    outcome: Floats,
    treated: Bools,
    weights: Floats,
    population: Floats,
    covariates: Floats,
    by_arm: bool,
    measure: str,
) -> Contrast:
    """Regress on the treatment and covariates, and average predictions over the population.

    The regression is linear for a mean difference and logistic otherwise. `covariates` starts with
    the intercept, and with nothing else the effect compares the arms' weighted means.
    """
    covariates = standardised(covariates)
    blocks = [covariates[:, 1:], covariates[:, 1:] * treated[:, None]][: 1 + by_arm]
    design = np.column_stack([covariates[:, 0], treated, *blocks])
    kept = _independent_columns(design, weights)
    design = design[:, kept]
    is_linear = measure == "mean difference"
    coefficients = np.zeros(2 + sum(block.shape[1] for block in blocks))
    if is_linear:
        root = np.sqrt(weights)
        coefficients[kept] = np.linalg.lstsq(design * root[:, None], outcome * root)[0]
    else:
        coefficients[kept] = fit_logistic(design, outcome, weights).coefficients

    p, population = covariates.shape[1], population / population.sum()
    untreated = coefficients[0] + covariates[:, 1:] @ coefficients[2 : p + 1]
    shift = coefficients[1] + (covariates[:, 1:] @ coefficients[p + 1 :] if by_arm else 0.0)
    predicted = np.array([untreated, untreated + shift])
    predicted = predicted if is_linear else expit(predicted)
    slopes = np.ones_like(predicted) if is_linear else predicted * (1 - predicted)
    means = predicted @ population
    estimate, by_mean = _compare(means, measure)

    # The estimate's gradient: each arm's predictions pull on the columns of that arm's design.
    control_pull, treated_pull = (by_mean[:, None] * slopes * population) @ covariates
    both = control_pull + treated_pull
    gradient = np.concatenate([both[:1], treated_pull[:1], both[1:], treated_pull[1:]])[kept]
    own = treated.astype(int), np.arange(len(outcome))
    information = design.T @ (design * (weights * slopes[own])[:, None])
    inverse = np.linalg.pinv(information, rcond=1e-13, hermitian=True)
    if not is_linear and p > 1 and np.abs(outcome - predicted[own]).max() < _SEPARATED:
        raise TooLittleData("the covariates predict every outcome perfectly")
    leverages = None
    if by_arm:
        leverages = weights * slopes[own] * np.einsum("ij,ij->i", design @ inverse, design)
    return Contrast(
        estimate,
        (float(means[0]), float(means[1])),
        weights * (outcome - predicted[own]) * (design @ (inverse @ gradient)),
        population * (by_mean @ (predicted - means[:, None])),
        len(kept),
        leverages,
    )


def _compare(means: Floats, measure: str) -> tuple[float, Floats]:
    """The effect, and its derivatives with respect to the two means."""
    if measure == "risk ratio":
        scaled, slopes = np.log(means), 1 / means
    elif measure == "odds ratio":
        scaled, slopes = logit(means), 1 / (means * (1 - means))
    else:
        scaled, slopes = means, np.ones(2)
    return float(scaled[1] - scaled[0]), slopes * [-1, 1]


def _independent_columns(design: Floats, weights: Floats) -> Ints:
    """Drop columns that earlier ones span, such as a level that no matched unit has."""
    gram, kept = design.T @ (design * weights[:, None]), np.arange(design.shape[1])
    while (aliased := cholesky(gram[np.ix_(kept, kept)], len(kept), _ALIASED)) >= 0:
        kept = np.delete(kept, aliased)
    return kept


def sandwich_variance(
    influence: Floats, adjustment: Adjustment, parameters: int
) -> tuple[float, float]:
    """The variance and its degrees of freedom, with the corrections of R's `sandwich::vcovCL`.

    Matched sets are clusters. Where controls are reused, units are clusters too, and the two
    clusterings are combined as Cameron, Gelbach and Miller (2011) do.
    """
    if not adjustment.matched:
        n = np.count_nonzero(adjustment.weights)
        return float(influence @ influence * n / (n - parameters)), float(n - parameters)
    rows = influence[adjustment.units] * adjustment.shares
    by_set = np.bincount(adjustment.sets, rows)
    variance = _clustered(by_set)
    if adjustment.reuses_units:
        by_unit = _clustered(influence[adjustment.weights > 0])
        two_way = variance + by_unit - _clustered(rows)
        variance = two_way if two_way > 0 else max(variance, by_unit)
    residual = int(np.count_nonzero(adjustment.weights)) - parameters
    degrees = min(len(by_set) - 1, residual)
    return variance * (len(rows) - 1) / (len(rows) - parameters), float(degrees)


def by_arm_variance(
    influence: Floats, contrast: Contrast, treated: Bools, extrapolated: Bools
) -> tuple[float, float]:
    """For a regression in each arm, of which the smaller may have few units for its coefficients.

    Where an arm's model predicts for other units, its residuals are divided by one minus their
    leverage (HC3). The degrees of freedom are Satterthwaite's.
    """
    leverages = np.minimum(np.asarray(contrast.leverages), _MOST_LEVERAGE) * extrapolated
    squares = (influence + contrast.through_model * leverages / (1 - leverages)) ** 2
    variances = np.bincount(treated, squares)
    degrees = np.maximum(np.bincount(treated, 1 - np.asarray(contrast.leverages)), 1.0)
    return float(variances.sum()), float(variances.sum() ** 2 / np.sum(variances**2 / degrees))


def _clustered(totals: Floats) -> float:
    return float(totals @ totals * len(totals) / (len(totals) - 1))
