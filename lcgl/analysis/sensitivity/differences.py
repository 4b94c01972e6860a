"""A pair's difference: of its outcomes, of their residuals, or of its log-rank scores."""

import math

import numpy as np

from lcgl.causal.effects import Compared
from lcgl.numerics.compiled import Bools, Floats, Ints
from lcgl.sensitivity.inference import BoundedTest, Comparison
from lcgl.sensitivity.signed_rank import Hypothesis

_RANKS = Hypothesis("two-sided", "normal", 0.0, 0.05, "ranks")


def plain_differences(outcome: Floats, pairs: Ints) -> Floats:
    """`pairs` is pairs x (treated, control)."""
    treated, control = outcome[pairs.T]
    # Rounding error would part 0.3 - 0.1 from 0.2, and so break their tie.
    digits = 12 - math.ceil(math.log10(np.abs([treated, control]).max() or 1.0))
    return np.round(treated - control, digits)


def can_be_ranked(plain: Comparison) -> bool:
    """False if the differences are so tied that ranks could not tell the size of an effect."""
    return not BoundedTest([plain], _RANKS).is_coarse()


def modelled_comparison(
    units: Compared, predictions: Floats, pairs: Ints, missing: Bools
) -> Comparison:
    """Differences whose mean is the difference of the means that the model reports.

    A pair gives the effect that the model predicts for its target unit, plus its weighted
    residuals. With equal weights that is the difference of y less the prediction for the other arm.
    """
    own = predictions[units.treated.astype(int), np.arange(len(units.treated))]
    weights = units.weights / np.bincount(units.treated, units.weights)[units.treated.astype(int)]
    residuals = np.where(weights > 0, weights * (units.outcome - own), 0.0)
    shares = units.population / units.population.sum()
    predicted = (shares * (predictions[1] - predictions[0]))[pairs].sum(axis=1)
    differences = len(pairs) * (predicted + residuals[pairs] @ [1, -1])
    if np.allclose(len(pairs) * weights[pairs], 1):
        return Comparison(differences, missing)
    return Comparison(differences, missing, len(pairs) * shares[pairs].sum(axis=1))


def log_rank_scores(times: Floats, events: Floats, weights: Floats) -> Floats:
    """Each unit's event less its cumulative hazard, were the arms alike."""
    known = weights > 0
    _, at = np.unique(times[known], return_inverse=True)
    at_risk = np.bincount(at, weights[known])[::-1].cumsum()[::-1]
    hazards = np.bincount(at, (weights * events)[known]) / at_risk
    scores = np.zeros(len(times))
    scores[known] = events[known] - hazards.cumsum()[at]
    return scores


def inflation_to(variance: float, comparison: Comparison) -> float:
    """The factor that gives the differences' mean this `variance`, or 1 if it has more."""
    differences = comparison.differences
    spread = differences - differences.mean() * comparison.weights
    independent = float(spread @ spread) / (len(spread) * (len(spread) - 1))
    return max(variance / independent, 1.0) if independent > 0 else 1.0
