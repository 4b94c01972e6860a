"""Values that are probably not what they seem: codes for a gap, and identifiers."""

import re

import numpy as np

from lcgl.data.answers import gives_no_answer
from lcgl.data.cells import level_key, plain
from lcgl.data.columns import Column
from lcgl.data.notes import Notes, counted, listed

_RUNS_OF_NINES = [10.0**digits - below for digits in range(1, 10) for below in (1, 2, 3)]
_POSITIVE_CODES = [
    *_RUNS_OF_NINES,
    77,
    88,
    95,
    96,
    995,
    996,
    777,
    888,
    7777,
    8888,
    77777,
    88888,
    99.9,
    999.9,
    9999.9,
]
_CODES = np.unique([*_POSITIVE_CODES, *(-code for code in _POSITIVE_CODES), -1, -2, -3, -4, -5])
_IDENTIFIER = re.compile(
    r"(?i:(.*[ ._-])?(id|idx|index|seqn|rownames?|row|unnamed: 0|\.\.\.1))|.*[a-z]I[Dd]"
    r"|(?i:(case|p|pt|pat|patient|subj|subject|record|hh|person|study)(id|no|num))|(?i:id[ ._-].*)"
)
_FEWEST_ROWS = 20


def note_likely_codes(column: Column, values: np.ndarray, notes: Notes) -> None:
    """Warn of values such as -99 and 999 that stand apart from the rest of a column."""
    name, keys = column.name, [level_key(level) for level in column.levels]
    words = [
        level
        for level, key in zip(column.levels, keys, strict=True)
        if isinstance(key, str) and gives_no_answer(key)
    ]
    if words:
        notes.warn(
            f"In column {name!r}, {listed(words)} is kept as a level. If it means missing, "
            f"pass na_values={{{name!r}: {words!r}}}."
        )
    if column.categorical:
        numbers = np.array([key if isinstance(key, float) else np.nan for key in keys])
        if not np.isin(numbers, _CODES).any():
            return
        values = numbers[values[~np.isnan(values)].astype(np.intp)]
    observed = values[~np.isnan(values)]
    if codes := _likely_codes(observed):
        count = counted(int(np.isin(observed, codes).sum()), "row")
        notes.warn(
            f"Column {name!r} has {listed(map(plain, codes))} in {count}, which looks like a code "
            "for a missing value. It is used as it stands, unless declared with na_values=."
        )


def _likely_codes(observed: np.ndarray) -> list[float]:
    if not len(observed):
        return []
    within = _CODES[(observed.min() <= _CODES) & (observed.max() >= _CODES)]
    is_code = np.isin(observed, within)
    if not is_code.any() or is_code.all():
        return []
    candidates, counts = np.unique(observed[is_code], return_counts=True)
    others = np.unique(observed[~is_code])
    typical_count = np.sum(~is_code) / len(others)
    # A code next to the other values is one of them: 7 on a scale that reaches 6.
    low, high = others[0], others[-1]
    reach = max((high - low) / 4, 1.0)
    for code in candidates[candidates > high]:
        high = code if code - high <= reach else high
    for code in candidates[candidates < low][::-1]:
        low = code if low - code <= reach else low
    return [
        float(code)
        for code, count in zip(candidates, counts, strict=True)
        if (not low <= code <= high and (count > 1 or abs(code) > 9 or len(others) <= 5))
        or (code < 0 <= others[0] and others[-1] > 10 * (code > -7))
        or ((code < -9 or code > 99) and count >= max(5, 10 * typical_count))
    ]


def looks_like_identifier(column: Column, values: np.ndarray) -> bool:
    """Whether whole numbers count the rows, or are many and have the name of an identifier."""
    if not column.whole or len(values) < _FEWEST_ROWS:
        return False
    if _IDENTIFIER.fullmatch(column.name):
        most_differ = 0.99 if "index" in column.name.lower() else 0.1
        return len(np.unique(values)) > most_differ * len(values)
    # Rows that were set aside leave holes in a count.
    suspect = np.ptp(values) < 1.5 * len(values) or column.name.lower().endswith("id")
    return bool(suspect and len(np.unique(values)) == len(values))
