"""Rows that a study has not seen, coded as its own are."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from lcgl.data.cells import level_key
from lcgl.data.columns import Column
from lcgl.data.encoding import as_pandas, encode_like, fill, require_columns, require_table
from lcgl.data.inference import labels
from lcgl.data.study import Study
from lcgl.errors import DataError


@dataclass(frozen=True)
class NewRows:
    """Every array has NaN for what is not known, be it a gap or a column that the table lacks.

    Attributes
    ----------
    values
        Coded as the study's `all_values`.
    clusters
        The study's code of each row's cluster. Those that it has not seen are numbered on from
        its own, and a row without one is a cluster by itself.
    """

    study: Study
    given: pd.DataFrame
    table: pd.DataFrame  # with text for labels, and without the study's missing codes
    values: np.ndarray
    arms: np.ndarray
    outcomes: np.ndarray
    events: np.ndarray
    weights: np.ndarray
    exposures: np.ndarray
    clusters: np.ndarray | None

    @classmethod
    def read(cls, given: Any, study: Study) -> Self:
        require_table(given := as_pandas(given))
        table = given.rename(columns=str)
        require_columns(table, [name for name in study.covariates if name not in study.derived])
        for name in study.unused.missing_codes.keys() & set(table.columns):
            table[name] = study.unused.without_codes(table[name])
        values = _encoded(table, study.all_columns)
        for column, cells in zip(study.all_columns, values.T, strict=True):
            _require_in_domain(column, cells)

        is_binary = study.outcome_kind == "binary"
        outcomes = _as_in_study(table, study, study.outcome, study.outcome_values, is_binary)
        return cls(
            study,
            given,
            table,
            values,
            arms=_as_in_study(table, study, study.treatment, study.is_treated, True),
            outcomes=outcomes,
            events=_as_in_study(table, study, study.event, study.event_values, True),
            weights=_as_in_study(table, study, study.weights, study.survey_weights, False),
            exposures=_as_in_study(table, study, study.exposure, study.exposure_values, False),
            clusters=_cluster_codes(table, study),
        )

    @cached_property
    def drawn(self) -> np.ndarray:
        """`values`, with the columns of ``study.for_imputation()``."""
        return self.values[:, [x.name not in self.study.derived for x in self.study.all_columns]]

    def outcome_like(self, name: str, own: np.ndarray) -> np.ndarray:
        """The column that a model makes of the outcome, and that has `own` in the study's rows.

        Of a survival outcome it is the event, or else the study's cumulative hazard at each time.
        """
        times = self.study.outcome_values
        if self.study.event is None or times is None:
            return self.outcomes
        if name == self.study.event:
            return self.events
        order = np.argsort(times)[: np.sum(~np.isnan(times))]
        steps = np.searchsorted(times[order], self.outcomes, "right")
        return np.where(np.isnan(self.outcomes), np.nan, np.append(0.0, own[order])[steps])

    def reconciled(self, draw: np.ndarray, own: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """As `Study.reconcile`. It learns from `own`, the like draw of the study's own rows."""
        if (constraints := self.study.constraints) is None:
            return draw
        both, added = copy.copy(self.study), _encoded(self.table, constraints.columns)
        values, p = np.vstack([both.all_values, self.values]), len(both.columns)
        both.values, both.auxiliary_values = values[:, :p], values[:, p:]
        both.is_treated = both.outcome_values = None
        both.constraints = replace(constraints, values=np.vstack([constraints.values, added]))
        return both.reconcile(np.vstack([own, draw]), rng)[self.study.n :]

    def complete(self, values: np.ndarray) -> pd.DataFrame:
        """The user's table, with the gaps of those of the study's variables that it has filled."""
        present = [j for j, x in enumerate(self.study.all_columns) if x.name in self.table]
        columns = [self.study.all_columns[j] for j in present]
        return filled(self.table, columns, values[:, present], self.values[:, present]).set_axis(
            self.given.columns, axis="columns"
        )


def filled(
    table: pd.DataFrame, columns: Sequence[Column], values: np.ndarray, known: np.ndarray
) -> pd.DataFrame:
    """As `fill`, for a table whose dtypes may not hold every level of `columns`."""
    table, gaps = table.copy(deep=False), np.isnan(known)
    for column in (columns[j] for j in np.flatnonzero(gaps.any(axis=0)).tolist()):
        cells = table[column.name]
        if isinstance(cells.dtype, pd.CategoricalDtype) and column.categorical:
            keys = set(map(level_key, cells.cat.categories))
            lacking = [level for level in column.levels if level_key(level) not in keys]
            table[column.name] = cells.cat.add_categories(lacking)
        elif cells.isna().all():  # then its dtype is an accident
            is_text = any(isinstance(level, str | bool) for level in column.levels)
            table[column.name] = pd.Series(np.nan, cells.index, object if is_text else float)
    return fill(table, columns, values, gaps)


def _encoded(table: pd.DataFrame, columns: Sequence[Column]) -> np.ndarray:
    values = np.full((len(table), len(columns)), np.nan)
    if present := [j for j, column in enumerate(columns) if column.name in table]:
        values[:, present] = encode_like(table, [columns[j] for j in present])
    return values


def _require_in_domain(column: Column, cells: np.ndarray) -> None:
    if column.transform is None:
        return
    with np.errstate(all="ignore"):
        outside = ~np.isfinite(column.transform.forward(cells)) & ~np.isnan(cells)
    if outside.any():
        raise DataError(
            f"Column {column.name!r} has {cells[outside][0]:g}, which its transform "
            f"{column.transform.label} cannot take. Correct it, or make it missing."
        )


def _as_in_study(
    table: pd.DataFrame, study: Study, name: str | None, own: np.ndarray | None, has_levels: bool
) -> np.ndarray:
    """A column with a role, whose levels take the values that they have in the study."""
    if name is None or own is None:
        return np.full(len(table), np.nan)
    if not has_levels:
        return _encoded(table, [Column(name, "continuous")])[:, 0]
    column, codes = labels(study.table[name])
    by_code, seen = np.full(len(column.levels) + 1, np.nan), ~np.isnan(codes)
    by_code[codes[seen].astype(int)] = own[seen]
    return by_code[np.nan_to_num(_encoded(table, [column])[:, 0], nan=-1).astype(int)]


def _cluster_codes(table: pd.DataFrame, study: Study) -> np.ndarray | None:
    if study.clusters is None or study.cluster_codes is None:
        return None
    own = zip(study.table[study.clusters], study.cluster_codes.tolist(), strict=True)
    code_of: dict[Any, int] = {level_key(label): code for label, code in own}
    cells = table.get(study.clusters, [None] * len(table))
    keys = [(row,) if pd.isna(label) else level_key(label) for row, label in enumerate(cells)]
    return np.array([code_of.setdefault(key, len(code_of)) for key in keys])
