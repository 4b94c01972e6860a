"""What single cells mean: the spellings of a gap, of a number and of a level."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lcgl.data.answers import MOST_SCALE_NUMBERS, gives_no_answer, scale_order
from lcgl.data.notes import quoted
from lcgl.errors import DataError, nearest_hint

type MissingCodes = Mapping[Any, Any] | Iterable[Any] | str | float | None

GAP_SPELLINGS = ("", ".", "na", "n/a", "nan", "null", "#n/a", "<na>", "#null!")
_PLAIN_NUMBER = re.compile(
    r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity)", re.IGNORECASE
)


def plain(value: Any) -> Any:
    """Turn a NumPy scalar into a Python one, and a whole float into an integer."""
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def spells_gap(cell: object) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in GAP_SPELLINGS


def as_number(cell: object) -> float | None:
    """Return the number that a cell holds or spells, or None."""
    if isinstance(cell, str):
        return float(cell.strip()) if _PLAIN_NUMBER.fullmatch(cell.strip()) else None
    return float(cell) if isinstance(cell, Real | Decimal | np.bool_) else None


def level_key(cell: object) -> float | str:
    """Return what two spellings of one level share: their number, or their folded text."""
    number = as_number(cell)
    if number is not None:
        return number
    text = " ".join(unicodedata.normalize("NFKC", str(cell)).casefold().split())
    return {"true": 1.0, "false": 0.0}.get(text, text)


def mostly_numbers(numbers: np.ndarray, words: pd.Series) -> bool:
    """Whether these cells are a numeric column with stray words, rather than labels."""
    if not len(numbers):
        return False
    n_numbers, n_words = len(np.unique(numbers)), words.nunique()
    if n_numbers <= MOST_SCALE_NUMBERS and n_words <= MOST_SCALE_NUMBERS:
        keys = {level_key(word) for word in words.unique()}
        answers = [key for key in keys if not gives_no_answer(str(key))]
        # A word that many rows have is an answer, and no slip of the pen.
        is_common = words.value_counts().min() >= np.clip(0.02 * len(numbers), 5, 20)
        is_short_scale = n_numbers <= len(numbers) / 3 and (not answers or is_common)
        if is_short_scale or scale_order([*np.unique(numbers).tolist(), *answers]):
            return False
    return (len(numbers) > len(words) and n_numbers >= n_words) or n_numbers > 2 * max(n_words, 5)


def as_list(values: Any) -> list[Any]:
    """Accept one value where a list of them is expected."""
    if values is None:
        return []
    return [values] if isinstance(values, str) or not isinstance(values, Iterable) else [*values]


def codes_by_column(na_values: MissingCodes, names: Iterable[Any]) -> dict[Any, list[Any]]:
    """Spread the user's missing codes over the columns that they apply to."""
    if na_values is None:
        return {}
    if not isinstance(na_values, Mapping):
        return dict.fromkeys(names, as_list(na_values))
    known = list(names)
    for name in na_values:
        if name is not ... and name not in known:
            raise DataError(
                f"na_values names {quoted(name)}, which is not a column.{nearest_hint(name, known)}"
            )
    everywhere = as_list(na_values.get(...))
    return {name: as_list(na_values.get(name)) + everywhere for name in known}


def holds_code(cells: pd.Series, codes: list[Any]) -> np.ndarray:
    """Mark the cells that hold one of the codes, as a number or as text."""
    keys = {level_key(code) for code in codes}
    if cells.dtype.kind in "iuf":
        numbers = np.array([key for key in keys if isinstance(key, float)])
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        if cells.dtype.kind == "f" and getattr(cells.dtype, "itemsize", 8) == 4:
            numbers = numbers.astype(np.float32)
        return np.isin(values, numbers)
    positions, distinct = pd.factorize(cells)
    return np.array([*(level_key(cell) in keys for cell in distinct), False])[positions]


def blanked(cells: pd.Series, gaps: np.ndarray) -> pd.Series:
    """Make the marked cells missing, in the same dtype where that can hold a gap."""
    if not gaps.any():
        return cells
    kept = np.where(gaps, -1, np.arange(len(cells)))
    array = cells.array.take(kept, allow_fill=True)
    dtype = cells.dtype if cells.dtype == object else None
    return pd.Series(array, index=cells.index, name=cells.name, dtype=dtype)


def row_of(cells: pd.Series, position: int) -> str:
    """Name a row by its index label and, where the index counts the rows, by its number."""
    index = cells.index
    if isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1):
        return f"row {position + 1} (index {position})"
    return f"the row with index {quoted(index[position : position + 1].tolist()[0])}"
