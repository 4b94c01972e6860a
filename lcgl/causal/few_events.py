"""Intervals and p-values for risks and rates when an arm has few events, or none.

An arm without events has a sandwich variance of 0. So each arm is reduced to an effective number of
events, whose exact confidence distributions are melded (Fay, Proschan and Brittain 2015), in the
mid-p form. In an unweighted table the p-value is Fisher's mid-p, or for rates the binomial one.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, expit, logit, ndtri

from lcgl.numerics.compiled import Floats

FEW_EVENTS = 20
_NONE = 1e-12  # events, in place of 0, at which a beta distribution is undefined
_LARGEST_LOG_RATIO = 300.0
# The tanh-sinh rule on (0, 1), which reaches far into both tails.
_STEPS = np.linspace(-3, 3, 241)
_NODES = expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.cosh(_STEPS) * _NODES * (1 - _NODES)
_WEIGHTS /= _WEIGHTS.sum()


class Inference(NamedTuple):
    """On the log scale for a ratio. `se` is the 95% interval's width over 3.92."""

    low: float
    high: float
    p_value: float
    se: float


def effective_events(means: Floats, sizes: Floats, *, are_risks: bool) -> Floats:
    """In each arm; for risks, of the rarer outcome."""
    return sizes * (np.minimum(means, 1 - means) if are_risks else means)


def compare_risks(risks: Floats, sizes: Floats, measure: str, level: float) -> Inference:
    """`risks` and effective `sizes` are the controls', then the treated's."""
    events = np.clip(risks, 0, 1) * sizes
    shapes = np.maximum(np.column_stack([events, sizes - events]), _NONE)
    scale, back = _SCALES[measure]
    # Integrate over the arm that is known better: the other's distribution is then smooth.
    spreads = (events + 1) * (sizes - events + 1) / sizes**3
    if "ratio" in measure:
        spreads = 1 / (events + 0.5) + (measure == "odds ratio") / (sizes - events + 0.5)
    known = int(np.argmin(spreads))
    terms = []
    for extra in ([0, 1], [1, 0]):  # one arm's lower limit goes with the other's upper
        with np.errstate(divide="ignore"):
            quantiles = scale(betaincinv(*(shapes[known] + extra), _NODES))
        terms.append((quantiles, shapes[1 - known] + extra[::-1]))

    def confidence(effect: float) -> float:
        shift = -effect if known else effect
        below = [_WEIGHTS @ betainc(*shape, np.clip(back(x + shift), 0, 1)) for x, shape in terms]
        return float(1 - np.mean(below) if known else np.mean(below))

    return _inference(confidence, _LARGEST_LOG_RATIO if "ratio" in measure else 1.0, level)


def compare_rates(log_ratio: float, events: Floats, level: float) -> Inference:
    """Given both arms' effective `events`, the treated's share of them is binomial."""
    control, treated = np.maximum(events, _NONE)
    log_times = np.log(treated / control) - log_ratio

    def confidence(effect: float) -> float:
        share = expit(effect + log_times)
        return (betainc(treated, control + 1, share) + betainc(treated + 1, control, share)) / 2

    return _inference(confidence, _LARGEST_LOG_RATIO, level)


_SCALES: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "risk difference": (lambda risk: risk, lambda risk: risk),
    "risk ratio": (np.log, np.exp),
    "odds ratio": (logit, expit),
}


def _inference(confidence: Callable[[float], float], reach: float, level: float) -> Inference:
    from scipy.optimize import brentq

    @cache
    def limit(share: float) -> float:
        if confidence(-reach) >= share:
            return -reach
        if confidence(reach) <= share:
            return reach
        return float(brentq(lambda effect: confidence(effect) - share, -reach, reach, xtol=1e-10))

    at_null = confidence(0.0)
    return Inference(
        limit(round((1 - level) / 2, 12)),
        limit(round((1 + level) / 2, 12)),
        float(np.clip(2 * min(at_null, 1 - at_null), 0, 1)),
        (limit(0.975) - limit(0.025)) / (2 * float(ndtri(0.975))),
    )
