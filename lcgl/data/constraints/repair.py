"""Make any imputer's draw keep a study's constraints, touching only the rows that break one.

A row that misses an equation is projected onto it. One that is still wrong has the gaps involved
drawn again, from a working model fitted to the same completed table, until it is right. If the
working model is the imputer's, this is a draw from that model given the constraints.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from lcgl.data.columns import Column
from lcgl.data.constraints.projection import project
from lcgl.data.constraints.proposals import Support, WorkingModel
from lcgl.data.constraints.requirements import requirements
from lcgl.data.constraints.system import Constraints
from lcgl.data.linear import LinearPredictor, features
from lcgl.data.value_limits import limits_of
from lcgl.errors import warn

# For each round, the candidates for a row and their spread. Those after the plain rounds search
# from the best candidate so far, and end at the boundary of an inequality.
_PLAIN_ROUNDS = [(1, 1.0), (2, 1.0), (8, 1.0), (32, 1.0), (32, 1.5)]
_SEARCH_ROUNDS = [(32, 2.0), (32, 3.0), (32, 5.0)] * 4
_ROUNDS_WITHIN_LIMITS = len(_PLAIN_ROUNDS) + 6
_CELLS_AT_ONCE = 4_000_000


def repaired(
    constraints: Constraints,
    columns: Sequence[Column],
    values: np.ndarray,
    informing: Sequence[tuple[Column, np.ndarray]],
    rng: Generator,
    only_faults: bool,
) -> np.ndarray:
    """Return completed `values` of these columns, in which the constraints hold.

    Derived cells and those that do not apply may hold anything. `informing` are further
    predictors for the working model, such as the outcome.
    """
    place = constraints.places(columns)
    repair = _Repair(constraints, constraints.numbers_from(columns, values), list(place), rng)
    if only_faults:
        repair.chances[repair.chances < 1] = 0.0
    if len(rows := repair.offenders()):
        drawn = [j for j, x in enumerate(columns) if x.name not in constraints.declared.derived]
        described = [*(columns[j] for j in drawn), *(column for column, _ in informing)]
        matrix = np.column_stack([values[:, drawn], *(cells for _, cells in informing)])
        predictor = LinearPredictor(*features(described, matrix))
        own = [drawn.index(place[j]) for j in repair.open]
        repair.run(rows, [columns[place[j]] for j in repair.open], predictor, own)
    settled = constraints.as_codes(constraints.settle(repair.x, constraints.numbers))
    result = values.copy()
    result[:, list(place.values())] = settled[:, list(place)]
    return result


class _Repair:
    """`x` has the constrained columns as numbers, and `open` lists those with cells to draw."""

    model: WorkingModel
    supports: list[Support]

    def __init__(
        self, constraints: Constraints, x: np.ndarray, imputed: list[int], rng: Generator
    ) -> None:
        self.constraints, self.x, self.rng = (
            constraints,
            np.where(constraints.skipped, np.nan, x),
            rng,
        )
        free = np.isnan(constraints.numbers) & ~constraints.skipped
        self.open = [j for j in imputed if j not in constraints.definitions and free[:, j].any()]
        self.free = free[:, self.open]
        self.needs = requirements(constraints, constraints.settle(x, constraints.numbers))
        self.reads = np.array([np.isin(self.open, each.sources) for each in self.needs], dtype=bool)
        self.reads = self.reads.reshape(len(self.needs), len(self.open))
        self.fixable = self.free @ self.reads.T
        self.kinds = np.array([each.kind for each in self.needs], dtype=str)
        self.tolerances = np.array([each.tolerance for each in self.needs])
        self.chances = np.array([each.chance for each in self.needs])
        self.misses = np.zeros(self.fixable.shape)

    def offenders(self) -> np.ndarray:
        if len(rows := np.flatnonzero(self.fixable.any(axis=1))):
            self.misses[rows] = self._misses(self.x[rows][:, self.open], rows, by_chance=True)
        return np.flatnonzero(self.misses.any(axis=1))

    def run(
        self, rows: np.ndarray, columns: list[Column], predictor: LinearPredictor, own: list[int]
    ) -> None:
        points = [self.constraints.points[j] for j in self.open]
        unordered = {
            j: x for j, x in enumerate(columns) if x.kind == "nominal" and points[j] is None
        }
        self.model = WorkingModel(self.x[:, self.open], unordered, predictor, own)
        observed = self.constraints.numbers[:, self.open].T
        self.supports = list(map(_support, columns, observed, points))
        movable = self.free & ((self.misses > 0) @ self.reads)
        for number, (count, spread) in enumerate([(1, 0.0), *_PLAIN_ROUNDS, *_SEARCH_ROUNDS]):
            if number == _ROUNDS_WITHIN_LIMITS + 1:
                self.supports = list(map(_widest, columns, self.supports))
            searching = number > len(_PLAIN_ROUNDS)
            if searching:
                self.misses[:, self.chances < 1] = 0.0
                rows = rows[self.misses[rows].any(axis=1)]
            size = max(_CELLS_AT_ONCE // (count * len(self.open) * len(self.open + self.needs)), 1)
            for start in range(0, len(rows), size):
                self._round(rows[start : start + size], movable, count, spread, searching)
            if not len(rows := rows[self.misses[rows].any(axis=1)]):
                return
        for label in dict.fromkeys(self.needs[k].label for k in np.nonzero(self.misses)[1]):
            warn(
                f"In some rows, no values of the gaps were found that keep {label}. Check it, and "
                "the observed values beside those gaps."
            )

    def _round(
        self, rows: np.ndarray, movable: np.ndarray, count: int, spread: float, searching: bool
    ) -> None:
        """Try `count` candidates for each row; with no `spread`, only the row's own projection."""
        each = np.repeat(rows, count)
        x, moving = self.x[each][:, self.open], movable[each]
        if spread:
            if searching:
                moving &= self.rng.random(moving.shape) < self.rng.random((len(x), 1)) + 0.1
            x, covariance = self.model.draw(x, each, moving, self.supports, spread, self.rng)
        else:
            moving &= (self.misses[each] * (self.kinds == "equation") > 0) @ self.reads
            moving[:, list(self.model.unordered)] = False
            covariance = self.model.conditional(x, each, moving)[1]
        aimed = (self.kinds == "equation") | (searching & (self.kinds == "inequality"))
        if (aimed := np.flatnonzero(aimed & self.fixable[rows].any(axis=0))).size:
            one_sided = self.kinds[aimed] == "inequality"
            with np.errstate(all="ignore"):
                x = project(
                    x,
                    covariance,
                    lambda part, at: self._residuals(part, each[at], aimed),
                    one_sided,
                    self.supports,
                    self.rng,
                )
        misses = self._misses(x, each, by_chance=bool(spread) and not searching)
        if not spread:  # a row that lost its throw is not let off by a projection
            misses[:, self.chances < 1] = self.misses[each][:, self.chances < 1]
        scores = np.where((moving & ~np.isfinite(x)).any(axis=1), np.inf, misses.sum(axis=1))
        best = np.arange(len(rows)) * count + scores.reshape(-1, count).argmin(axis=1)
        # Where no candidate will do, whatever any of them broke has to move too.
        broken = (misses > 0).reshape(len(rows), count, -1).any(axis=1)
        movable[rows] |= self.free[rows] & (broken @ self.reads)
        best = best[scores[best] <= self.misses[rows].sum(axis=1)]
        self.x[np.ix_(each[best], self.open)], self.misses[each[best]] = x[best], misses[best]

    def _residuals(self, x: np.ndarray, rows: np.ndarray, which: np.ndarray) -> np.ndarray:
        whole = self.x[rows]
        whole[:, self.open] = x
        settled = self.constraints.settle(whole, self.constraints.numbers[rows])
        found = np.column_stack([self.needs[k].residual(settled, rows) for k in which])
        return np.where(self.fixable[rows][:, which], found, np.nan)

    def _misses(self, x: np.ndarray, rows: np.ndarray, by_chance: bool) -> np.ndarray:
        """0 for a requirement that is met, and else from 1 to 2, by how far it is missed."""
        found = self._residuals(x, rows, np.arange(len(self.needs)))
        found = np.where(self.kinds == "equation", np.abs(found) - self.tolerances, found)
        counts = (self.chances == 1) | (by_chance & (self.rng.random(found.shape) < self.chances))
        return np.where(counts & (found > 0), 2 - 1 / (1 + np.abs(found)), 0.0)


def _support(column: Column, cells: np.ndarray, points: np.ndarray | None) -> Support:
    if column.categorical:
        ordered = np.arange(len(column.levels), dtype=float) if points is None else np.sort(points)
        return Support(ordered[0], ordered[-1], points=ordered)
    observed = cells[~np.isnan(cells)]
    limits = limits_of(column, observed) if len(observed) else (-np.inf, np.inf)
    return Support(*limits, column.whole)


def _widest(column: Column, support: Support) -> Support:
    """What the user declared outranks what was inferred: a limit, or that values are whole."""
    if column.categorical:
        return support
    low, high = column.bounds or (0.0 if support.low >= 0 else -np.inf, np.inf)
    return replace(support, low=low, high=high, whole=False)
