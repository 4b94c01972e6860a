"""Within, Across and their blend: from a stream of completed tables to adjusted samples."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.random import Generator

from lcgl.analysis.estimator import Estimator
from lcgl.analysis.plan import Blend
from lcgl.causal.adjustment import Adjustment
from lcgl.causal.effects import Estimate
from lcgl.causal.pooling import Pooled, rubin
from lcgl.causal.propensity import Score
from lcgl.numerics.compiled import Floats

type Tables = Callable[[int], Iterator[Floats]]
"""Gives so many completed tables, each shaped like `study.values`."""

TABLES_KEPT = 20
SETTLED = 0.05
_BATCHES, _RESAMPLES = 50, 100
_MOST_TABLES = {"within": 640, "across": 5120}


@dataclass(frozen=True, eq=False)
class Adjusted:
    """One adjustment, with some of the tables whose scores it was made on.

    Attributes
    ----------
    fills
        Tables x gaps: the imputed cells alone, which is far less than the tables.
    estimates
        Tables x the fields of `Estimate`; no rows if the study has no outcome.
    """

    scores: Floats
    adjustment: Adjustment
    fills: Floats
    estimates: Floats

    def pooled(self) -> Pooled:
        return rubin(self.estimates[:, 0], self.estimates[:, 1], self.estimates[:, 2].min())

    def to_state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        adjustment = Adjustment(**state["adjustment"])
        return cls(state["scores"], adjustment, state["fills"], state["estimates"])


class Combiner:
    def __init__(self, estimator: Estimator, rng: Generator, *, estimating: bool = True) -> None:
        self.estimator, self.rng = estimator, rng
        self.estimating = estimating and estimator.study.outcome is not None
        self.gaps = np.isnan(estimator.study.values)
        self._batch_sums, self._batch_sizes = np.empty((0, 0)), np.empty(0, dtype=int)

    def run(
        self, tables: Iterator[Floats], blend: Blend, advance: Callable[[], None] = lambda: None
    ) -> list[Adjusted]:
        kept = min(blend.m, -(-TABLES_KEPT // blend.r))
        return [self._adjust_once(tables, blend.m, kept, advance) for _ in range(blend.r)]

    def _adjust_once(
        self, tables: Iterator[Floats], m: int, kept: int, advance: Callable[[], None]
    ) -> Adjusted:
        """Scores are summed in a fixed number of batches, so memory does not grow with m."""
        estimator = self.estimator
        sums = np.zeros((min(m, _BATCHES), len(estimator.treated)))
        keeping, fills = set(np.linspace(0, m - 1, kept).round()), []
        for i in range(m):
            table = next(tables)
            values = table[estimator.rows]
            score = estimator.score(values, self.rng)
            sums[i % len(sums)] += score.probability
            if i in keeping:
                fills.append(table[self.gaps])
            advance()
        if m > 1:
            score = Score.given(sums.sum(axis=0) / m)
        self._batch_sums, self._batch_sizes = sums, np.bincount(np.arange(m) % len(sums))
        adjustment = estimator.adjust(score, values, self.rng)
        estimates = self._estimates(fills, score, adjustment)
        return Adjusted(score.probability, adjustment, np.array(fills), estimates)

    def _estimates(self, fills: list[Floats], score: Score, adjustment: Adjustment) -> Floats:
        estimator = self.estimator
        if not self.estimating:
            return np.empty((0, len(Estimate._fields)))
        if not estimator.plan.outcome.regression:  # then the tables make no difference
            return np.array([estimator.estimate(np.empty(0), score, adjustment)] * len(fills))
        return np.array([estimator.estimate(self._values(x), score, adjustment) for x in fills])

    def _values(self, fill: Floats) -> Floats:
        table = self.estimator.study.values.copy()
        table[self.gaps] = fill
        return table[self.estimator.rows]

    def across_variance(self, adjusted: Adjusted) -> float:
        """How much the latest Across estimate would vary with new imputations (thesis 3.22).

        The tables are resampled; past fifty of them, batches of tables.
        """
        sums, sizes, values = self._batch_sums, self._batch_sizes, self._values(adjusted.fills[0])
        estimates = []
        for _ in range(_RESAMPLES):
            counts = self.rng.multinomial(len(sums), np.full(len(sums), 1 / len(sums)))
            score = Score.given(np.minimum(counts @ sums / (counts @ sizes), 1.0))
            adjustment = self.estimator.adjust(score, values, self.rng)
            estimates.append(self.estimator.estimate(values, score, adjustment).estimate)
        return float(np.var(estimates, ddof=1))

    def until_settled(
        self, tables: Tables, combine: str
    ) -> tuple[list[Adjusted], Blend, pd.DataFrame]:
        """Double m, with fresh tables each time, until little of the sample's weight moves."""
        history, previous, m = [], None, 10
        while True:
            blend = Blend(1, m) if combine == "within" else Blend(m, 1)
            adjusted = self.run(tables(m), blend)
            weights = np.mean([each.adjustment.weights for each in adjusted], axis=0)
            moved = 1.0 if previous is None else self._share_moved(previous, weights)
            history.append({"m": m, "moved": moved})
            if moved <= SETTLED or m >= _MOST_TABLES[combine]:
                return adjusted, blend, pd.DataFrame(history).set_index("m")
            previous, m = weights, 2 * m

    def _share_moved(self, before: Floats, after: Floats) -> float:
        """For pairs, the share of the matched controls (or treated units) that were replaced."""
        return max(
            float(np.abs(before[arm] / before[arm].sum() - after[arm] / after[arm].sum()).sum() / 2)
            for arm in (self.estimator.treated, ~self.estimator.treated)
        )


def pool(adjusted: list[Adjusted]) -> Pooled:
    """Rubin's rules over the tables of each adjustment, and then over the adjustments."""
    each = [one.pooled() for one in adjusted]
    if len(each) == 1:
        return each[0]
    estimates, errors, degrees, *_ = np.array(each).T
    return rubin(estimates, errors**2, float(degrees.mean()))
