"""CSV files in which no text can become a spreadsheet formula."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from lcgl.storage.atomic import PathLike, atomic_path

# Spreadsheets skip leading white space, and some read the full-width signs as the plain ones.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def write_csv(
    frames: pd.DataFrame | Iterable[pd.DataFrame], path: PathLike, *, for_r: bool = False
) -> Path:
    """Write a table, or several with the same columns one below another, without the index.

    Text that a spreadsheet would run, such as ``=1+1``, gets a leading apostrophe. With `for_r`, a
    gap is NA: R's `read.csv` takes an empty cell of text for a level.
    """
    # The byte order mark is how Excel knows UTF-8.
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8-sig", newline="") as file,
    ):
        # Quoted text cannot be split into new cells where the separator is a semicolon.
        writer = csv.writer(file, quoting=csv.QUOTE_STRINGS)
        for position, frame in enumerate([frames] if isinstance(frames, pd.DataFrame) else frames):
            if position == 0:
                writer.writerow([_safe(str(name)) for name in frame.columns])
            columns = (_safe_cells(cells, _Gap() if for_r else None) for _, cells in frame.items())
            writer.writerows(zip(*columns, strict=True))
    return Path(path)


class _Gap:
    """No string, so that it is written without quotes."""

    def __str__(self) -> str:
        return "NA"


def _safe_cells(cells: pd.Series, gap: _Gap | None) -> list[Any]:
    values = cells.to_numpy(object, copy=True)
    values[cells.isna().to_numpy()] = gap
    if pd.api.types.is_numeric_dtype(cells.dtype):
        return values.tolist()
    return [_safe(value) for value in values]


def _safe(value: Any) -> Any:
    if value is None or isinstance(value, int | float | _Gap):
        return value
    text = str(value)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
