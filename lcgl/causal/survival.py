"""The marginal hazard ratio and Kaplan-Meier curves of a weighted sample, with their influence.

statsmodels' Cox model takes no case weights; with the treatment as the only term it is short.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from lcgl.causal.effects import Compared, Contrast
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats

_LARGEST_LOG_RATIO = 25.0


def hazard_contrast(units: Compared, events: Floats) -> Contrast:
    """The log hazard ratio, with Efron's handling of ties. The outcome is a time.

    The means are the shares with an event. Each arm's influence on the log ratio is put down to its
    own mean, as if the ratio were of those.
    """
    times, treated, weights = units.outcome, units.treated, units.weights
    _, at = np.unique(times, return_inverse=True)
    size, died = at.max() + 1, events == 1
    deaths = np.bincount(at[died], minlength=size)
    # Efron takes tied deaths one step at a time, each with a share of them gone from the risk set.
    step_time = np.repeat(np.arange(size), deaths)
    gone = (np.arange(len(step_time)) - (deaths.cumsum() - deaths)[step_time]) / deaths[step_time]
    step_weight = np.bincount(at, weights * died)[step_time] / deaths[step_time]
    controls, exposed = (
        _at_risk(at, weights * arm)[step_time]
        - gone * np.bincount(at, weights * arm * died)[step_time]
        for arm in (~treated, treated)
    )

    def expected(log_ratio: float) -> Floats:
        return exposed / (exposed + controls * math.exp(-log_ratio))

    def gradient(log_ratio: float) -> float:
        return float(weights @ (died & treated) - step_weight @ expected(log_ratio))

    if not gradient(-_LARGEST_LOG_RATIO) > 0 > gradient(_LARGEST_LOG_RATIO):
        raise DataError(
            "The hazard ratio is 0 or infinite: one arm has no event while the other is at risk. "
            "Analyse the event as a binary outcome, with a risk difference."
        )
    log_ratio = brentq(gradient, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO, xtol=1e-12)
    share, ratio = expected(log_ratio), math.exp(log_ratio)
    hazard = step_weight / (controls + exposed * ratio)

    def while_at_risk(steps: Floats) -> Floats:
        whole = np.bincount(step_time, steps, size).cumsum()
        return whole[at] - died * np.bincount(step_time, steps * gone, size)[at]

    mean_share = np.bincount(step_time, share, size) / np.maximum(deaths, 1)
    residuals = died * (treated - mean_share[at]) - np.where(
        treated, ratio * while_at_risk(hazard * (1 - share)), -while_at_risk(hazard * share)
    )
    influence = weights * residuals / (step_weight @ (share * (1 - share)))
    arms = np.array([~treated, treated])
    loadings = weights / (arms @ weights)[treated.astype(int)]
    risks = arms @ (loadings * events)
    cells = np.arange(len(times)) if units.clusters is None else 2 * units.clusters + treated
    return Contrast(
        log_ratio,
        risks,
        [-1, 1] / risks,
        arms * influence * (risks * [-1, 1])[:, None],
        np.zeros(arms.shape),
        1,
        loadings,
        np.bincount(cells, loadings)[cells],
        np.repeat(risks[:, None], len(times), axis=1),
    )


def kaplan_meier(
    times: Floats, events: Floats, weights: Floats, grid: Floats
) -> Iterator[tuple[float, Floats]]:
    """At each time of the grid, the survival of the units with weight, and their influence."""
    distinct, at = np.unique(times, return_inverse=True)
    at_risk, dying = _at_risk(at, weights), np.bincount(at, weights * events)
    surviving = at_risk - dying
    hazard = np.divide(dying, at_risk, out=np.zeros(len(dying)), where=at_risk > 0)
    per_weight = np.divide(1, surviving, out=np.zeros(len(dying)), where=surviving > 1e-9 * at_risk)
    survival, exposure = np.cumprod(1 - hazard).clip(0), np.cumsum(hazard * per_weight)
    for last in np.searchsorted(distinct, grid, side="right") - 1:
        if last < 0:
            yield 1.0, np.zeros(len(times))
        else:
            own = events * (at <= last) * per_weight[at] - exposure[np.minimum(at, last)]
            yield float(survival[last]), -survival[last] * weights * own


def _at_risk(at: np.ndarray, weights: Floats) -> Floats:
    return np.bincount(at, weights)[::-1].cumsum()[::-1]
