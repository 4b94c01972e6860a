"""From rows of cells, as a text file or a sheet holds them, to a table."""

from collections.abc import Iterator
from itertools import batched, chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lcgl.data import limits
from lcgl.data.files.bulk import Bulk
from lcgl.data.files.header import Row, column_names, header_position
from lcgl.data.files.numbers import EXACT, Marks, TextColumn
from lcgl.data.files.request import Request
from lcgl.data.files.typed import with_row_names
from lcgl.data.notes import counted, listed, quoted
from lcgl.errors import DataError, warn

_SAMPLE_ROWS = 200
_BATCH_ROWS = 256  # few enough to be gone before the garbage collector looks at them twice
_TOTALS = {"total", "totals", "total:", "grand total", "sum", "mean", "average"}


def table_from_rows(
    rows: Iterator[Row], request: Request, separator: str | None, bulk: Bulk | None = None
) -> pd.DataFrame:
    """Find the header, check the rows below it, and give every column its type."""
    if request.header_row is not None:
        rows = (row for row in rows if row[0] >= (request.header_row or 0))
    rows = _without_empty(rows)
    sample = list(islice(rows, _SAMPLE_ROWS))
    if not sample:
        raise DataError("The file has no rows, or none from header_row= on.")
    start = 0 if request.header_row else header_position(sample)
    if start:
        title = quoted(" ".join(sample[0][1]).replace(EXACT, "").strip())
        warn(
            f"The column names are taken from line {sample[start][0]}, and the text above it "
            f"({title}) is skipped. To change that, use header_row=."
        )
    header, sample = sample[start][1], sample[start + 1 :]
    names = column_names(header, sample)
    requested = request.wanted(names)
    wanted = sorted({0, *requested})
    texts = bulk.columns(sample[0][0], len(names), wanted) if bulk and sample else None
    if texts and _only_data(texts[0], header[0]):
        lines = np.arange(len(texts[0])) + sample[0][0]
    else:
        body = _without_total(_regular(chain(sample, rows), header, len(names)))
        lines, texts = _gather(body, wanted)
    marks = Marks.of_file(texts, [cells for _, cells in sample], request, separator)
    codes = request.codes(names)
    columns = {}
    for position, cells in zip(wanted, texts, strict=True):
        column = TextColumn(names[position] or f"column_{position + 1}", cells, lines)
        if position in requested if names[position] else column.has_content:
            own_codes = codes.get(names[position], [])
            columns[position] = column.typed(marks, own_codes, column.name in request.verbatim)
    return _assembled(columns, names, len(lines))


def _only_data(first_column: Any, heading: str) -> bool:
    """Whether no row can be a repeated header or a total."""
    if pc.any(pc.equal(pc.utf8_trim_whitespace(first_column), heading.strip())).as_py():
        return False
    return len(first_column) > 0 and first_column[-1].as_py().strip().lower() not in _TOTALS


def _without_empty(rows: Iterator[Row]) -> Iterator[Row]:
    skipped = []
    for row in rows:
        if any(map(str.strip, row[1])):
            yield row
        elif len(row[1]) > 1:
            skipped.append(row[0])
    if skipped:
        warn(f"Skipped {counted(len(skipped), 'empty row')}, first at line {skipped[0]}.")


def _regular(rows: Iterator[Row], header: list[str], width: int) -> Iterator[Row]:
    """Yield rows of the header's width; pass over repeated headers and the notes at the foot."""
    named = max((j + 1 for j, cell in enumerate(header) if cell.strip()), default=0)
    notes: list[Row] = []
    short: list[Row] = []
    ends_empty = False
    for row in rows:
        line, cells = row
        if cells == header:
            warn(f"Line {line} repeats the column names, and is skipped.")
            continue
        if width > 2 and not any(map(str.strip, cells[1:])) and " " in cells[0].strip():
            notes.append(row)
            continue
        if notes:
            raise DataError(
                f"Line {notes[0][0]} holds text ({quoted(notes[0][1][0])}) in the middle of the "
                "table. Remove it, and keep one table in a file."
            )
        if len(cells) == width:
            ends_empty = ends_empty or not cells[-1]
            yield row
            continue
        if any(map(str.strip, cells[width:])):
            raise _ragged(row, width)
        if len(cells) < named + width - len(header):
            short.append(row)
        yield line, (cells + [""] * width)[:width]
    # Some programs leave out every empty cell at the end of a row; none leaves out just one.
    if short and (ends_empty or len(short) == 1):
        raise _ragged(short[0], width)
    if short:
        warn(
            f"{len(short):,} rows, from line {short[0][0]}, end early. Their last cells are "
            "taken as missing."
        )
    if notes:
        warn(f"The text below the table, from line {notes[0][0]}, is skipped.")


def _without_total(rows: Iterator[Row]) -> Iterator[Row]:
    """Pass over a last row that starts with "Total", unless that is a level of the column."""
    last, totals = None, 0
    for row in rows:
        if last is not None:
            yield last
        last, totals = row, totals + (row[1][0].strip().lower() in _TOTALS)
    if last is not None and totals == 1 and last[1][0].strip().lower() in _TOTALS:
        warn(f"Line {last[0]} starts with {last[1][0].strip()!r}, and is skipped as a summary.")
    elif last is not None:
        yield last


def _ragged(row: Row, width: int) -> DataError:
    line, cells = row
    cause = "an unquoted separator in a cell" if len(cells) > width else "a lost cell or a cut file"
    return DataError(
        f"Line {line} has {counted(len(cells), 'cell')} where the header has {width}: look for "
        f"{cause}. If the header is misread, give separator= or header_row=."
    )


def _gather(rows: Iterator[Row], wanted: list[int]) -> tuple[np.ndarray, list[Any]]:
    """Keep the wanted columns as Arrow text, which takes a tenth of the memory of Python's."""
    lines: list[int] = []
    chunks: list[list[Any]] = [[] for _ in wanted]
    for batch in batched(rows, _BATCH_ROWS):
        numbers, cells = zip(*batch, strict=True)
        lines.extend(numbers)
        limits.require_file_cells(len(lines), len(wanted))
        columns = list(zip(*cells, strict=True))
        for chunk, position in zip(chunks, wanted, strict=True):
            chunk.append(pa.array(columns[position], pa.large_string()))
    empty = pa.array([], pa.large_string())
    return np.array(lines), [pa.concat_arrays([empty, *chunks.pop(0)]) for _ in wanted]


def _assembled(columns: dict[int, pd.Series], names: list[str], n_rows: int) -> pd.DataFrame:
    row_names = columns.pop(0) if not names[0] and 0 in columns else None
    if unnamed := [column.name for position, column in columns.items() if not names[position]]:
        warn(f"Columns without a name are called {listed(unnamed)}.")
    table = pd.concat(columns.values(), axis=1) if columns else pd.DataFrame(index=range(n_rows))
    if repeated := table.columns[table.columns.duplicated()].unique().tolist():
        warn(f"More than one column is named {listed(repeated)}. Rename them before using them.")
    return table if row_names is None else with_row_names(table, row_names)
