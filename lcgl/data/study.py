"""A table, checked, with the part that each column plays."""

import copy
import sys
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from lcgl.data import describe
from lcgl.data.cells import MissingCodes
from lcgl.data.columns import Column
from lcgl.data.encoding import Declared, Names, Orders, fill, stack
from lcgl.data.notes import Notes, counted
from lcgl.data.shaping import Bins, Bounds, Shaping, Transforms
from lcgl.data.validation import arms, roles, selection
from lcgl.data.validation.covariates import Covariates
from lcgl.data.validation.suspects import note_likely_codes
from lcgl.display.views import Displayable, Table, View
from lcgl.errors import DataError
from lcgl.storage.store import Savable

_ROW_ARRAYS = ("values", "is_treated", "outcome_values", "event_values", "survey_weights")
# These names are keys in saved files.
_SAVED = (
    *("table", "treatment", "outcome", "event", "weights", "treated", "positive"),
    *("outcome_kind", "n_without_treatment", "left_out", "notes", *_ROW_ARRAYS),
)


class Study(Displayable, Savable):
    """A table with its treatment, outcome and covariates declared and checked.

    Only the columns in use are looked at, and the user's table is never changed. Whatever is
    set aside, recoded or doubtful is said, and kept in `notes`.

    Parameters
    ----------
    table
        One row a unit. Gaps are NaN, None or NA.
    treatment
        A column with two levels, or None for imputation alone. Rows without it are set aside.
    outcome
        A continuous or binary column, or with `event` a survival time. Rows without it inform
        the imputation but not the effect.
    covariates
        By default every other column, less identifiers and dates.
    categorical, continuous, ordinal
        Columns whose kind is not to be inferred. Text, booleans, categories, any two values and
        up to five whole numbers are otherwise categorical, and ordered categories ordinal.
        `ordinal` may be a dict that gives each column's levels from lowest to highest.
    treated
        The treated level. Needed unless the levels are 0/1, False/True or no/yes.
    positive
        Likewise, the level of a binary outcome, or of `event`, that counts as 1.
    event
        The column that says whether a survival time ended in the event.
    weights
        A column of positive survey weights.
    na_values
        Codes that mean missing: a list for every column, or a dict of lists by column.
    transforms
        The scale on which to impute: "log", "sqrt", "boxcox", "auto" or "none", in a dict by
        column, or "auto" for every continuous covariate. Results are on the original scale.
    bins
        Columns to impute as categories: a dict of the number of bins or of their cut points.
    bounds
        A dict of (low, high) that imputed values must keep to; None is an open end.
    verbose
        Whether to print on standard error how the table was understood.

    Attributes
    ----------
    table : pandas.DataFrame
        The rows kept and the columns in use.
    covariates : tuple of str
    n, n_without_treatment, n_without_outcome : int
    left_out : dict
        The reason for each column that is not a covariate after all.
    notes : tuple of str

    Raises
    ------
    DataError
        With the column at fault and the cure.

    Examples
    --------
    >>> study = lcgl.Study(lcgl.nhefs(), "qsmk", "wt82_71", covariates=["age", "sex", "income"])
    >>> study.summary()
    """

    table: pd.DataFrame
    columns: tuple[Column, ...]
    values: np.ndarray
    is_treated: np.ndarray | None = None
    outcome_kind: roles.OutcomeKind | None = None
    outcome_values: np.ndarray | None = None
    event_values: np.ndarray | None = None
    survey_weights: np.ndarray | None = None
    treated: Any = None
    positive: Any = None
    n_without_treatment: int = 0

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
        notes = Notes()
        declared = Declared(categorical, continuous, ordinal)
        shaping = Shaping.requested(transforms, bins, bounds)
        parts = selection.parts(treatment, outcome, event, weights, treated, positive)
        self.treatment, self.outcome, self.event, self.weights = (
            parts.get(role) for role in ("treatment", "outcome", "event", "weights")
        )
        self.table, names = selection.in_use(
            table, parts, covariates, declared, shaping, na_values, notes
        )
        self._read_treatment(treated, notes)
        self._read_outcome(positive, declared, notes)
        if self.weights is not None:
            self.survey_weights = roles.read_weights(self.table[self.weights], notes)

        found = Covariates(notes)
        for name in names:
            found.add(self.table[name], declared, named=covariates is not None)
        self._screen(found, notes)
        self.columns = tuple(shaping.apply(*each, notes) for each in found.kept.values())
        self.values = stack([values for _, values in found.kept.values()], len(self.table))
        self.left_out = found.left_out
        # A completed table has no gaps but the outcome's.
        if unfilled := [name for name in self.left_out if self.table[name].hasnans]:
            self.table = self.table.drop(columns=unfilled)
        if blank := int(np.isnan(self.values).all(axis=1).sum()) * (len(self.columns) > 1):
            notes.warn(
                f"Every covariate is missing in {counted(blank, 'row')}. Such rows are kept, "
                "with all their covariates imputed."
            )
        self.notes = tuple(notes)
        if verbose:
            print(describe.inferred(self._facts(), self.columns, notes.unwarned), file=sys.stderr)

    def _read_treatment(self, treated: Any, notes: Notes) -> None:
        if self.treatment is None:
            return
        arm, self.treated = roles.read_treatment(self.table[self.treatment], treated, notes)
        known = ~np.isnan(arm)
        self.is_treated = arm[known] == 1
        self.n_without_treatment = int(np.sum(~known))
        if self.n_without_treatment:
            self.table = self.table[known]
            notes.warn(
                f"The treatment {self.treatment!r} is missing in "
                f"{counted(self.n_without_treatment, 'row')}, set aside."
            )
        arms.require_units(self.treatment, self.is_treated, notes)

    def _read_outcome(self, positive: Any, declared: Declared, notes: Notes) -> None:
        if self.outcome is None:
            return
        cells = self.table[self.outcome]
        if self.event is None:
            self.outcome_values, self.outcome_kind, self.positive = roles.read_outcome(
                cells, positive, declared.kinds.get(self.outcome), notes
            )
        else:
            self.outcome_kind = "survival"
            self.outcome_values, self.event_values, self.positive = roles.read_survival(
                cells, self.table[self.event], positive, notes
            )
        note_likely_codes(Column(self.outcome, "continuous"), self.outcome_values, notes)
        if self.is_treated is not None:
            arms.require_outcomes(self.outcome, self.has_outcome, self.is_treated)
        if self.n_without_outcome:
            notes.append(
                f"The outcome {self.outcome!r} is missing in "
                f"{counted(self.n_without_outcome, 'row')}, used for the imputation but not for "
                "the effect."
            )

    def _screen(self, found: Covariates, notes: Notes) -> None:
        """Judge the covariates against each other, the treatment and the outcome."""
        if not found.kept:
            reasons = [f" {name!r} {reason}." for name, reason in found.left_out.items()]
            raise DataError(
                f"There is no covariate.{''.join(reasons[:3])} Name some with covariates=."
            )
        treatment = outcome = None
        if self.treatment is not None and self.is_treated is not None:
            arms.require_rows_for(
                self.treatment, [*(c for c, _ in found.kept.values())], len(self.table)
            )
            for column, values in found.kept.values():
                arms.compare_arms(column, values, self.treatment, self.is_treated, notes)
            treatment = Column(self.treatment, "continuous"), self.is_treated.astype(float)
        if self.outcome is not None and self.outcome_values is not None:
            outcome = Column(self.outcome, "continuous"), self.outcome_values
        found.leave_out_redundant(treatment, outcome)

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
        """Tabulate the covariates: their types, their gaps by arm and the raw imbalance.

        Returns
        -------
        pandas.DataFrame
            A row a covariate. `std_difference` is the treated mean less the controls', over the
            standard deviation of the treated, from the observed values. For a column of several
            levels it is that of the level that differs most.
        """
        return describe.summary(self.columns, self.values, np.isnan(self.values), self.is_treated)

    def _facts(self) -> dict[str, str]:
        facts = {"Rows": describe.rows(np.isnan(self.values))}
        if self.n_without_treatment:
            facts["Set aside"] = f"{counted(self.n_without_treatment, 'row')} with no treatment"
        if self.treatment is not None and self.is_treated is not None:
            facts["Treatment"] = describe.arms(self.treatment, self.treated, self.is_treated)
        if self.outcome is not None:
            facts["Outcome"] = describe.outcome(
                self.outcome, self.outcome_kind, self.positive, self.event
            )
        if self.weights is not None:
            facts["Survey weights"] = self.weights
        return facts

    def _view_(self) -> View:
        return View("Study", [self._facts(), Table("Covariates", self.summary()), *self.notes])

    def _state_(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in _SAVED}
        return state | {"columns": [column.to_state() for column in self.columns]}

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        study = cls.__new__(cls)
        vars(study).update({name: state[name] for name in _SAVED})
        study.columns = tuple(map(Column.from_state, state["columns"]))
        return study
