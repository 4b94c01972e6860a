"""Bounds on a test of the signs of pair differences, each of which carries a score.

A pair that lacks the covariate has a positive difference with a chance between expit(-gamma) and
expit(gamma), and any other pair with chance 1/2. With ranks for scores this is the signed-rank
test. With the differences' own sizes it is the permutation test of their mean, and with
differences of 0 and 1 both are McNemar's test.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from lcgl.errors import require_choice, require_number
from lcgl.numerics.compiled import Bools, Floats, Ints
from lcgl.sensitivity.kernels.convolution import at_most

_FINEST_SCORE = 2000


@dataclass(frozen=True)
class Hypothesis:
    """The null effect, and how it is tested. The fields are keys in saved files."""

    alternative: str
    method: str
    null: float
    alpha: float
    statistic: str = "ranks"

    def __post_init__(self) -> None:
        require_choice("alternative", self.alternative, ("greater", "less", "two-sided"))
        require_choice("method", self.method, ("normal", "exact"))
        require_choice("statistic", self.statistic, ("auto", "ranks", "mean"))
        require_number("null", self.null)
        require_number("alpha", self.alpha, 0, 0.5)

    @property
    def directions(self) -> tuple[int, ...]:
        return {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}[self.alternative]


class SignedScores:
    """Zero differences are discarded, and ties take their average rank (here doubled)."""

    def __init__(self, differences: Floats, missing: Bools, statistic: str) -> None:
        kept = differences != 0
        self.signs, self.missing = np.sign(differences[kept]), missing[kept]
        self.scores, self.of_mean = np.abs(differences[kept]), statistic == "mean"
        if not self.of_mean:
            _, tie, sizes = np.unique(self.scores, False, True, True)
            self.scores = (2.0 * sizes.cumsum() - sizes + 1)[tie]

    def deviate(self, direction: int, gamma: float) -> float:
        """(T - mean) / sd (their 4.2 to 4.4). T sums the scores that have this sign."""
        chance = np.where(self.missing, expit(gamma), 0.5)
        spread = np.where(self.missing, expit(gamma) * expit(-gamma), 0.25)
        excesses = self.scores * ((self.signs == direction) - chance)
        excess, variance = excesses.sum(), self.scores**2 @ spread
        if self.of_mean and gamma > 0 and excess > 0:
            # That variance is for an effect that is the same in all. This one holds for a mean.
            variance = max(variance, excesses @ excesses - excess**2 / len(excesses))
        return float(excess / math.sqrt(max(variance, 1e-300)))

    def exact_tail(self, direction: int, gamma: float) -> float:
        """P(T >= its observed value), when each incomplete pair favours it by odds exp(gamma)."""
        scores = self._whole_scores()
        against = int(scores[self.signs != direction].sum())
        return at_most(scores, -gamma * self.missing, against)

    def _whole_scores(self) -> Ints:
        """A test is exact for any scores that ignore the signs, so sizes may be rounded."""
        scores, largest = self.scores, self.scores.max()
        if self.of_mean and (largest > _FINEST_SCORE or (scores % 1).any()):
            scores = np.maximum(np.rint(scores * (_FINEST_SCORE / largest)), 1)
        return scores.astype(np.int64)
