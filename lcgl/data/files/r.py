"""R's rds and rda files. They are parsed as data, and no R code in them is run."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcgl.data import limits
from lcgl.data.cells import blanked, holds_code
from lcgl.data.files.request import Request
from lcgl.data.files.typed import choose_table, reading, tidied, with_row_names
from lcgl.data.files.unpacking import unpacked
from lcgl.errors import DataError, warn


@dataclass(frozen=True)
class _Frame:
    """A data frame as R stores it, left unconverted until it is known to be the one wanted."""

    vectors: Mapping[str, Any]
    attributes: Mapping[str, Any]


@dataclass(frozen=True)
class _Labelled:
    """A vector of the package haven, with value labels and perhaps missing codes."""

    values: Any
    attributes: Mapping[str, Any]


def read(file: Path, request: Request) -> pd.DataFrame:
    import rdata

    constructors: dict[str | bytes, Any] = {
        "data.frame": _Frame,
        "factor": lambda codes, attributes: _factor(codes, attributes, ordered=False),
        "ordered": lambda codes, attributes: _factor(codes, attributes, ordered=True),
        "haven_labelled": _Labelled,
        "Date": lambda days, _: pd.to_datetime(_series(days), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(_series(seconds), unit="s"),
        "integer64": lambda bits, _: _from_integer64(bits),
    }
    with reading(file, "R"), warnings.catch_warnings():
        # Of classes such as tbl_df, which fall back on data.frame.
        warnings.simplefilter("ignore", UserWarning)
        parsed = rdata.parser.parse_data(unpacked(file), extension=file.suffix.lower())
        encoding = request.encoding or parsed.extra.encoding or "utf-8"
        content = rdata.conversion.convert(parsed, constructors, default_encoding=encoding)
    objects = content if isinstance(content, Mapping) else {file.stem: content}
    frames = {str(name): each for name, each in objects.items() if isinstance(each, _Frame)}
    frame = frames[choose_table(file, "data frame", [*frames], request.sheet)]
    with reading(file, "R"):
        return _table(frame, request)


def _table(frame: _Frame, request: Request) -> pd.DataFrame:
    vectors = {str(name): vector for name, vector in frame.vectors.items()}
    if len(vectors) < len(frame.attributes["names"]):
        raise DataError("The data frame has columns with the same name. Rename them in R.")
    names = [*vectors]
    columns, labels = {}, {}
    for name in (names[position] for position in request.wanted(names)):
        vector = vectors[name]
        if isinstance(vector, _Labelled):
            columns[name], labels[name] = _from_haven(vector)
        elif isinstance(vector, _Frame | list | Mapping) or np.ndim(vector) != 1:
            warn(f"Column {name!r} is a list or a matrix, and is left out.")
        else:
            columns[name] = _series(vector)
    table = pd.DataFrame(columns)
    limits.require_file_cells(*table.shape)
    table = tidied(table, request, names, labels)
    row_names = frame.attributes["row.names"]
    # R stores the row names 1 to n as NA and -n.
    return table if np.ma.is_masked(row_names) else with_row_names(table, np.asarray(row_names))


def _series(vector: Any) -> pd.Series:
    if isinstance(vector, pd.Series | pd.Categorical):
        return pd.Series(vector)
    if not np.ma.is_masked(vector):
        values = np.asarray(vector)
        if values.dtype.kind == "f":  # R's NA is a signalling NaN, of which NumPy warns
            values = np.where(np.isnan(values), np.nan, values)
        return pd.Series(values, dtype="str" if values.dtype.kind in "OU" else None)
    gaps = np.ma.getmaskarray(vector)
    dtype = "boolean" if vector.dtype.kind == "b" else float
    return pd.Series(vector.data).astype(dtype).mask(gaps)


def _factor(codes: Any, attributes: Mapping[str, Any], ordered: bool) -> pd.Categorical:
    levels = pd.Series(attributes["levels"], dtype="str")
    # addNA makes a level of NA itself.
    code_of = np.array([-1, *np.where(levels.isna(), -1, levels.notna().cumsum() - 1)])
    codes = np.ma.filled(codes, 0) if np.ma.isMaskedArray(codes) else np.asarray(codes).clip(0)
    return pd.Categorical.from_codes(code_of[codes], levels.dropna().tolist(), ordered=ordered)


def _from_integer64(bits: np.ndarray) -> pd.Series:
    integers = pd.Series(np.asarray(bits, dtype=np.float64).view(np.int64))
    return blanked(integers, (integers == np.iinfo(np.int64).min).to_numpy())


def _from_haven(vector: _Labelled) -> tuple[pd.Series, dict[Any, str]]:
    cells, attributes = _series(vector.values), vector.attributes
    gaps = holds_code(cells, np.asarray(attributes.get("na_values", [])).tolist())
    if "na_range" in attributes:
        gaps = gaps | cells.between(*attributes["na_range"]).to_numpy()
    codes = attributes.get("labels", [])
    names = codes.coords[codes.dims[0]].to_numpy().tolist() if hasattr(codes, "coords") else []
    return blanked(cells, gaps), dict(zip(np.ravel(codes).tolist(), names, strict=False))
