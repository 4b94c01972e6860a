"""What the formats that store their own types have in common."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcgl.data import limits
from lcgl.data.cells import blanked, holds_code, plain
from lcgl.data.files.request import Request
from lcgl.data.notes import listed
from lcgl.errors import DataError, LcglWarning, nearest_hint, warn


@contextmanager
def reading(file: Path, format_name: str) -> Iterator[None]:
    """Blame the file for a reader's failure: each library has exceptions of its own."""
    try:
        yield
    except (DataError, LcglWarning, MemoryError, ImportError, PermissionError):
        raise
    except Exception as error:
        raise DataError(
            f"{file.name!r} cannot be read as {format_name} data ({error!s:.150}). "
            "It may be damaged, protected or in another format: export it again."
        ) from error


def choose_table(file: Path, noun: str, names: Sequence[str], chosen: str | None) -> str:
    """Return the chosen sheet or data frame; by default the first, saying if there are more."""
    if not names:
        raise DataError(f"{file.name!r} holds no {noun} with data.")
    if chosen is not None and chosen not in names:
        raise DataError(
            f"{file.name!r} has no {noun} {chosen!r}; it has {listed(names)}."
            f"{nearest_hint(chosen, names)}"
        )
    if chosen is None and len(names) > 1:
        warn(f"Reading the {noun} {names[0]!r}. For {listed(names[1:])}, use sheet=.")
    return chosen or names[0]


def read_parquet(file: Path, request: Request) -> pd.DataFrame:
    import pyarrow.parquet as pq

    with reading(file, "Parquet"), pq.ParquetFile(file) as parquet:
        names = parquet.schema_arrow.names
        wanted = [names[position] for position in request.wanted(names)]
        limits.require_file_cells(parquet.metadata.num_rows, len(wanted))
        table = parquet.read(wanted, use_pandas_metadata=True).to_pandas()
    return tidied(table, request, names)


def tidied(
    table: pd.DataFrame,
    request: Request,
    names: Sequence[Any] | None = None,
    labels: Mapping[str, Mapping[Any, str]] | None = None,
) -> pd.DataFrame:
    """Apply the request and the value labels. `names` are the file's, if not all were read."""
    names = [*table.columns] if names is None else names
    request.wanted(names)
    codes = request.codes(names)
    table = table[[n for n in table.columns if request.columns is None or n in request.columns]]
    for name in table.columns:
        cells = _without(table[name], codes.get(name, []))
        if labels and labels.get(name):
            cells = _without(labelled(cells, labels[name]), codes.get(name, []))
        if isinstance(cells.dtype, pd.StringDtype):
            cells = cells.mask(cells.str.strip().eq("").fillna(False))
        table[name] = cells.astype("category") if name in request.verbatim else cells
    return table


def _without(cells: pd.Series, codes: list[Any]) -> pd.Series:
    return blanked(cells, holds_code(cells, codes)) if codes else cells


def labelled(cells: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Turn codes into categories, in the order of the codes, if most of them have a label."""
    positions, codes = pd.factorize(cells, sort=True)
    named = {plain(code): labels[code].strip() for code in codes if labels.get(code, "").strip()}
    if 2 * len(named) <= len(codes):
        if named:
            pairs = listed(f"{code} = {label}" for code, label in named.items())
            warn(
                f"Column {cells.name!r} stays numeric, since only some of its values have a "
                f"label: {pairs}. If those mean missing, declare them with na_values=."
            )
        return cells
    words = [named.get(plain(code), str(plain(code))) for code in codes]
    folded = [word.casefold() for word in words]
    # Two codes with one label stay two levels.
    categories = [
        word if folded.count(word.casefold()) == 1 else f"{word} ({plain(code)})"
        for word, code in zip(words, codes, strict=True)
    ]
    return pd.Series(pd.Categorical.from_codes(positions, categories), cells.index, name=cells.name)


def with_row_names(table: pd.DataFrame, row_names: Any) -> pd.DataFrame:
    """Make row names the index, unless they only count the rows."""
    index = pd.Index(row_names).rename(None)
    counts = np.arange(len(index))
    if index.dtype.kind in "iu" and ((index == counts).all() or (index == counts + 1).all()):
        return table.reset_index(drop=True)
    return table.set_axis(index)
