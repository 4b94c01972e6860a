"""Bounds on the signed-rank test, and on the estimates that come from inverting it.

A pair that lacks the covariate has a positive difference with a chance between expit(-gamma) and
expit(gamma), and any other pair with chance 1/2. Differences of 0 and 1 make this McNemar's test.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri

from lcgl.errors import DataError, require_choice, require_number
from lcgl.numerics.compiled import Bools, Floats
from lcgl.sensitivity.convolution import at_most

MAX_EXACT_PAIRS = 50_000
# An odds ratio of 500 million is as good as certainty.
_SEARCHED_GAMMAS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 20.0)
_HALVINGS = 42


@dataclass(frozen=True)
class Hypothesis:
    """The null effect, and how it is tested."""

    alternative: str
    method: str
    null: float
    alpha: float

    def __post_init__(self) -> None:
        require_choice("alternative", self.alternative, ("greater", "less", "two-sided"))
        require_choice("method", self.method, ("normal", "exact"))
        require_number("null", self.null)
        require_number("alpha", self.alpha, 0, 0.5)

    @property
    def directions(self) -> tuple[int, ...]:
        return {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}[self.alternative]


class SignedRanks:
    """Zero differences are discarded, and ties take their average rank (here doubled)."""

    def __init__(self, differences: Floats, missing: Bools) -> None:
        kept = differences != 0
        self.signs, self.missing = np.sign(differences[kept]), missing[kept]
        _, tie, sizes = np.unique(np.abs(differences[kept]), False, True, True)
        self.scores = (2 * sizes.cumsum() - sizes + 1)[tie]

    def deviate(self, direction: int, gamma: float) -> float:
        """(T - mean) / sd (their 4.2 to 4.4). T sums the ranks that have this sign."""
        chance, scores = expit(gamma * self.missing), self.scores.astype(float)
        variance = scores**2 @ (chance * expit(-gamma * self.missing))
        excess = scores @ ((self.signs == direction) - chance)
        return float(excess / math.sqrt(max(variance, 1e-300)))

    def tail(self, direction: int, gamma: float, method: str) -> float:
        """P(T >= its observed value), when each incomplete pair favours it by odds exp(gamma)."""
        if method == "normal":
            return float(ndtr(-self.deviate(direction, gamma)))
        against = int(self.scores[self.signs != direction].sum())
        return at_most(self.scores, -gamma * self.missing, against)

    def p_value(self, gamma: float, hypothesis: Hypothesis) -> float:
        """The upper bound at this gamma; at minus gamma, the lower."""
        tails = [self.tail(each, gamma, hypothesis.method) for each in hypothesis.directions]
        return min(len(tails) * min(tails), 1.0)

    def critical_gamma(self, hypothesis: Hypothesis) -> float:
        """Where the upper bound first passes alpha: 0 if it starts there, infinite if never."""

        def excess(gamma: float) -> float:
            return self.p_value(gamma, hypothesis) - hypothesis.alpha

        if excess(0.0) > 0:
            return 0.0
        for low, high in pairwise(_SEARCHED_GAMMAS):
            if excess(high) > 0:
                return float(brentq(excess, low, high, xtol=1e-9))
        return math.inf


def ranks_under(hypothesis: Hypothesis, differences: Floats, missing: Bools) -> SignedRanks:
    ranks = SignedRanks(differences - hypothesis.null, missing)
    if not len(ranks.scores):
        raise DataError(
            f"All {len(differences):,} pair differences are {hypothesis.null or 'zero'}, and the "
            "test discards those. Check the outcome: it must differ within some pairs."
        )
    if hypothesis.method == "exact" and len(ranks.scores) > MAX_EXACT_PAIRS:
        raise DataError(
            f"The exact test takes up to {MAX_EXACT_PAIRS:,} pairs; got {len(ranks.scores):,}. "
            "Use method='normal', which is accurate at this size."
        )
    return ranks


def estimate_bounds(
    differences: Floats, missing: Bools, gamma: float, hypothesis: Hypothesis
) -> tuple[float, float, float, float]:
    """The least and greatest Hodges-Lehmann estimate, and the interval, by the normal form."""
    critical = -float(ndtri(hypothesis.alpha / len(hypothesis.directions)))
    estimates, limits = [], []
    for direction in (1, -1):
        turned = direction * differences

        def deviate(effect: float, turned: Floats = turned) -> float:
            return SignedRanks(turned - effect, missing).deviate(1, gamma)

        # The statistic is a step function, and may equal its mean over a whole interval.
        ends = [_last_above(deviate, level, turned) for level in (1e-9, -1e-9)]
        estimates.append(direction * sum(np.clip(ends, turned.min(), turned.max())) / 2)
        is_closed = direction in hypothesis.directions
        limit = _last_above(deviate, critical, turned) if is_closed else -math.inf
        limits.append(direction * limit)
    return float(min(estimates)), float(max(estimates)), limits[0], limits[1]


def _last_above(deviate: Callable[[float], float], level: float, differences: Floats) -> float:
    """The effect at which the deviate falls through `level`, by bisection."""
    margin = 0.1 * math.pi * (np.ptp(differences) or abs(differences[0]) or 1.0)
    low, high = differences.min() - margin, differences.max() + margin / 2
    if deviate(low) <= level:
        return -math.inf
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if deviate(middle) > level else (low, middle)
    # The last digits are the bisection's own.
    return round(float(low + high) / 2, 10 - math.floor(math.log10(margin))) + 0.0
