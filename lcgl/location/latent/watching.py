"""What is watched in each completed table: the imputations' means, and the effect they give."""

from typing import NamedTuple

import numpy as np

from lcgl.location.latent.table import Table
from lcgl.numerics.compiled import Bools, Floats

_MOST_LEVELS = 12  # beyond the commonest, levels are too rare for their shares to tell much


class Quantity(NamedTuple):
    """The mean of a variable's imputed values, or with a `rank` their share at that level."""

    label: str
    variable: int
    rank: int | None


class Watcher:
    """`counted` is rows x variables: the gaps that a user will see filled."""

    def __init__(self, table: Table, counted: Bools) -> None:
        self.table, self.counted = table, counted
        variables = table.layout.variables
        self.imputed = table.imputed
        self._are_counted = {j: counted[table.gap_rows[j], j] for j in self.imputed}
        places = np.arange(table.low.size).reshape(table.low.shape)
        of_gaps = (places[table.gap_rows[j], table.layout.span(j)].ravel() for j in self.imputed)
        self._places = np.concatenate([np.empty(0, dtype=int), *of_gaps])
        self.quantities = [
            quantity
            for j in self.imputed
            if counted[:, j].any()
            for quantity in _quantities(table, j)
        ]
        has_both = variables[-1].role == "outcome" and 0 < table.arms.sum() < table.n
        self._effect = (
            _Effect(table, self.quantities, counted) if has_both and self.quantities else None
        )

    @property
    def has_effect(self) -> bool:
        return self._effect is not None

    def gap_cells(self, latent: Floats) -> Floats:
        """All of a completed table that `look_at_many` needs."""
        return latent.take(self._places)

    def look(self, latent: Floats) -> tuple[Floats, Floats, float]:
        """The modelled values of the covariates' gaps, end to end; their means; and the effect."""
        cells, means, effects = self.look_at_many(self.gap_cells(latent)[None])
        return cells[0], means[0], float(effects[0])

    def look_at_many(self, gap_cells: Floats) -> tuple[Floats, Floats, Floats]:
        """As `look`, with a row for each table: one at a time, NumPy's calls would be the cost."""
        count, fills, start = len(gap_cells), {}, 0
        for j in self.imputed:
            variable, rows = self.table.layout.variables[j], len(self.table.gap_rows[j])
            own = gap_cells[:, start : (start := start + rows * len(variable.margins))]
            fills[j] = variable.read(own.reshape(count * rows, -1)).reshape(count, rows)
        counted = {j: each[:, self._are_counted[j]] for j, each in fills.items()}
        features = [_feature(counted[j], rank) for _, j, rank in self.quantities]
        means = np.reshape([each.mean(axis=1) for each in features], (-1, count)).T
        effects = (
            self._effect.given(np.hstack(features)) if self._effect else np.full(count, np.nan)
        )
        return np.hstack([np.empty((count, 0)), *fills.values()]), means, effects


def _quantities(table: Table, j: int) -> list[Quantity]:
    variable = table.layout.variables[j]
    if variable.shape is not None:
        return [Quantity(variable.latent_names[0], j, None)]
    ranks, counts = np.unique(table.modelled[~table.gaps[:, j], j], return_counts=True)
    commonest = ranks[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]].astype(int)
    shown = sorted(commonest, key=lambda rank: variable.order[rank])[len(ranks) == 2 :]
    return [Quantity(f"{variable.name}={variable.level_names[r]}", j, int(r)) for r in shown]


def _feature(values: Floats, rank: int | None) -> Floats:
    return values if rank is None else (values == rank).astype(float)


class _Effect:
    """The treatment's coefficient in a least squares fit of the outcome to every covariate.

    It stands in for the analysis, which is too slow to repeat at every draw. What does not change
    from one table to the next is projected out once.
    """

    def __init__(self, table: Table, quantities: list[Quantity], counted: Bools) -> None:
        variables, modelled = table.layout.variables, table.modelled
        self.weights = (~table.gaps[:, -1]).astype(float)
        varying = {quantity.variable for quantity in quantities}
        whole = [
            j for j, each in enumerate(variables) if each.role == "covariate" and j not in varying
        ]
        fixed = [np.ones(table.n)] + [
            self._column(modelled, x) for j in whole for x in _quantities(table, j)
        ]
        design = np.array(fixed) * self.weights
        design /= np.linalg.norm(design, axis=1, keepdims=True) + 1e-300
        sizes, axes = np.linalg.eigh(design @ design.T)
        self.span = (axes[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])).T @ design
        columns = [self._column(modelled, quantity) for quantity in quantities]
        self.columns = (
            np.array([*columns, table.arms, np.nan_to_num(modelled[:, -1])]) * self.weights
        )
        self.places = np.flatnonzero(counted[:, [x.variable for x in quantities]].T)

    @staticmethod
    def _column(modelled: Floats, quantity: Quantity) -> Floats:
        return np.nan_to_num(_feature(modelled[:, quantity.variable], quantity.rank))

    def given(self, features: Floats) -> Floats:
        """From tables x the quantities' imputed cells, end to end."""
        columns, size = self.columns, len(self.columns)
        grams = np.empty((len(features), size, size))
        for gram, cells in zip(
            grams, features * self.weights[self.places % len(self.weights)], strict=True
        ):
            columns.put(self.places, cells)
            explained = columns @ self.span.T
            np.matmul(columns, columns.T, out=gram)
            # The ridge serves a variable whose levels all have a column.
            gram.flat[:: size + 1] = gram.diagonal() * (1 + 1e-11) + 1e-300
            gram -= explained @ explained.T
        return np.linalg.solve(grams[:, :-1, :-1], grams[:, :-1, -1:])[:, -1, 0]
