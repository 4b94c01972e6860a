"""The bounded test over one or several imputations, and the estimates that invert it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, stdtr

from lcgl.causal.pooling import rubin
from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools, Floats
from lcgl.sensitivity.signed_rank import Hypothesis, SignedScores

MAX_EXACT_PAIRS = 50_000
# An odds ratio of 500 million is as good as certainty.
_SEARCHED_GAMMAS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 20.0)
_HALVINGS = 42
_LARGEST_JUMP = 1.0  # in standard errors


@dataclass(frozen=True)
class Comparison:
    """One imputation's pairs, as they are tested.

    Attributes
    ----------
    differences, missing
        Treated minus control, and whether each pair lacks the covariate.
    weights
        What an effect of 1 adds to each difference.
    inflation, degrees
        A factor for the statistic's variance where the pairs are not independent, as when they
        share a fitted model or clusters; and the degrees of freedom of that variance.
    """

    differences: Floats
    missing: Bools
    weights: Floats | float = 1.0
    inflation: float = 1.0
    degrees: float = math.inf

    def scores(self, effect: float, statistic: str) -> SignedScores:
        return SignedScores(self.differences - effect * self.weights, self.missing, statistic)


class BoundedTest:
    """Each imputation gives a normal deviate, and these are pooled by Rubin's rules."""

    def __init__(self, comparisons: Sequence[Comparison], hypothesis: Hypothesis) -> None:
        self.comparisons, self.hypothesis = comparisons, hypothesis
        self._at_null = [each.scores(hypothesis.null, hypothesis.statistic) for each in comparisons]
        for comparison, signed in zip(comparisons, self._at_null, strict=True):
            require_unequal(comparison.differences, hypothesis.null)
            if hypothesis.method == "exact" and len(signed.scores) > MAX_EXACT_PAIRS:
                raise DataError(
                    f"The exact test takes up to {MAX_EXACT_PAIRS:,} pairs; got "
                    f"{len(signed.scores):,}. Use method='normal', which is accurate at this size."
                )
        self._widening = np.sqrt([each.inflation for each in comparisons])
        self._degrees = float(np.mean([each.degrees for each in comparisons]))

    def using(self, statistic: str) -> "BoundedTest":
        return BoundedTest(self.comparisons, replace(self.hypothesis, statistic=statistic))

    @property
    def direction(self) -> int:
        """1 if the statistic points to an effect above the null, and else -1."""
        return 1 if self._pooled([each.deviate(1, 0.0) for each in self._at_null]) >= 0 else -1

    def p_value(self, gamma: float) -> float:
        """The upper bound at this gamma; at minus gamma, the lower."""
        tails = [self._tail(each, gamma) for each in self.hypothesis.directions]
        return min(len(tails) * min(tails), 1.0)

    def critical_gamma(self) -> float:
        """Where the upper bound first passes alpha: 0 if it starts there, infinite if never."""

        def excess(gamma: float) -> float:
            return self.p_value(gamma) - self.hypothesis.alpha

        if excess(0.0) > 0:
            return 0.0
        for low, high in pairwise(_SEARCHED_GAMMAS):
            if excess(high) > 0:
                return float(brentq(excess, low, high, xtol=1e-9))
        return math.inf

    def estimates(self, gamma: float) -> tuple[float, float, float, float]:
        """The least and greatest estimate, and the interval, by the normal form."""
        directions = self.hypothesis.directions
        critical = -float(ndtri(self.hypothesis.alpha / len(directions)))
        estimates, limits = [], []
        for direction in (1, -1):
            deviate, span = partial(self._deviate, direction, gamma), direction * self._span()
            # A rank statistic is a step function, and may equal its mean over a whole interval.
            ends = [_last_above(deviate, level, span) for level in (1e-9, -1e-9)]
            estimates.append(direction * sum(np.clip(ends, span.min(), span.max())) / 2)
            limit = _last_above(deviate, critical, span) if direction in directions else -math.inf
            limits.append(direction * limit)
        return float(min(estimates)), float(max(estimates)), limits[0], limits[1]

    def is_coarse(self) -> bool:
        """Whether ties make the rank statistic leap by a standard error inside its interval.

        The estimate and the limits then stick to the tied values, wherever the effect lies.
        """
        if all(len(np.unique(x.differences)) == len(x.differences) for x in self.comparisons):
            return False
        span = self._span()
        deviate, nudge = partial(self._deviate, 1, 0.0), 1e-8 * (np.ptp(span) or 1.0)
        places = np.clip([_last_above(deviate, level, span) for level in (2, 0, -2)], *span)
        return any(deviate(x - nudge) - deviate(x + nudge) > _LARGEST_JUMP for x in places)

    def _span(self) -> Floats:
        effects = np.concatenate([each.differences / each.weights for each in self.comparisons])
        return np.array([effects.min(), effects.max()])

    def _deviate(self, direction: int, gamma: float, effect: float) -> float:
        """For the null that the effect, counted in this direction, is `effect`."""
        signed = (x.scores(direction * effect, self.hypothesis.statistic) for x in self.comparisons)
        return self._pooled([each.deviate(direction, gamma) for each in signed])

    def _tail(self, direction: int, gamma: float) -> float:
        if self.hypothesis.method == "normal":
            return float(ndtr(-self._pooled([x.deviate(direction, gamma) for x in self._at_null])))
        tails = [each.exact_tail(direction, gamma) for each in self._at_null]
        if len(tails) == 1 and self._widening[0] == 1:
            return tails[0]
        return float(ndtr(-self._pooled(-ndtri(np.clip(tails, 1e-300, 1 - 1e-16)))))

    def _pooled(self, deviates: Sequence[float] | Floats) -> float:
        """The normal deviate that has the pooled test's tail."""
        pooled = rubin(deviates / self._widening, np.ones(1), self._degrees)
        ratio = pooled.estimate / pooled.se
        if math.isinf(pooled.degrees):
            return ratio
        return math.copysign(ndtri(max(stdtr(pooled.degrees, -abs(ratio)), 1e-300)), ratio)


def require_unequal(differences: Floats, null: float) -> None:
    if not np.any(differences != null):
        raise DataError(
            f"All {len(differences):,} pair differences are {null or 'zero'}, and the "
            "test discards those. Check the outcome: it must differ within some pairs."
        )


def _last_above(deviate: Callable[[float], float], level: float, span: Floats) -> float:
    """The effect at which the deviate falls through `level`, by bisection."""
    margin = 0.1 * math.pi * (np.ptp(span) or abs(span[0]) or 1.0)
    low, high = span.min() - margin, span.max() + margin / 2
    if deviate(low) <= level:
        return -math.inf
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if deviate(middle) > level else (low, middle)
    # The last digits are the bisection's own.
    return round(float(low + high) / 2, 10 - math.floor(math.log10(margin))) + 0.0
