"""Decide what kind of column a series is, and turn its cells into numbers."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcgl.data.answers import gives_no_answer, scale_order
from lcgl.data.cells import as_number, level_key, mostly_numbers, plain, row_of, spells_gap
from lcgl.data.columns import Column, Kind
from lcgl.data.limits import MAX_LEVELS
from lcgl.data.notes import Notes, counted, listed, quoted
from lcgl.errors import DataError

FEW_VALUES = 5
_LARGEST_MAGNITUDE = 1e100
_DATE = re.compile(
    r"\s*(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d|\d{4})"
    r"|\d\d?[- ]?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?(\d\d|\d{4}))"
    r"([ T]\d\d?:\d\d.*)?\s*",
    re.IGNORECASE,
)
# Ledgers write a negative number as (12.50) or 12.50-.
_FORMATTED_NUMBER = re.compile(
    r"\s*([-+$€£]{0,2}\s?\d[\d.,' ]*\s?[%€]?|\([$€£]?\d[\d.,' ]*\)|\d*[.,]\d+-)\s*"
)


class UnusableColumn(DataError):
    """A column that can be no covariate. If the user did not name it, it is left out."""

    def __init__(self, name: str, reason: str, cure: str) -> None:
        super().__init__(f"Column {name!r} {reason}. {cure}")
        self.parts = (name, reason, cure)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.parts


def infer(
    cells: pd.Series, notes: Notes, declared: Kind | None = None, order: Sequence[Any] = ()
) -> tuple[Column, np.ndarray]:
    """Describe a column and encode it: values or level codes, and NaN for a gap.

    `declared` overrides the inferred kind, and `order` lists an ordinal column's levels.
    """
    name = str(cells.name)
    if cells.dtype.kind in "mM" or isinstance(cells.dtype, pd.PeriodDtype):
        raise _dates(name)
    if cells.dtype.kind in "iuf":
        return _from_numbers(cells, cells.to_numpy(float, na_value=np.nan), declared, order)

    positions, distinct = distinct_cells(cells)
    is_factor = isinstance(cells.dtype, pd.CategoricalDtype)
    positions, distinct = _without_spelt_gaps(name, positions, distinct, is_factor, notes)
    if not distinct:
        raise _empty(name)
    if declared == "continuous" or not (is_factor or cells.dtype.kind == "b"):
        numbers = _numbers_in_text(cells, positions, distinct, declared)
        if numbers is not None:
            return _from_numbers(cells, numbers, declared, order)
    if declared is None and any(as_number(x) is None for x in distinct) and not _scale(distinct):
        _refuse_dates_and_identifiers(name, positions, distinct)
    if is_factor:
        declared = "ordinal" if cells.dtype.ordered else declared
        _note_unused(cells, notes)
    is_ordered = bool(order) or (is_factor and cells.dtype.ordered)
    if declared != "nominal" and not is_ordered and (order := _scale(distinct)):
        if declared is None:
            notes.append(f"Column {name!r} is taken as ordered: {listed(order, 12)}.")
        declared = "ordinal"
    if declared is None and not is_factor:
        _note_words_among_numbers(name, distinct, notes)
    if declared == "ordinal" and not order and not is_factor and len(distinct) > 2:
        raise DataError(
            f"The order of the levels of {name!r} ({listed(distinct)}) is not known. "
            f"Give it as ordinal={{{name!r}: [lowest, ..., highest]}}."
        )
    levels, codes = _merge_spellings(name, positions, distinct, notes)
    if not is_factor and not order:
        order = sorted(levels, key=lambda level: _natural_order(level_key(level)))
    return _categorical(name, levels, codes, declared, order)


def _scale(distinct: list[Any]) -> list[Any]:
    """The levels from lowest to highest if they are amounts, such as none, 1, 2 and 3+."""
    spellings = {level_key(cell): cell for cell in distinct[:MAX_LEVELS]}
    keys = [*spellings]
    return [spellings[keys[k]] for k in (len(keys) > 2 and scale_order(keys)) or ()]


def _note_words_among_numbers(name: str, distinct: list[Any], notes: Notes) -> None:
    words = [cell for cell in distinct if as_number(cell) is None]
    if len(distinct) >= max(2 * len(words), 4) and not all(
        gives_no_answer(str(level_key(x))) for x in words
    ):
        notes.warn(
            f"Column {name!r} has {listed(words)} among its numbers, so all are taken as unordered "
            "labels. Confirm that with categorical=, give an order with ordinal=, or declare "
            "missing codes with na_values=."
        )


def labels(cells: pd.Series) -> tuple[Column, np.ndarray]:
    """Encode identifiers of groups, of which there may be any number. Case matters in them."""
    positions, distinct = distinct_cells(cells)
    is_factor = isinstance(cells.dtype, pd.CategoricalDtype)
    trimmed = [cell.strip() if isinstance(cell, str) else plain(cell) for cell in distinct]
    levels = sorted(
        {cell for cell in trimmed if cell != "" and (is_factor or not spells_gap(cell))},
        key=lambda cell: (0, cell) if isinstance(cell, int | float) else (1, str(cell)),
    )
    code_of = {level: code for code, level in enumerate(levels)}
    codes = np.array([*(code_of.get(cell, np.nan) for cell in trimmed), np.nan])[positions]
    return Column(str(cells.name), "binary" if len(levels) == 2 else "nominal", (*levels,)), codes


def distinct_cells(cells: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Return each cell's position (-1 for a gap) in the list of distinct cells."""
    try:
        positions, distinct = pd.factorize(cells, sort=isinstance(cells.dtype, pd.CategoricalDtype))
    except (TypeError, NotImplementedError):
        raise UnusableColumn(
            str(cells.name), "holds lists or other compound values", "Give one value a cell."
        ) from None
    if cells.dtype.kind == "c":
        raise UnusableColumn(str(cells.name), "holds complex numbers", "Give real numbers.")
    return positions, distinct.tolist()


def _empty(name: str) -> DataError:
    return DataError(
        f"Column {name!r} is wholly missing: it has no observed value. Leave it out, or check "
        "how it was read."
    )


def _dates(name: str) -> UnusableColumn:
    return UnusableColumn(
        name, "holds dates or times", "Turn it into a number, such as an age or a year."
    )


def _without_spelt_gaps(
    name: str, positions: np.ndarray, distinct: list[Any], is_factor: bool, notes: Notes
) -> tuple[np.ndarray, list[Any]]:
    spelt = [cell for cell in distinct if spells_gap(cell)]
    if is_factor:
        # Someone chose these categories, and "NA" may be North America.
        if kept := [cell for cell in spelt if cell.strip()]:
            notes.warn(
                f"Column {name!r} has the category {listed(kept)}, which is kept as a level. "
                f"If it means missing, pass na_values={{{name!r}: {kept!r}}}."
            )
        spelt = [cell for cell in spelt if not cell.strip()]
    is_gap = np.array(
        [cell in spelt if isinstance(cell, str) else cell != cell for cell in distinct], dtype=bool
    )
    if not is_gap.any():
        return positions, distinct
    renumbered = np.append(np.where(is_gap, -1, np.cumsum(~is_gap) - 1), -1)[positions]
    if spelt:
        count = counted(int(np.sum(renumbered < 0) - np.sum(positions < 0)), "cell")
        notes.warn(f"In column {name!r}, {listed(spelt)} is taken as missing ({count}).")
    return renumbered, [cell for cell, gap in zip(distinct, is_gap, strict=True) if not gap]


def _note_unused(cells: pd.Series, notes: Notes) -> None:
    counts = cells.value_counts(sort=False)
    if unused := counts.index[counts == 0].tolist():
        notes.append(f"Column {cells.name!r} has unused levels, left out: {listed(unused)}.")


def _numbers_in_text(
    cells: pd.Series, positions: np.ndarray, distinct: list[Any], declared: Kind | None
) -> np.ndarray | None:
    """Read a column of objects as numbers; return None where it holds labels."""
    if declared != "continuous" and all(isinstance(cell, bool | np.bool_) for cell in distinct):
        return None
    numbers = [as_number(cell) for cell in distinct]
    is_word = np.array([number is None for number in numbers])
    if not is_word.any():
        return np.array([*numbers, np.nan])[positions]
    if declared not in (None, "continuous"):
        return None
    in_words = np.append(is_word, False)[positions]
    words = [cell for cell, word in zip(distinct, is_word, strict=True) if word]
    if all(_is_date(word) for word in words):
        raise _dates(str(cells.name))
    first = int(in_words.argmax())
    where = f"{quoted(distinct[positions[first]])} in {row_of(cells, first)}"
    if all(isinstance(word, str) and _FORMATTED_NUMBER.fullmatch(word) for word in words):
        raise DataError(
            f"Column {cells.name!r} holds numbers written as text, such as {where}. Make them "
            "plain numbers (lcgl.read_table takes decimal= and thousands=), or list the column "
            "in categorical=."
        )
    read = np.array([*numbers, None], dtype=float)[positions]
    if declared or mostly_numbers(read[~np.isnan(read)], cells[in_words]):
        n_cells = int(in_words.sum())
        others = f" ({n_cells:,} such cells in all: {listed(words, 3)})" if n_cells > 1 else ""
        raise DataError(
            f"Column {cells.name!r} is numeric but for {where}{others}. Correct it, declare it "
            "missing with na_values=, or list the column in categorical=."
        )
    return None


def _is_date(cell: object) -> bool:
    if isinstance(cell, str):
        return _DATE.fullmatch(cell) is not None
    return isinstance(cell, datetime.date | datetime.time | datetime.timedelta)


def _refuse_dates_and_identifiers(name: str, positions: np.ndarray, distinct: list[Any]) -> None:
    if 2 * sum(map(_is_date, distinct[:100])) > len(distinct[:100]):
        raise _dates(name)
    observed = int(np.sum(positions >= 0))
    if len(distinct) > max(observed / 2, 2 * FEW_VALUES):
        raise UnusableColumn(
            name,
            f"looks like an identifier or free text ({len(distinct):,} different values in "
            f"{observed:,} rows)",
            "Leave it out of covariates=, or group its values.",
        )


def _from_numbers(
    cells: pd.Series, numbers: np.ndarray, declared: Kind | None, order: Sequence[Any]
) -> tuple[Column, np.ndarray]:
    name = str(cells.name)
    observed = numbers[~np.isnan(numbers)]
    if not len(observed):
        raise _empty(name)
    require_finite(cells, numbers)
    whole = bool((observed == np.rint(observed)).all())
    if declared == "continuous" or (declared is None and not _looks_categorical(observed, whole)):
        return Column(name, "continuous", whole=whole), numbers
    levels = np.unique(observed)
    _require_few_levels(name, len(levels))
    codes = np.where(np.isnan(numbers), -1, np.searchsorted(levels, numbers))
    return _categorical(name, [plain(level) for level in levels], codes, declared, order)


def require_finite(cells: pd.Series, numbers: np.ndarray) -> None:
    """Refuse infinities, and numbers so large that their squares would be infinite."""
    too_large = np.abs(numbers) > _LARGEST_MAGNITUDE
    if too_large.any():
        first = int(too_large.argmax())
        what = "an infinite value" if np.isinf(numbers[first]) else "an impossibly large value"
        raise DataError(
            f"Column {cells.name!r} has {what} ({numbers[first]:g}) in {row_of(cells, first)}. "
            "Correct it, or declare it missing with na_values=."
        )


def _looks_categorical(observed: np.ndarray, whole: bool) -> bool:
    most = FEW_VALUES if whole else 2
    if len(np.unique(observed[:100])) > most:
        return False
    values, counts = np.unique(observed, return_counts=True)
    if len(values) <= 2:
        return True
    tails_off_from_zero = (
        len(values) > 3
        and values[0] == 0
        and (np.diff(counts[1:]) <= 0).all()
        and counts[-1] < 0.02 * len(observed)
    )
    return len(values) <= min(most, len(observed) // 2) and not tails_off_from_zero


def _merge_spellings(
    name: str, positions: np.ndarray, distinct: list[Any], notes: Notes
) -> tuple[list[Any], np.ndarray]:
    """Make one level of cells that differ in case or spacing, under the commonest spelling."""
    counts = np.bincount(positions[positions >= 0], minlength=len(distinct))
    spellings: dict[float | str, list[int]] = {}
    for position, cell in enumerate(distinct):
        spellings.setdefault(level_key(cell), []).append(position)
    _require_few_levels(name, len(spellings))
    levels, merged = [], []
    code_of = np.full(len(distinct) + 1, -1)
    for code, group in enumerate(spellings.values()):
        code_of[group] = code
        level = distinct[min(group, key=lambda each: (-counts[each], str(distinct[each])))]
        levels.append(level if isinstance(level, str | int | float) else str(level))
        if len(group) > 1:
            merged.append(f"{listed(distinct[each] for each in group)} as {quoted(level)}")
    if merged:
        notes.warn(
            f"In column {name!r}, levels that differ only in case or spacing are merged: "
            f"{'; '.join(merged[:4])}{'; and more' * (len(merged) > 4)}."
        )
    return levels, code_of[positions]


def _natural_order(key: float | str) -> tuple[bool, float | str]:
    return isinstance(key, str), key


def _require_few_levels(name: str, count: int) -> None:
    if count > MAX_LEVELS:
        raise UnusableColumn(
            name,
            f"has {count:,} levels, past the limit of {MAX_LEVELS}",
            "Group its levels, list it in continuous= if it is a number, or leave it out of "
            "covariates=. clusters= and exact= take any number of levels.",
        )


def _categorical(
    name: str, levels: list[Any], codes: np.ndarray, declared: Kind | None, order: Sequence[Any]
) -> tuple[Column, np.ndarray]:
    ranks = np.arange(len(levels))
    if order:
        rank_of = {level_key(level): rank for rank, level in enumerate(order)}
        if unranked := [level for level in levels if level_key(level) not in rank_of]:
            raise DataError(f"The order given for {name!r} lacks {listed(unranked)}. Add it.")
        ranks = np.argsort(np.argsort([rank_of[level_key(level)] for level in levels]))
    kind: Kind = "binary" if len(levels) == 2 else "ordinal" if declared == "ordinal" else "nominal"
    ordered = tuple(levels[position] for position in np.argsort(ranks))
    return Column(name, kind, ordered), np.append(ranks, np.nan)[codes]
