"""Moving imputed values away from what missing at random implies."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from lcgl.causal.propensity import logistic_score
from lcgl.data.cells import level_key
from lcgl.data.encoding import as_names, require_names
from lcgl.data.formula.design import Formula
from lcgl.data.notes import listed, quoted
from lcgl.data.study import Study
from lcgl.display.views import number
from lcgl.errors import DataError, require_number
from lcgl.numerics.compiled import Floats

type Shifted = Mapping[str, Any] | Sequence[str] | str | None


class Shift(Protocol):
    """`rows` are the column's gaps, and `step` says what a shift of 1 does."""

    position: int
    rows: np.ndarray
    step: str

    def moved(self, cells: Floats, table: int, sizes: Floats) -> Floats: ...


class ValueShift:
    """Adds so many steps, by default standard deviations, within any declared bounds."""

    def __init__(self, study: Study, position: int, size: Any) -> None:
        column, cells = study.columns[position], study.values[:, position]
        self.position, self.rows = position, np.flatnonzero(np.isnan(cells))
        if size is not None:
            require_number(f"The step of {column.name!r}", size)
        self.size = float(np.nanstd(cells, ddof=1) if size is None else size)
        self.bounds = column.bounds or (-np.inf, np.inf)
        self.step = f"adds {number(self.size)}{' (one SD)' * (size is None)} to {column.name}"

    def moved(self, cells: Floats, table: int, sizes: Floats) -> Floats:
        return np.clip(cells + self.size * sizes, *self.bounds)


class OddsShift:
    """Adds to the log odds of one level, by moving just enough cells into it or out of it.

    A cell's odds under the imputation model are recovered by a logistic regression of its
    imputations on the rest of the row. Every size of shift uses the same uniform variates.
    """

    def __init__(
        self, study: Study, position: int, level: Any, tables: Sequence[Floats], rng: Generator
    ) -> None:
        column, cells = study.columns[position], study.values[:, position]
        self.position, self.rows = position, np.flatnonzero(np.isnan(cells))
        self.code = _code_of(study, position, level)
        self.step = f"adds 1 to the log odds of {column.name} = {column.levels[self.code]}"
        self.logits = self._fitted_logits(study, tables).reshape(len(tables), -1)
        self.uniforms = rng.random(self.logits.shape)
        self.others = rng.choice(cells[~np.isnan(cells) & (cells != self.code)], self.logits.shape)

    def _fitted_logits(self, study: Study, tables: Sequence[Floats]) -> Floats:
        stacked = np.concatenate([table[self.rows] for table in tables])
        rest = [column for j, column in enumerate(study.columns) if j != self.position]
        values = np.delete(stacked, self.position, axis=1)
        design = Formula(None, rest, values).design(values) if rest else np.ones((len(values), 1))
        given = [study.is_treated, study.outcome_values, study.event_values, study.has_outcome]
        known = np.nan_to_num(np.array([x[self.rows] for x in given if x is not None], float).T)
        design = np.hstack([design, np.tile(known, (len(tables), 1))])
        return logistic_score(design, stacked[:, self.position] == self.code).logit.clip(-30, 30)

    def moved(self, cells: Floats, table: int, sizes: Floats) -> Floats:
        logits, uniforms = self.logits[table], self.uniforms[table]
        joins = uniforms > expit(-logits - sizes) / expit(-logits)
        leaves = (cells == self.code) & (uniforms > expit(logits + sizes) / expit(logits))
        return np.select([joins, leaves], [self.code, self.others[table]], cells)


def shifts_for(
    study: Study, covariates: Shifted, tables: Sequence[Floats], rng: Generator
) -> list[Shift]:
    incomplete = [x for j, x in enumerate(study.covariates) if np.isnan(study.values[:, j]).any()]
    if not isinstance(covariates, Mapping):
        covariates = dict.fromkeys(incomplete if covariates is None else as_names(covariates))
    require_names(study.covariates, covariates, "The covariate")
    complete = [name for name in covariates if name not in incomplete]
    if complete or not covariates:
        fault = f"Column {complete[0]!r} has no gaps" if complete else "No covariate is named"
        raise DataError(f"{fault}, so nothing can be shifted. Choose among {listed(incomplete)}.")
    shifts: list[Shift] = []
    for name, setting in covariates.items():
        position = study.covariates.index(name)
        if study.columns[position].categorical:
            shifts.append(OddsShift(study, position, setting, tables, rng))
        else:
            shifts.append(ValueShift(study, position, setting))
    return shifts


def _code_of(study: Study, position: int, level: Any) -> int:
    column = study.columns[position]
    keys = [level_key(each) for each in column.levels]
    if level is None and column.kind != "nominal":
        return len(keys) - 1
    if level is None or level_key(level) not in keys:
        raise DataError(
            f"Say which level of {column.name!r} to shift the odds of, as in "
            f"{{{column.name!r}: {quoted(column.levels[-1])}}}. It has {listed(column.levels)}."
        )
    return keys.index(level_key(level))
