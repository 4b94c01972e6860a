"""Give a column of text its type, and never guess at a number that can be read in two ways."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lcgl.data.cells import GAP_SPELLINGS, holds_code, level_key, mostly_numbers
from lcgl.data.files.request import Request
from lcgl.data.notes import counted, quoted
from lcgl.errors import DataError, warn

_OTHER_MARK = {".": ",", ",": "."}
_PADDING = " \t\r\n\xa0\u202f\u2009\u3000\ufeff\u200b"
_SPACERS = "[ '\xa0\u202f\u2009\u2019]"
_EVIDENCE_ROWS = 2_000
_UNIT = "[$€£¥%]"
_WITH_UNIT = rf"^([+-]?)(?:{_UNIT}{_SPACERS}?(.*\d)|(.*\d){_SPACERS}?{_UNIT})$"


def _pattern(decimal: str) -> str:
    """Numbers with this decimal mark, grouped in threes (or in India's twos) or not at all."""
    grouped = "|".join(
        rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"
        for mark in (f"[{_OTHER_MARK[decimal]}]", _SPACERS)
    )
    digits = rf"(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    return rf"(?i)^[+-]?(?:{digits}|inf|infinity)$"


def _matches(cells: Any, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(cells, pattern), dtype=bool)


def _marks_shown(cells: Any) -> dict[str, int]:
    """Count the cells that are a number with one decimal mark and none with the other."""
    dot, comma = _matches(cells, _pattern(".")), _matches(cells, _pattern(","))
    counts = {".": int(np.sum(dot & ~comma)), ",": int(np.sum(comma & ~dot))}
    return {mark: count for mark, count in counts.items() if count}


@dataclass(frozen=True)
class Marks:
    """What is known of a file's decimal mark: the user's word, and what the numbers show."""

    given: str | None
    shown: frozenset[str]
    separator: str | None

    @classmethod
    def of_file(
        cls, columns: list[Any], sample: list[list[str]], request: Request, separator: str | None
    ) -> "Marks":
        sampled = pa.array([cell for cells in sample for cell in cells], pa.large_string())
        shown = {
            mark
            for cells in (sampled, *(column[:_EVIDENCE_ROWS] for column in columns))
            for mark in _marks_shown(pc.utf8_trim(cells, _PADDING))
        }
        return cls(request.decimal_mark, frozenset(shown), separator)


EXACT = "\0"
"""Goes before a number that a spreadsheet stored as a number, so that no mark is in doubt."""


class TextColumn:
    """The cells of one column, and the line of the file that each came from."""

    def __init__(self, name: str, cells: Any, lines: np.ndarray) -> None:
        self.name, self._lines = name, lines
        self._exact = np.asarray(pc.starts_with(cells, EXACT), dtype=bool)
        self._cells = pc.utf8_trim(cells, _PADDING + EXACT)
        self._is_empty = np.asarray(pc.equal(self._cells, ""), dtype=bool)

    @property
    def has_content(self) -> bool:
        return not self._is_empty.all()

    def typed(self, marks: Marks, codes: list[Any], verbatim: bool) -> pd.Series:
        """Return numbers, booleans or text, with the gaps and the user's codes made missing."""
        text = pd.Series(pd.array(self._cells, dtype="str"), name=self.name)
        lowered = pc.ascii_lower(self._cells)
        gaps = (
            self._is_empty if verbatim else np.asarray(pc.is_in(lowered, pa.array(GAP_SPELLINGS)))
        )
        if verbatim:
            return text.mask(gaps | holds_code(text, codes)).astype("category")
        if words := [str(code).strip().lower() for code in codes]:
            gaps = gaps | np.asarray(pc.is_in(pc.utf8_lower(self._cells), pa.array(words)))
        is_true = np.asarray(pc.equal(lowered, "true"))
        if not gaps.all() and (gaps | is_true | np.asarray(pc.equal(lowered, "false"))).all():
            truth = pd.Series(is_true, name=self.name)
            return truth.astype("boolean").mask(gaps) if gaps.any() else truth

        numbers = self._numbers(gaps, marks)
        gaps = gaps | np.isin(
            numbers, [key for key in map(level_key, codes) if isinstance(key, float)]
        )
        is_word = np.isnan(numbers) & ~gaps
        if not is_word.any():
            return self._numeric(np.where(gaps, np.nan, numbers))
        is_number = ~is_word & ~gaps
        if not mostly_numbers(numbers[is_number], text[is_word]):
            return text.mask(gaps)
        first = int(is_word.argmax())
        warn(
            f"Column {self.name!r} is numeric but for {counted(int(is_word.sum()), 'cell')}: "
            f"{self._cell_at(first)} (row {first + 1}). Correct it, or declare it missing with "
            "na_values=."
        )
        return text.astype(object).mask(is_number, pd.Series(numbers)).mask(gaps)

    def _cell_at(self, position: int) -> str:
        return f"{quoted(self._cells[position].as_py())} in line {self._lines[position]}"

    def _numeric(self, numbers: np.ndarray) -> pd.Series:
        is_whole = bool((np.isfinite(numbers) & (numbers == np.rint(numbers))).all())
        if is_whole and (np.abs(numbers) >= 2**53).any():
            is_whole = False
            if _matches(self._cells, r"^-?\d{1,18}$").all():
                # Not by way of floats, which would round a long identifier.
                return pd.Series(np.array(pc.cast(self._cells, pa.int64())), name=self.name)
        return pd.Series(numbers.astype(np.int64) if is_whole else numbers, name=self.name)

    def _numbers(self, gaps: np.ndarray, marks: Marks) -> np.ndarray:
        """Return each cell's number, or NaN."""
        if marks.given != "," and self._plainly_written():
            # Most columns are, and a cast is many times quicker than the patterns below.
            with suppress(pa.ArrowInvalid):
                return _parsed(self._cells, ~gaps)
        numbers = _parsed(self._cells, self._exact & ~gaps)
        written = ~gaps & ~self._exact & _matches(self._cells, r"(?i)\d|inf")
        if not written.any():
            return numbers
        cells = self._without_unit(pc.replace_substring(self._cells, "\u2212", "-"), written)
        decimal = marks.given or self._decimal_mark(cells, written, marks)
        is_number = written & _matches(cells, _pattern(decimal))
        bare = pc.replace_substring_regex(cells, f"{_SPACERS}|[{_OTHER_MARK[decimal]}]", "")
        return np.fmax(numbers, _parsed(pc.replace_substring(bare, ",", "."), is_number))

    def _plainly_written(self) -> bool:
        """Whether a point, if there is one, is beyond doubt the decimal mark."""
        has_point = pc.any(pc.match_substring(self._cells, ".")).as_py()
        return not has_point or "." in _marks_shown(self._cells[:_EVIDENCE_ROWS])

    def _without_unit(self, cells: Any, written: np.ndarray) -> Any:
        """Drop a currency or percent sign, if it is the same on every number."""
        if self._exact.any() or not _matches(cells, _WITH_UNIT)[written].all():
            return cells
        units = pc.unique(pc.replace_substring_regex(cells.filter(written), f"[^{_UNIT[1:]}", ""))
        bare = pc.replace_substring_regex(cells, _WITH_UNIT, r"\1\2\3")
        if len(units) > 1 or not _matches(bare, r"^[+-]?[\d.,]")[written].all():
            return cells
        warn(f"In column {self.name!r}, the sign {units[0].as_py()} is dropped from the numbers.")
        return bare

    def _decimal_mark(self, cells: Any, written: np.ndarray, marks: Marks) -> str:
        shown = _marks_shown(cells.filter(written))
        either_way = written & _matches(cells, r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$")
        if not either_way.any():
            decimal = max(shown, key=shown.__getitem__, default=".")
            if [*shown] == [","] and "." in marks.shown:
                first = int(np.argmax(written & _matches(cells, ",")))
                warn(
                    f"Column {self.name!r} is read with a decimal comma ({self._cell_at(first)}), "
                    "though other columns have a decimal point."
                )
            return decimal

        first = int(either_way.argmax())
        mark = "," if "," in cells[first].as_py() else "."
        evidence = {max(shown, key=shown.__getitem__)} if shown else set(marks.shown)
        # With commas between cells, a point is a decimal point, unless 950 stands beside 1.200.
        beside_hundreds = (written & _matches(cells, r"^[+-]?[1-9]\d\d$")).any()
        if not shown and mark == "." and marks.separator == "," and "," not in marks.shown:
            evidence = evidence if beside_hundreds else {"."}
        if len(evidence) != 1:
            raise DataError(
                f"Column {self.name!r} has {self._cell_at(first)}, in which {mark!r} may be a "
                "decimal mark or a thousands separator. Say which with decimal= or thousands=."
            )
        (decimal,) = evidence
        grouping = _OTHER_MARK[decimal]
        grouped = either_way & _matches(cells, f"[{grouping}]")
        if grouped.any() and not _matches(cells, rf"[{grouping}]\d{{3}}[.,]").any():
            warn(
                f"In column {self.name!r}, {grouping!r} is read as a thousands separator "
                f"({self._cell_at(int(grouped.argmax()))}), since other numbers have the decimal "
                f"mark {decimal!r}. To change that, use decimal=."
            )
        return decimal


def _parsed(cells: Any, chosen: np.ndarray) -> np.ndarray:
    numbers = np.full(len(cells), np.nan)
    numbers[chosen] = np.asarray(pc.cast(cells.filter(chosen), pa.float64()))
    return numbers
