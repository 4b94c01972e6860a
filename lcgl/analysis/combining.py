"""Within, Across and their blend: from a stream of completed tables to adjusted samples."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.random import Generator

from lcgl.analysis.estimator import Estimator, Fitted
from lcgl.analysis.plan import Blend
from lcgl.causal.adjustment import Adjustment
from lcgl.causal.effects import Estimate
from lcgl.causal.options import Matching
from lcgl.causal.pooling import Pooled, rubin
from lcgl.causal.propensity import Score
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats, Ints
from lcgl.numerics.tasks import on_cluster, spread

type Tables = Callable[[int], Iterator[Floats]]
"""Gives so many completed tables, each shaped like `study.values`."""

TABLES_KEPT = 20
SETTLED = 0.05
_BATCHES, _RESAMPLES, _REMATCHES = 50, 100, 12
_MOST_TABLES = {"within": 640, "across": 5120}


def _nothing() -> Floats:
    return np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Adjusted:
    """One adjustment, with some of the tables whose scores it was made on.

    Attributes
    ----------
    fills
        Tables x gaps: the imputed cells alone, which is far less than the tables.
    estimates
        Tables x the fields of `Estimate`; no rows if the study has no outcome.
    auxiliary_fills
        As `fills`, for the auxiliary variables; NaN if the imputer knows nothing of them.
    follow_up
        Tables x units: the weights for dropout; empty if there are none.
    """

    scores: Floats
    adjustment: Adjustment
    fills: Floats
    estimates: Floats
    auxiliary_fills: Floats = field(default_factory=_nothing)
    follow_up: Floats = field(default_factory=_nothing)

    @classmethod
    def of(
        cls,
        study: Study,
        tables: list[Floats],
        scores: Floats,
        adjustment: Adjustment,
        fits: list[Fitted],
    ) -> Self:
        width, auxiliary = len(study.columns), study.auxiliary_values
        others = (each[:, width:] if each.shape[1] > width else auxiliary for each in tables)
        has_dropout = fits and not fits[0].follow_up.all()
        return cls(
            scores,
            adjustment,
            np.array([each[:, :width][np.isnan(study.values)] for each in tables]),
            np.reshape([each.estimate for each in fits], (-1, len(Estimate._fields))),
            np.array([each[np.isnan(auxiliary)] for each in others]),
            np.array([each.follow_up for each in fits]) if has_dropout else _nothing(),
        )

    @property
    def mean_follow_up(self) -> Floats:
        return self.follow_up.mean(axis=0) if self.follow_up.size else np.ones(len(self.scores))

    def pooled(self) -> Pooled:
        return rubin(self.estimates[:, 0], self.estimates[:, 1], self.estimates[:, 2].min())

    def to_state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        # Format 1 has no effective sizes.
        lacking = len(Estimate._fields) - state["estimates"].shape[1]
        estimates = np.pad(state["estimates"], [(0, 0), (0, lacking)], constant_values=np.nan)
        rebuilt: dict[str, Any] = {"adjustment": Adjustment(**state["adjustment"])}
        rebuilt["estimates"] = estimates
        return cls(**state | rebuilt)

    def table(self, number: int, study: Study, *, auxiliary: bool = False) -> Floats:
        """One of its tables, with all the study's rows; and with the auxiliary columns if asked."""
        values = study.values.copy()
        values[np.isnan(values)] = self.fills[number]
        if not (auxiliary and study.auxiliary):
            return values
        others = study.auxiliary_values.copy()
        others[np.isnan(others)] = self.auxiliary_fills[number]
        return np.hstack([values, others])


class Combiner:
    def __init__(self, estimator: Estimator, rng: Generator, *, estimating: bool = True) -> None:
        self.estimator, self.rng = estimator, rng
        self.estimating = estimating and estimator.study.outcome is not None

    def run(
        self, tables: Iterator[Floats], blend: Blend, advance: Callable[[], None] = lambda: None
    ) -> list[Adjusted]:
        """The first adjustment makes the plan's choices. The others may then run anywhere."""
        kept = min(blend.m, -(-TABLES_KEPT // blend.r))
        once = partial(_adjust_once, self.estimator, blend.m, kept, self.estimating)
        first, *seeds = self.rng.integers(2**62, size=blend.r).tolist()
        adjusted, self._averaged = once(_ticking(tables, advance), first)
        if not on_cluster():
            return [adjusted, *(once(_ticking(tables, advance), seed)[0] for seed in seeds)]
        tasks = ((list(islice(_ticking(tables, advance), blend.m)), seed) for seed in seeds)
        return [adjusted, *spread(lambda task: once(iter(task[0]), task[1])[0], tasks)]

    def _first_values(self, adjusted: Adjusted) -> Floats:
        return self.estimator.units.of_table(
            adjusted.table(0, self.estimator.study, auxiliary=True)
        )

    def across_variance(self, adjusted: Adjusted) -> float:
        """How much the Across estimate would vary with new imputations (thesis 3.22).

        The tables are resampled; past fifty of them, batches of tables.
        """
        (_, sums, sizes), values = self._averaged, self._first_values(adjusted)
        estimates = []
        for _ in range(_RESAMPLES):
            counts = self.rng.multinomial(len(sums), np.full(len(sums), 1 / len(sums)))
            score = Score.given(np.minimum(counts @ sums / (counts @ sizes), 1.0))
            adjustment = self.estimator.adjust(score, values, self.rng)
            estimates.append(self.estimator.estimate(values, score, adjustment).estimate)
        return float(np.var(estimates, ddof=1))

    def learning_error(self, adjusted: Adjusted) -> float:
        """The noise of the outcome's learner, which all tables share."""
        if self.estimator.learner is None or not self.estimator.learner.fits:
            return 0.0
        values, follow_up = self._first_values(adjusted), adjusted.mean_follow_up
        return self.estimator.learning_error(values, adjusted.adjustment, follow_up)

    def tie_error(self, adjusted: Adjusted) -> float:
        """How much the estimate from one table would vary if the match drew its lots again."""
        estimator, options = self.estimator, self.estimator.plan.adjust
        if not isinstance(options, Matching) or options.order == "data":
            return 0.0
        is_tied = len(np.unique(adjusted.scores)) < len(adjusted.scores)
        if not (is_tied or options.order == "random" or options.mahalanobis):
            return 0.0
        values, score, estimates = self._first_values(adjusted), self._averaged.score, []
        for attempt in range(_REMATCHES):
            adjustment = estimator.adjust(score, values, self.rng)
            if not attempt and np.allclose(adjustment.weights, adjusted.adjustment.weights):
                return 0.0
            with suppress(DataError):  # another draw may leave an arm without events
                estimates.append(estimator.estimate(values, score, adjustment).estimate)
        return float(np.std(estimates, ddof=1)) if len(estimates) > 1 else 0.0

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


def _ticking(tables: Iterator[Floats], advance: Callable[[], None]) -> Iterator[Floats]:
    for table in tables:
        advance()
        yield table


class _Averaged(NamedTuple):
    """A score, and its sums over batches of tables: few, so that memory does not grow with m."""

    score: Score
    sums: Floats
    sizes: Ints


def _adjust_once(
    estimator: Estimator, m: int, kept: int, estimating: bool, tables: Iterator[Floats], seed: int
) -> tuple[Adjusted, _Averaged]:
    rng, sums = np.random.default_rng(seed), np.zeros((min(m, _BATCHES), len(estimator.treated)))
    keeping, kept_tables = set(np.linspace(0, m - 1, kept).round()), []
    for i, table in enumerate(islice(tables, m)):
        values = estimator.units.of_table(table)
        score = estimator.score(values, rng)
        sums[i % len(sums)] += score.probability
        if i in keeping:
            kept_tables.append(table)
    if m > 1:
        score = Score.given(sums.sum(axis=0) / m)
    adjustment, fits = estimator.adjust(score, values, rng), []
    if estimating:
        read = kept_tables if estimator.reads_covariates else kept_tables[:1]
        fits = [estimator.fit(estimator.units.of_table(each), score, adjustment) for each in read]
        fits *= len(kept_tables) // len(read)
    adjusted = Adjusted.of(estimator.study, kept_tables, score.probability, adjustment, fits)
    return adjusted, _Averaged(score, sums, np.bincount(np.arange(m) % len(sums)))


def pool(adjusted: list[Adjusted]) -> Pooled:
    """Rubin's rules over the tables of each adjustment, and then over the adjustments."""
    each = [one.pooled() for one in adjusted]
    if len(each) == 1:
        return each[0]
    estimates, errors, degrees, *_ = np.array(each).T
    return rubin(estimates, errors**2, float(degrees.mean()))
