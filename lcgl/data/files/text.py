"""From the bytes of a delimited text file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from lcgl.data import limits
from lcgl.data.files.bulk import Bulk
from lcgl.data.files.grid import table_from_rows
from lcgl.data.files.header import Row
from lcgl.data.files.request import Request
from lcgl.data.files.unpacking import unpacked
from lcgl.errors import DataError, warn

# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# In order of preference: a comma is the likeliest to stand inside a cell.
_SEPARATORS = "\t;|,"
_CONTROL = re.compile("[\x01-\x08\x0e-\x1a]")
_SAMPLE_LINES = 200
_BLOCK = 1 << 24


def read(file: Path, request: Request) -> pd.DataFrame:
    # Programs from the days of DOS end a file with Ctrl-Z.
    content = unpacked(file).removesuffix(b"\n\x1a")
    encoding = _encoding(file.name, content, request.encoding)
    limits.require_rows(content.count(b"\n") - _SAMPLE_LINES)
    decoded = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
    # Exports of fixed width pad their text with NUL.
    lines = (line.replace("\0", "") for line in decoded)
    sample = [line.lstrip("\ufeff") for line in islice(lines, _SAMPLE_LINES)]
    _require_text(file.name, "".join(sample))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0]) if sample else None
    if declared:
        sample[0] = "\n"
    separator = request.separator or (declared[1] if declared else _separator(sample))
    bulk = Bulk(content, separator) if encoding == "utf-8" else None
    return table_from_rows(_rows(chain(sample, lines), separator), request, separator, bulk)


def _encoding(name: str, content: bytes, given: str | None) -> str:
    encoding = given or _marked_encoding(content) or "utf-8"
    fault = _first_fault(content, encoding)
    if fault is None:
        return encoding
    line = content.count(b"\n", 0, fault) + 1
    is_mixed = _mostly_utf8(content[: fault + _BLOCK])
    if given or encoding != "utf-8" or is_mixed or _first_fault(content, "cp1252") is not None:
        _require_text(name, content[:1000].decode(encoding, "replace"))
        raise DataError(
            f"Line {line} of {name!r} is not valid {encoding}. Give the file's encoding with "
            "encoding=, or save it as UTF-8."
        )
    _require_text(name, content[:1000].decode("cp1252"))
    example = content[max(fault - 8, 0) : fault + 8].decode("cp1252")
    warn(
        f"{name!r} is not UTF-8, so it is read as Windows-1252: line {line} has {example!r}. "
        "If that is garbled, give the code page with encoding=."
    )
    return "cp1252"


def _mostly_utf8(content: bytes) -> bool:
    """Whether the bytes that are not UTF-8 are strays, which no code page would explain."""
    text = content.decode("utf-8", "replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by a zero in every other byte.
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _first_fault(content: bytes, encoding: str) -> int | None:
    try:
        content.decode(encoding)
    except UnicodeError as error:
        return getattr(error, "start", 0)
    except (LookupError, TypeError):
        raise DataError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    return None


def _require_text(name: str, sample: str) -> None:
    if len(_CONTROL.findall(sample)) > len(sample) / 100 or sample.startswith("%PDF"):
        raise DataError(
            f"{name!r} is not text, and its ending names no other format that lcgl reads "
            "(.xlsx, .dta, .sav, .sas7bdat, .xpt, .parquet, .rds, .rda)."
        )
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|\[?\s*\{\s*\")", sample, re.IGNORECASE):
        raise DataError(f"{name!r} holds HTML, XML or JSON, not a table. Export it as CSV.")


def _separator(sample: list[str]) -> str:
    """Choose the character that cuts most lines into the same number of cells."""

    def regular_lines(separator: str) -> int:
        widths = Counter(len(cells) for _, cells in _rows(sample, separator, check=False) if cells)
        width, count = (widths.most_common(1) or [(1, 0)])[0]
        return count if width > 1 else 0

    best = max(_SEPARATORS, key=regular_lines)
    if regular_lines(best):
        return best
    # R's write.table separates by spaces.
    return " " if regular_lines(" ") >= max(len(sample) - 1, 2) else ","


def _rows(lines: Iterable[str], separator: str, check: bool = True) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if check and reader.line_num > line and _swallowed_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if check:
            raise DataError(
                f'A quotation mark (") that opens in line {line} is not closed, or its cell is '
                "too long. Correct that line."
            ) from None


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines looks like rows of the table, and not like prose."""
    return any(
        line.count(separator) >= max(len(cells) - 1, 1) and line.count(f"{separator} ") == 0
        for cell in cells
        for line in cell.splitlines()[1:]
    )
