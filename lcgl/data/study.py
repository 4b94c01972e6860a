"""A table, checked, with the part that each column plays."""

import copy
import sys
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from lcgl.core.store import Savable
from lcgl.core.views import Displayable, View
from lcgl.data import describe, roles
from lcgl.data.cells import MissingCodes, blanked, codes_by_column, holds_code
from lcgl.data.encoding import (
    Declared,
    Names,
    Orders,
    as_names,
    fill,
    require_columns,
    require_table,
    stack,
)
from lcgl.data.limits import require_size
from lcgl.data.notes import Notes, counted
from lcgl.data.shaping import Bins, Bounds, Shaping, Transforms

_ROW_ARRAYS = ("values", "is_treated", "outcome_values", "event_values", "survey_weights")


class Study(Displayable, Savable):
    """A table with its treatment, outcome and covariates declared and checked."""

    def __init__(
        self,
        table: pd.DataFrame,
        treatment: str | None,
        outcome: str | None = None,
        *,
        covariates: Names = None,
        categorical: Names = None,
        continuous: Names = None,
        ordinal: Orders = None,
        treated: Any = None,
        positive: Any = None,
        event: str | None = None,
        weights: str | None = None,
        na_values: MissingCodes = None,
        transforms: Transforms = None,
        bins: Bins = None,
        bounds: Bounds = None,
        verbose: bool = True,
    ) -> None:
        require_table(table)
        notes = Notes()
        self.treatment, self.outcome, self.event, self.weights = treatment, outcome, event, weights
        parts = [name for name in (treatment, outcome, event, weights) if name is not None]
        names = (
            [n for n in table.columns if n not in parts]
            if covariates is None
            else as_names(covariates)
        )
        require_size(len(table), len(names))
        require_columns(table, [*parts, *names])
        codes = codes_by_column(na_values, table.columns)
        table = table[[n for n in table.columns if n in {*parts, *names}]]
        for name in table.columns:
            if name in codes:
                table[name] = blanked(table[name], holds_code(table[name], codes[name]))
        declared, shaping = (
            Declared(categorical, continuous, ordinal),
            Shaping.requested(transforms, bins, bounds),
        )
        self.is_treated = self.outcome_values = self.event_values = self.survey_weights = None
        self.outcome_kind = self.treated = self.positive = None
        self.n_without_treatment = 0
        self.left_out = {}
        if treatment is not None:
            arms, self.treated = roles.read_treatment(table[treatment], treated, notes)
            known = ~np.isnan(arms)
            self.n_without_treatment = int((~known).sum())
            if self.n_without_treatment:
                notes.warn(
                    f"Set aside {counted(self.n_without_treatment, 'row')} with no {treatment!r}."
                )
                table = table[known]
            self.is_treated = arms[known] == 1
        if event is not None:
            self.outcome_kind = "survival"
            self.outcome_values, self.event_values, self.positive = roles.read_survival(
                table[outcome], table[event], positive, notes
            )
        elif outcome is not None:
            self.outcome_values, self.outcome_kind, self.positive = roles.read_outcome(
                table[outcome], positive, declared.kinds.get(outcome), notes
            )
        if weights is not None:
            self.survey_weights = roles.read_weights(table[weights], notes)
        encoded = [declared.infer(table[name], notes) for name in names]
        self.columns = tuple(shaping.apply(column, values, notes) for column, values in encoded)
        self.values = stack([values for _, values in encoded], len(table))
        self.table = table
        self.notes = tuple(notes)
        if verbose:
            print(describe.inferred(self), file=sys.stderr)

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the covariates, in the order of `columns` and `values`."""
        return tuple(column.name for column in self.columns)

    @property
    def n(self) -> int:
        """The number of rows kept."""
        return len(self.values)

    @property
    def has_outcome(self) -> np.ndarray:
        """Whether each row's outcome (for survival, both time and event) is observed."""
        if self.outcome_values is None:
            return np.zeros(self.n, dtype=bool)
        known = ~np.isnan(self.outcome_values)
        return known if self.event_values is None else known & ~np.isnan(self.event_values)

    @property
    def n_without_outcome(self) -> int:
        """The number of rows that inform the imputation but not the effect."""
        return 0 if self.outcome is None else int(np.sum(~self.has_outcome))

    def complete(self, values: np.ndarray) -> pd.DataFrame:
        """Return the table with the covariates' gaps filled from a matrix shaped like `values`."""
        return fill(self.table, self.columns, values, np.isnan(self.values))

    def take(self, positions: Sequence[int] | np.ndarray) -> Self:
        """Return the study of the rows at these positions, which may repeat.

        Kinds, levels and transforms stay as they are, and nothing is checked again.
        """
        taken = copy.copy(self)
        taken.table = self.table.iloc[positions]
        for name in _ROW_ARRAYS:
            array = getattr(self, name)
            setattr(taken, name, None if array is None else array[positions])
        return taken

    def summary(self) -> pd.DataFrame:
        """Tabulate the covariates: their types, their gaps by arm and the raw imbalance."""
        return describe.summary(self)

    def _view(self) -> View:
        return describe.view(self)
