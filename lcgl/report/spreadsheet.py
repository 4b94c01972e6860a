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


def write_csv(frames: pd.DataFrame | Iterable[pd.DataFrame], path: PathLike) -> Path:
    """Write a table, or several with the same columns one below another, without the index.

    Text that a spreadsheet would run, such as ``=1+1``, gets a leading apostrophe.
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
            writer.writerows(zip(*(_safe_cells(cells) for _, cells in frame.items()), strict=True))
    return Path(path)


def _safe_cells(cells: pd.Series) -> list[Any]:
    values = cells.to_numpy(object, copy=True)
    values[cells.isna().to_numpy()] = None
    if pd.api.types.is_numeric_dtype(cells.dtype):
        return values.tolist()
    return [_safe(value) for value in values]


def _safe(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    text = str(value)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
