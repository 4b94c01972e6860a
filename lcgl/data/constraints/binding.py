"""Bind the declarations to a table: work out derived cells, and report the rows that disagree."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from lcgl.data.cells import level_key, row_of
from lcgl.data.columns import Column
from lcgl.data.constraints.declared import Declarations
from lcgl.data.constraints.system import SINGLE_PRECISION, Constraints
from lcgl.data.encoding import Declared, fill, stack
from lcgl.data.notes import Notes, QuietNotes, counted, listed, quoted
from lcgl.errors import DataError

type Encoded = tuple[Column, np.ndarray]

_NO_AND_YES = ([0.0, 1.0], ["no", "yes"], ["n", "y"])
_MOST_DECIMALS = 6


def bind(
    declarations: Declarations,
    table: pd.DataFrame,
    encoded: Mapping[str, Encoded],
    kinds: Declared,
    notes: Notes,
) -> tuple[Constraints, pd.DataFrame]:
    """Also return the table, with each derived cell whose parts are all observed filled in.

    `encoded` has the columns that the study has read already.
    """
    every = [
        _read_derived(table[name], declarations, kinds, notes)
        if name in declarations.derived
        else encoded.get(name) or kinds.infer(table[name], QuietNotes())
        for name in declarations.names
    ]
    columns, values = tuple(x for x, _ in every), stack([x for _, x in every], len(table))
    given = Constraints(declarations, columns, values, {})
    _require_sense(given)
    numbers, tolerances = given.numbers.copy(), {}
    for j, definition in given.definitions.items():
        cells, computed = table[columns[j].name], given.evaluate(definition, numbers)
        if j in given.conditions:
            holds = np.abs(given.evaluate(given.conditions[j], numbers)) > 0
            computed = np.where(holds, computed, np.nan)
        else:
            holds = np.ones(len(table), dtype=bool)
        has_parts = holds & ~np.isnan(numbers[:, definition.positions]).any(axis=1)
        _require_finite(cells, has_parts & ~np.isfinite(computed) & np.isnan(numbers[:, j]))
        text = declarations.derived[columns[j].name]
        tolerances[columns[j].name] = _compare(cells, text, numbers[:, j], computed, notes)
        if (is_new := np.isnan(numbers[:, j]) & np.isfinite(computed)).any():
            numbers[is_new, j] = computed[is_new]
            notes.append(
                f"Column {cells.name!r} is worked out from its parts in "
                f"{counted(is_new.sum(), 'row')}."
            )
    columns = tuple(replace(x, skippable=given.is_skippable(j)) for j, x in enumerate(columns))
    bound = Constraints(declarations, columns, given.as_codes(numbers), tolerances)
    _report_strays(bound, table, notes)
    _report_rules(bound, table, notes)
    derived = list(bound.definitions)
    table = table.assign(**{columns[j].name: _writable(table, columns[j]) for j in derived})
    at = [columns[j] for j in derived], bound.values[:, derived], np.isnan(values[:, derived])
    return bound, fill(table, *at)


def _read_derived(
    cells: pd.Series, declarations: Declarations, kinds: Declared, notes: Notes
) -> Encoded:
    name = str(cells.name)
    is_condition = declarations.parse(declarations.derived[name]).is_condition
    if kinds.kinds.get(name, "continuous") != "continuous" and not is_condition:
        raise DataError(f"The derived column {name!r} is a number. Do not list it as categorical.")
    column = Column(name, "binary", (0, 1)) if is_condition else Column(name, "continuous")
    if cells.isna().all():
        return column, np.full(len(cells), np.nan)
    if not is_condition:
        return column, Declared(continuous=[name]).infer(cells, notes)[1]
    column, codes = Declared(categorical=[name]).infer(cells, notes)
    keys = [level_key(level) for level in column.levels]
    if keys[::-1] in _NO_AND_YES:
        return replace(column, levels=column.levels[::-1]), 1 - codes
    if keys in ([0.0], [1.0]) and cells.dtype.kind in "iufb":
        return Column(name, "binary", (0, 1)), codes + float(keys[0])
    if keys not in _NO_AND_YES:
        raise DataError(
            f"Column {name!r} is derived from a condition, so it must hold 0 and 1, False and "
            f"True, or no and yes; it has {listed(column.levels)}. Recode it, or drop it from the "
            "table to have it worked out."
        )
    return column, codes


def _writable(table: pd.DataFrame, column: Column) -> pd.Series:
    """A derived number may be a fraction where the observed ones were rounded."""
    cells = table[column.name]
    if cells.isna().all():
        return pd.Series(np.nan, cells.index)
    is_integer = cells.dtype.kind in "iu" and cells.hasnans and not column.categorical
    return cells.astype("Float64") if is_integer else cells


def _require_sense(constraints: Constraints) -> None:
    """Refuse a level that a column lacks, arithmetic on labels, and a filter that is a number."""
    declared = constraints.declared
    for text in (*declared.applies.values(), *declared.derived.values(), *declared.rules):
        declared.parse(text).evaluate(constraints.columns, constraints.values[:1])
    for j, condition in constraints.conditions.items():
        name, holds = (
            constraints.columns[j].name,
            constraints.evaluate(condition, constraints.numbers),
        )
        if not np.isin(holds[~np.isnan(holds)], (0, 1)).all():
            raise DataError(
                f"In applies=, {quoted(declared.applies[name])} is no condition. Compare it with "
                "something, as in 'children > 0'."
            )
        if (holds == 0).any() and not (holds == 1).any() and j not in constraints.definitions:
            raise DataError(
                f"By applies=, {name!r} applies to nobody: {quoted(declared.applies[name])} is "
                "true in no row. State where the question was asked."
            )


def _require_finite(cells: pd.Series, wrong: np.ndarray) -> None:
    if wrong.any():
        raise DataError(
            f"The derived column {cells.name!r} has no finite value in {_where(cells, wrong)}. "
            "Correct its parts there, or declare their missing codes with na_values=."
        )


def _compare(
    cells: pd.Series, text: str, observed: np.ndarray, computed: np.ndarray, notes: Notes
) -> float:
    """Report the rows that differ from the definition by more than rounding; return how much."""
    seen, apart = observed[~np.isnan(observed)], np.abs(observed - computed)
    tolerance = SINGLE_PRECISION * (np.abs(seen).max(initial=0.0) or 1.0)
    if np.sum(apart > tolerance) > 0.1 * np.sum(apart >= 0) and len(np.unique(seen)) > 2:
        for places in range(_MOST_DECIMALS + 1):
            if np.mean(np.abs(seen - seen.round(places)) <= tolerance) > 0.9:
                tolerance += 0.5 * 10.0**-places
                break
    if (wrong := apart > tolerance).any():
        notes.warn(
            f"Column {cells.name!r} differs from {text} in {_where(cells, wrong)}, by up to "
            f"{apart[wrong].max():.3g}. Those values are kept. Check them, and the definition."
        )
    return float(tolerance)


def _report_strays(constraints: Constraints, table: pd.DataFrame, notes: Notes) -> None:
    """Warn of values in cells that do not apply."""
    for j in constraints.conditions:
        name, emptied = constraints.columns[j].name, constraints.numbers.copy()
        emptied[:, j] = np.nan
        strays = constraints.skipped_in(emptied)[:, j] & ~np.isnan(constraints.numbers[:, j])
        if strays.any():
            cells = table[name]
            notes.warn(
                f"Column {name!r} has a value where {constraints.declared.applies[name]} is not "
                f"true, in {_where(cells, strays)}: {listed(cells[strays].unique(), 3)}. Those "
                "values are kept and used. Empty the cells that only say 'does not apply'."
            )


def _report_rules(constraints: Constraints, table: pd.DataFrame, notes: Notes) -> None:
    for text in constraints.declared.rules:
        wrong = np.zeros(len(table), dtype=bool)
        for part in constraints.declared.parse(text).conjuncts():
            is_false = constraints.evaluate(part, constraints.numbers) == 0
            if (excess := part.excess()) and excess[1] == "==":
                apart = np.abs(constraints.evaluate(excess[0], constraints.numbers))
                is_false &= apart > constraints.rounding_of(part)
            wrong |= is_false
        if wrong.any():
            notes.warn(
                f"The rule {quoted(text)} is broken by the observed values of "
                f"{_where(table.iloc[:, 0], wrong)}. They are kept as they are."
            )


def _where(cells: pd.Series, marked: np.ndarray) -> str:
    return f"{counted(marked.sum(), 'row')}, first in {row_of(cells, int(marked.argmax()))}"
