"""The side of a study that imputers see: its encoded values, their gaps, and the way back."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from lcgl.data.columns import Column
from lcgl.data.constraints.repair import repaired
from lcgl.data.constraints.system import Constraints
from lcgl.data.encoding import fill
from lcgl.data.validation.covariates import Encoded


class Imputable:
    """A table's covariates and auxiliary variables, as matrices with NaN for an empty cell."""

    table: pd.DataFrame
    columns: tuple[Column, ...]
    values: np.ndarray
    auxiliary_columns: tuple[Column, ...]
    auxiliary_values: np.ndarray
    skipped: np.ndarray | None  # the cells of `all_values` that do not apply
    constraints: Constraints | None

    def _as_numbers(self) -> tuple[Encoded | None, Encoded | None]:
        """The treatment and the outcome, where there is one."""
        raise NotImplementedError

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the covariates, in the order of `columns` and `values`."""
        return tuple(column.name for column in self.columns)

    @property
    def n(self) -> int:
        """The number of rows kept."""
        return len(self.values)

    @property
    def auxiliary(self) -> tuple[str, ...]:
        """The names of the auxiliary variables, in the order of `auxiliary_values`."""
        return tuple(column.name for column in self.auxiliary_columns)

    @property
    def derived(self) -> tuple[str, ...]:
        """The names of the columns that are worked out from others, and never drawn."""
        return () if self.constraints is None else tuple(self.constraints.declared.derived)

    @property
    def all_columns(self) -> tuple[Column, ...]:
        """The covariates, and then the auxiliary variables."""
        return self.columns + self.auxiliary_columns

    @property
    def all_values(self) -> np.ndarray:
        """`values`, with `auxiliary_values` on their right."""
        return np.hstack([self.values, self.auxiliary_values]) if self.auxiliary else self.values

    @property
    def gaps(self) -> np.ndarray:
        """Which cells of `values` are missing. One that does not apply is NaN, but no gap."""
        empty = np.isnan(self.values)
        return empty if self.skipped is None else empty & ~self.skipped[:, : len(self.columns)]

    def for_imputation(self) -> Self:
        """Return the study whose covariates are all that an imputation model is to draw."""
        if not self.auxiliary and self.constraints is None:
            return self
        inner, drawn = copy.copy(self), self._drawn()
        inner.columns = tuple(replace(self.all_columns[j], skippable=False) for j in drawn)
        inner.values = self.all_values.take(drawn, axis=1)
        inner.skipped = None if self.skipped is None else self.skipped[:, drawn]
        inner.auxiliary_columns, inner.auxiliary_values = (), self.auxiliary_values[:, :0]
        inner.constraints = None
        return inner

    def _drawn(self) -> list[int]:
        return [j for j, column in enumerate(self.all_columns) if column.name not in self.derived]

    def reconcile(
        self, draw: np.ndarray, rng: np.random.Generator, *, only_faults: bool = False
    ) -> np.ndarray:
        """Return a completed `all_values` in which `applies`, `derived` and `rules` hold.

        `draw` completes the values of `for_imputation()`, or else `all_values`. Unless
        `only_faults`, a missing filter is also drawn again in the light of its blank follow-ups.
        """
        if self.constraints is None:
            return draw
        values = self.all_values.copy()
        values[:, slice(None) if draw.shape == values.shape else self._drawn()] = draw
        informing = [each for each in self._as_numbers() if each is not None]
        return repaired(self.constraints, self.all_columns, values, informing, rng, only_faults)

    def unfilled(self, values: np.ndarray) -> np.ndarray:
        """Mark the cells of a reconciled `all_values` that an analysis needs and it lacks."""
        left = np.isnan(values)
        left[:, len(self.columns) :] = False
        if self.constraints is not None:
            self.constraints.mark_gaps(self.all_columns, values, left)
        return left

    def complete(self, values: np.ndarray) -> pd.DataFrame:
        """Return the table with its gaps filled from a completed `values` or `all_values`."""
        if np.shape(values)[-1:] == (len(self.all_columns),):
            return fill(self.table, self.all_columns, values, np.isnan(self.all_values))
        return fill(self.table, self.columns, values, np.isnan(self.values))
