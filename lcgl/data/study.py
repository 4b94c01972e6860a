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
from lcgl.data.encoding import Declared, Names, Orders, as_names, encode_any, fill, stack
from lcgl.data.notes import Notes, counted
from lcgl.data.shaping import Bins, Bounds, Shaping, Transforms
from lcgl.data.unused import UnusedColumns
from lcgl.data.validation import roles, selection
from lcgl.data.validation.covariates import Covariates, Encoded
from lcgl.data.validation.units import observed_outcomes, read_units
from lcgl.data.value_limits import with_limits
from lcgl.display.views import Displayable, Table, View
from lcgl.storage.store import Savable

_ROW_ARRAYS = ("values", "is_treated", "outcome_values", "event_values", "survey_weights")
# These names are keys in saved files.
_SAVED = (
    *("table", "treatment", "outcome", "event", "weights", "treated", "positive"),
    *("outcome_kind", "n_without_treatment", "left_out", "notes", *_ROW_ARRAYS),
)
_NEWER_ROW_ARRAYS = ("auxiliary_values", "cluster_codes", "exposure_values")
_SAVED_SINCE_FORMAT_2 = ("clusters", "exposure", *_NEWER_ROW_ARRAYS)


class Study(Displayable, Savable, kind="study"):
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
        Likewise, the level of a binary outcome, or of `event`, that counts as 1.
    event
        The column that says whether a survival time ended in the event.
    weights
        A column of positive survey weights.
    auxiliary
        Columns that inform the imputation and the model of dropout, and are never adjusted for,
        such as measurements made after the treatment.
    clusters
        The column that names each unit's clinic, school or household.
    exposure
        The time at risk, for an outcome that is a count of events.
    keep
        Other columns to carry, unchecked, into completed tables and saved files.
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

    table: pd.DataFrame
    columns: tuple[Column, ...]
    values: np.ndarray
    auxiliary_columns: tuple[Column, ...]
    auxiliary_values: np.ndarray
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
        auxiliary: Names = None,
        clusters: str | None = None,
        exposure: str | None = None,
        keep: Names = None,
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
        chosen = selection.in_use(table, parts, lists, declared, shaping, na_values, notes)
        units, rows = read_units(chosen.table, parts, (treated, positive), declared, notes)
        vars(self).update(vars(units))
        self.unused = chosen.unused.take(rows)

        found, extra = Covariates(notes), Covariates(notes)
        for name in chosen.covariates:
            found.add(self.table[name], declared, named=covariates is not None)
        for name in chosen.auxiliary:
            extra.add(self.table[name], declared, named=True)
        arm, response = self._as_numbers()
        found.screen(arm, response)
        extra.leave_out_implied([*found.kept.values(), *filter(None, (arm, response))])
        (self.columns, self.values), (self.auxiliary_columns, self.auxiliary_values) = (
            (
                tuple(shaping.apply(*each, notes) for each in group.kept.values()),
                stack([values for _, values in group.kept.values()], len(self.table)),
            )
            for group in (found, extra)
        )
        limited = with_limits(self.all_columns, self.all_values, np.isnan(self.all_values), notes)
        self.columns, self.auxiliary_columns = (
            limited[: len(found.kept)],
            limited[len(found.kept) :],
        )
        self.left_out = found.left_out | extra.left_out
        # A completed table has no gaps in what was meant to be a covariate.
        if unfilled := [name for name in self.left_out if self.table[name].hasnans]:
            self.table = self.table.drop(columns=unfilled)
        if blank := int(self.gaps.all(axis=1).sum()) * (len(self.columns) > 1):
            notes.warn(
                f"Every covariate is missing in {counted(blank, 'row')}. Such rows are kept, "
                "with all their covariates imputed."
            )
        self.notes = tuple(notes)
        if verbose:
            print(describe.inferred(self._facts(), self.columns, notes.unwarned), file=sys.stderr)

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
        return observed_outcomes(self.outcome_values, self.event_values)

    @property
    def n_without_outcome(self) -> int:
        """The number of rows whose outcome is missing."""
        return 0 if self.outcome is None else int(np.sum(~self.has_outcome))

    @property
    def auxiliary(self) -> tuple[str, ...]:
        """The names of the auxiliary variables, in the order of `auxiliary_values`."""
        return tuple(column.name for column in self.auxiliary_columns)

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
        return np.isnan(self.values)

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

    def for_imputation(self) -> Self:
        """Return the study whose covariates are all that an imputation model is to draw."""
        if not self.auxiliary:
            return self
        inner = copy.copy(self)
        inner.columns, inner.values = self.all_columns, self.all_values
        inner.auxiliary_columns, inner.auxiliary_values = (), self.auxiliary_values[:, :0]
        return inner

    def reconcile(self, draw: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Turn completed values of `for_imputation()` into a completed `all_values`."""
        return draw

    def complete(self, values: np.ndarray) -> pd.DataFrame:
        """Return the table with its gaps filled from a completed `values` or `all_values`."""
        if np.shape(values)[-1:] == (len(self.all_columns),):
            return fill(self.table, self.all_columns, values, np.isnan(self.all_values))
        return fill(self.table, self.columns, values, np.isnan(self.values))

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
        return facts

    def _view_(self) -> View:
        return View("Study", [self._facts(), Table("Covariates", self.summary()), *self.notes])

    def _state_(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in (*_SAVED, *_SAVED_SINCE_FORMAT_2)}
        return state | {
            "columns": [column.to_state() for column in self.columns],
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
        study.unused = UnusedColumns(study.table, np.arange(study.n))
        return study
