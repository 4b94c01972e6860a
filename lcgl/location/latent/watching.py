"""What is watched in each completed table: the imputations' means, and the effect they give."""

from typing import NamedTuple

import numpy as np

from lcgl.location.latent.table import Table
from lcgl.numerics.compiled import Bools, Floats, Ints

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
        self.imputed = [j for j in table.gap_rows if variables[j].role == "covariate"]
        self._are_counted = {j: counted[table.gap_rows[j], j] for j in self.imputed}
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

    def look(self, latent: Floats) -> tuple[Floats, Floats, float]:
        """The modelled values of the covariates' gaps, end to end; their means; and the effect."""
        fills = {j: self.table.fills(latent, j) for j in self.imputed}
        counted = {j: each[self._are_counted[j]] for j, each in fills.items()}
        features = [_feature(counted[j], rank) for _, j, rank in self.quantities]
        means = np.array([each.sum() / len(each) for each in features])
        effect = self._effect.given(features) if self._effect else np.nan
        return np.concatenate([np.empty(0), *fills.values()]), means, effect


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
        self.rows: list[Ints] = [np.flatnonzero(counted[:, x.variable]) for x in quantities]

    @staticmethod
    def _column(modelled: Floats, quantity: Quantity) -> Floats:
        return np.nan_to_num(_feature(modelled[:, quantity.variable], quantity.rank))

    def given(self, features: list[Floats]) -> float:
        columns = self.columns
        for column, rows, feature in zip(columns, self.rows, features, strict=False):
            column[rows] = feature * self.weights[rows]
        explained, gram = columns @ self.span.T, columns @ columns.T
        # The ridge serves a variable whose levels all have a column.
        gram = gram - explained @ explained.T + np.diag(1e-11 * gram.diagonal() + 1e-300)
        return float(np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])[-1])
