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
from lcgl.data.constraints.declared import ByColumn, Rules
from lcgl.data.constraints.system import Constraints
from lcgl.data.encoding import Declared, Names, Orders, as_names, encode_any
from lcgl.data.imputable import Imputable
from lcgl.data.notes import Notes, QuietNotes, counted
from lcgl.data.shaping import Bins, Bounds, Shaping, Transforms
from lcgl.data.unused import UnusedColumns
from lcgl.data.validation import roles, selection
from lcgl.data.validation.covariates import Encoded
from lcgl.data.validation.units import observed_outcomes, read_units
from lcgl.data.validation.variables import Wanted, read_variables
from lcgl.display.views import Displayable, Table, View
from lcgl.storage.store import Savable

_ROW_ARRAYS = ("values", "is_treated", "outcome_values", "event_values", "survey_weights")
# These names are keys in saved files.
_SAVED = (
    *("table", "treatment", "outcome", "event", "weights", "treated", "positive"),
    *("outcome_kind", "n_without_treatment", "left_out", "notes", *_ROW_ARRAYS),
)
_NEWER_ROW_ARRAYS = ("auxiliary_values", "cluster_codes", "exposure_values", "skipped")
_SAVED_SINCE_FORMAT_2 = ("clusters", "exposure", *_NEWER_ROW_ARRAYS)


class Study(Imputable, Displayable, Savable, kind="study"):
    """A table with its treatment, outcome and covariates declared and checked.

    Only the columns in use are looked at, and the user's table is never changed. Whatever is
    set aside, recoded or doubtful is said, and kept in `notes`.

    Parameters
    ----------
    table
        A pandas, Polars or Arrow table with one row a unit. Gaps are NaN, None or NA.
    treatment
        A column with two levels, or None for imputation alone. Rows without it are set aside.
    outcome
        A continuous or binary column, or with `event` a survival time.
    covariates
        By default every other column, less identifiers and dates.
    categorical, continuous, ordinal
        Columns whose kind is not to be inferred. Text, booleans, categories, any two values and
        up to five whole numbers are otherwise categorical, and ordered categories ordinal.
        `ordinal` may be a dict that gives each column's levels from lowest to highest.
    treated
        The treated level. Needed unless the levels are 0/1, False/True or no/yes.
    positive
        Likewise, the level of a binary outcome, or of `event`, that counts as 1. Of a status
        with more codes, the code or codes of the event; the rest count as censored.
    event
        The column that says whether a survival time ended in the event.
    weights
        A column of survey weights. A row of weight 0 informs the imputation only.
    auxiliary
        Columns that inform the imputation and the model of dropout, and are never adjusted for,
        such as measurements made after the treatment.
    clusters
        The column that names each unit's clinic, school or household.
    exposure
        The time at risk, for an outcome that is a count of events.
    keep
        Other columns to carry, unchecked, into completed tables and saved files.
    applies
        For a column that is empty by design in some rows, the condition under which it is not:
        ``{"per_day": "smoker == 'yes'"}``. Elsewhere its cells are no gaps, and stay empty.
    derived
        Columns that follow from others: ``{"bmi": "weight / (height / 100)^2"}``. They are worked
        out, not imputed, and an observed one informs its missing parts.
    rules
        Conditions that imputations must keep: ``["years_smoked <= age"]``.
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
    covariates, auxiliary : tuple of str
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

    left_out: dict[str, str]
    is_treated: np.ndarray | None = None
    outcome_kind: roles.OutcomeKind | None = None
    outcome_values: np.ndarray | None = None
    event_values: np.ndarray | None = None
    survey_weights: np.ndarray | None = None
    cluster_codes: np.ndarray | None = None
    exposure_values: np.ndarray | None = None
    treated: Any = None
    positive: Any = None
    n_without_treatment: int = 0

    def __init__(
        self,
        table: Any,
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
        auxiliary: Names = None,
        clusters: str | None = None,
        exposure: str | None = None,
        keep: Names = None,
        applies: ByColumn = None,
        derived: ByColumn = None,
        rules: Rules = None,
        na_values: MissingCodes = None,
        transforms: Transforms = None,
        bins: Bins = None,
        bounds: Bounds = None,
        verbose: bool = True,
    ) -> None:
        notes = Notes()
        declared = Declared(categorical, continuous, ordinal)
        shaping = Shaping.requested(transforms, bins, bounds)
        given = {"treatment": treatment, "outcome": outcome, "event": event, "weights": weights}
        given |= {"clusters": clusters, "exposure": exposure}
        parts = selection.parts(given, treated, positive)
        self.treatment, self.outcome, self.event, self.weights, self.clusters, self.exposure = map(
            parts.get, given
        )
        lists = {"covariates": covariates, "auxiliary": auxiliary, "keep": keep}
        ties = {"applies": applies, "derived": derived, "rules": rules}
        chosen = selection.in_use(table, parts, lists | ties, declared, shaping, na_values, notes)
        units, rows = read_units(chosen.table, parts, (treated, positive), declared, notes)
        vars(self).update(vars(units))
        self.unused = chosen.unused.take(rows)
        named = covariates is not None
        wanted = Wanted(
            chosen.covariates, chosen.auxiliary, named, declared, shaping, chosen.declarations
        )
        vars(self).update(vars(read_variables(self.table, wanted, *self._as_numbers(), notes)))
        self.notes = tuple(notes)
        if verbose:
            print(describe.inferred(self._facts(), self.columns, notes.unwarned), file=sys.stderr)

    @classmethod
    def unscreened(cls, table: pd.DataFrame, kinds: Declared) -> Self:
        """For `Imputer`: a study of covariates only, which keeps even those that repeat others."""
        encoded = [kinds.infer(cells, QuietNotes()) for _, cells in table.items()]
        state: dict[str, Any] = dict.fromkeys(_SAVED) | {
            "table": table,
            "notes": (),
            "left_out": {},
        }
        state["columns"] = [column.to_state() for column, _ in encoded]
        return cls._from_state_(state | {"values": np.column_stack([x for _, x in encoded])})

    def _as_numbers(self) -> tuple[Encoded | None, Encoded | None]:
        """The treatment and the outcome, where there is one."""
        arm, response = (
            None if values is None else (Column(str(name), "continuous"), values.astype(float))
            for name, values in (
                (self.treatment, self.is_treated),
                (self.outcome, self.outcome_values),
            )
        )
        return arm, response

    @property
    def has_outcome(self) -> np.ndarray:
        """Whether each row's outcome (for survival, both time and event) is observed."""
        if self.outcome_values is None:
            return np.zeros(self.n, dtype=bool)
        return observed_outcomes(self.outcome_values, self.event_values)

    @property
    def n_without_outcome(self) -> int:
        """The number of rows whose outcome is missing."""
        return 0 if self.outcome is None else int(np.sum(~self.has_outcome))

    def encoded(self, name: str, *, categorical: bool = False) -> Encoded:
        """Return any column of the table as numbers or level codes, with NaN for a gap.

        Dates are in days. `categorical` takes numbers for labels, of which there may be many.
        """
        for column in self.all_columns:
            if column.name == name and (column.categorical or not categorical):
                return column, self.all_values[:, self.all_columns.index(column)]
        cells = self.table[name] if name in self.table else self.unused.cells(name)
        return encode_any(cells, categorical)

    def keeping(self, names: Names) -> Self:
        """Return the study with these columns in its `table` too, as `keep=` would have it."""
        added = [name for name in as_names(names) if name not in self.table]
        if not added:
            return self
        kept = copy.copy(self)
        kept.table = self.table.copy(deep=False)
        for name in added:
            kept.table[name] = self.unused.cells(name).array
        return kept

    def take(
        self, positions: Sequence[int] | np.ndarray, *, cluster_codes: np.ndarray | None = None
    ) -> Self:
        """Return the study of the rows at these positions, which may repeat.

        Kinds, levels and transforms stay as they are, and nothing is checked again.
        `cluster_codes` regroups the rows taken, so that a cluster drawn twice can count as two.
        """
        taken = copy.copy(self)
        taken.table, taken.unused = self.table.iloc[positions], self.unused.take(positions)
        for name in (*_ROW_ARRAYS, *_NEWER_ROW_ARRAYS):
            array = getattr(self, name)
            setattr(taken, name, None if array is None else array[positions])
        taken.constraints = self.constraints and self.constraints.take(positions)
        if (codes := taken.cluster_codes if cluster_codes is None else cluster_codes) is not None:
            taken.cluster_codes = np.unique(codes, return_inverse=True)[1]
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
        return describe.summary(self.columns, self.values, self.gaps, self.is_treated)

    def _facts(self) -> dict[str, str]:
        facts = {"Rows": describe.rows(self.gaps)}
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
        if self.exposure is not None:
            facts["Exposure time"] = self.exposure
        if self.cluster_codes is not None:
            facts["Clusters"] = describe.clusters(str(self.clusters), self.cluster_codes)
        if self.auxiliary:
            facts["Auxiliary"] = ", ".join(self.auxiliary)
        return facts if self.constraints is None else facts | self.constraints.declared.facts()

    def _view_(self) -> View:
        return View("Study", [self._facts(), Table("Covariates", self.summary()), *self.notes])

    def _state_(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in (*_SAVED, *_SAVED_SINCE_FORMAT_2)}
        return state | {
            "columns": [column.to_state() for column in self.columns],
            "constraints": self.constraints and self.constraints.to_state(),
            "auxiliary_columns": [column.to_state() for column in self.auxiliary_columns],
        }

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        study = cls.__new__(cls)
        vars(study).update({name: state[name] for name in _SAVED})
        vars(study).update({name: state.get(name) for name in _SAVED_SINCE_FORMAT_2})
        study.columns = tuple(map(Column.from_state, state["columns"]))
        study.auxiliary_columns = tuple(map(Column.from_state, state.get("auxiliary_columns", ())))
        if not study.auxiliary:
            study.auxiliary_values = np.empty((study.n, 0))
        constraints = state.get("constraints")
        study.constraints = constraints and Constraints.from_state(constraints)
        study.unused = UnusedColumns(study.table, np.arange(study.n))
        return study
