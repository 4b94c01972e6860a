"""Lines a selection's completed tables up with a study's rows, columns and level codes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lcgl.data.cells import as_number, level_key
from lcgl.data.columns import Column
from lcgl.data.notes import listed, quoted
from lcgl.errors import DataError, warn
from lcgl.numerics.compiled import Floats, Ints
from lcgl.ssvs.specification.structure import Structure

if TYPE_CHECKING:
    from lcgl.data.study import Study


class Alignment:
    """Called with a structure's completed values, returns a matrix shaped like `study.all_values`.

    An auxiliary variable that the selection lacks keeps its gaps.
    """

    def __init__(self, structure: Structure, index: pd.Index, study: "Study") -> None:
        self.given, self.rows = study.all_values, _rows(index, study.table.index)
        position_of = {column.name: k for k, column in enumerate(structure.columns)}
        needed = () if study.constraints is None else study.constraints.declared.names
        self.sources: dict[int, tuple[int, Floats | None]] = {}
        for target in np.flatnonzero(np.isnan(self.given).any(axis=0)).tolist():
            column = study.all_columns[target]
            is_optional = target >= len(study.columns) and column.name not in needed
            if column.name in study.derived or (is_optional and column.name not in position_of):
                continue
            if column.name not in position_of:
                raise DataError(
                    f"The column {column.name!r} has gaps, and the selection did not impute it. "
                    "Add it to the predictors, or take it out of the study."
                )
            source = position_of[column.name]
            self.sources[target] = source, _recoding(structure.columns[source], column)
            if not np.allclose(
                self._take(structure.values, target),
                self.given[:, target],
                1e-12,
                0,
                equal_nan=True,
            ):
                raise DataError(
                    f"Column {column.name!r} differs between the study and the selection, in its "
                    "values or its gaps. Give both the same table."
                )
        roles = (
            study.treatment,
            study.outcome,
            study.event,
            *(x for x in study.covariates if x not in study.derived),
        )
        if absent := [name for name in roles if name is not None and name not in position_of]:
            warn(
                f"The selection imputed without {listed(absent)}, which can bias the effect. "
                "Give it the outcome as its response, and the treatment and every covariate as "
                "predictors."
            )

    def _take(self, values: Floats, target: int) -> Floats:
        source, recoding = self.sources[target]
        cells = values[self.rows, source]
        if recoding is None:
            return cells
        return np.append(recoding, np.nan)[np.nan_to_num(cells, nan=-1).astype(np.intp)]

    def __call__(self, completed: Floats) -> Floats:
        values = self.given.copy()
        for target in self.sources:
            gaps = np.isnan(values[:, target])
            values[gaps, target] = self._take(completed, target)[gaps]
        return values


def _rows(ours: pd.Index, theirs: pd.Index) -> Ints:
    if ours.equals(theirs):
        return np.arange(len(ours))
    if not ours.is_unique:
        raise DataError(
            "The study and the selection hold different rows, and repeated index labels cannot "
            "line them up. Use table.reset_index(drop=True) for both."
        )
    rows = ours.get_indexer(theirs)
    if (rows < 0).any():
        raise DataError(
            f"The study's row {quoted(theirs[rows.argmin()])} is not in the selection's table. "
            "Give both the same table."
        )
    return rows


def _recoding(ours: Column, theirs: Column) -> Floats | None:
    """The study's code or number for each of our levels; None if both hold numbers."""
    if not ours.categorical and not theirs.categorical:
        return None
    code_of = {level_key(level): code for code, level in enumerate(theirs.levels)}
    recoded: Sequence[float | None] = [
        code_of.get(level_key(level)) if theirs.categorical else as_number(level)
        for level in ours.levels
    ]
    if not recoded or None in recoded:
        raise DataError(
            f"Column {ours.name!r} is {_described(theirs)} in the study, but {_described(ours)} in "
            "the selection. Declare it alike, on the same rows, in both."
        )
    return np.array(recoded, dtype=float)


def _described(column: Column) -> str:
    return f"one of {listed(column.levels)}" if column.categorical else "continuous"
