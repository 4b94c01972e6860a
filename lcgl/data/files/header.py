"""Find the line of column names among a file's first rows."""

import re
import unicodedata

import numpy as np

from lcgl.data.files.numbers import EXACT
from lcgl.errors import DataError, warn

type Row = tuple[int, list[str]]
"""A line number and the cells that start on that line."""

_INVISIBLE = re.compile(f"[{EXACT}\ufeff\u200b-\u200f]")
_LOOKS_NUMERIC = re.compile(rf"{EXACT}?[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")


def header_position(sample: list[Row]) -> int:
    """The first row that names most columns, unless a fuller row of words comes straight after."""
    rows = [cells for _, cells in sample]
    width = int(np.percentile([_filled(cells) for cells in rows], 75, method="lower"))
    # Row names have no name above them.
    named = [_filled(cells) + (len(cells) == 2 and not cells[0].strip()) for cells in rows]
    position = next(j for j, count in enumerate(named) if 2 * count > width)
    for later in range(position + 1, min(position + 20, len(rows) - 1)):
        if _has_number(rows[later]) and 2 * named[later] > width:
            break
        is_fuller = named[later] > named[position]
        if is_fuller and not _has_number(rows[later]) and _has_number(rows[later + 1]):
            position = later
    line, cells = sample[position]
    if all(_LOOKS_NUMERIC.fullmatch(cell.strip()) for cell in cells if cell.strip()):
        raise DataError(
            f"Line {line} holds numbers where the column names should be. Add a line of names "
            "above it or, if those are the names, say so with header_row=."
        )
    return position


def column_names(header: list[str], sample: list[Row]) -> list[str]:
    """Return the names, with "" for a column that has none."""
    names = [" ".join(_INVISIBLE.sub("", cell).split("\n")).strip() for cell in header]
    names = [unicodedata.normalize("NFC", name) for name in names]
    rows = [cells for _, cells in sample]
    # R's write.table gives the row names no cell in the header. A separator at the end of every
    # row also makes the rows longer, but leaves their last cell empty.
    if sum(len(cells) == len(names) + 1 for cells in rows) > 0.9 * len(rows):
        if all(not cells[-1].strip() for cells in rows):
            return names
        if len({cells[0] for cells in rows}) == len(rows):
            if [cells[0].strip() for cells in rows] != [str(j + 1) for j in range(len(rows))]:
                warn(
                    "The header has one name fewer than the rows have cells, so the first "
                    "column is taken as row names, as in R. If a name is lacking, add it."
                )
            return ["", *names]
    return names


def _filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _has_number(cells: list[str]) -> bool:
    return any(_LOOKS_NUMERIC.fullmatch(cell.strip()) for cell in cells)
