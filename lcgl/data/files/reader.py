"""`read_table`: find a file's format, and hand it to the reader of that format."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from lcgl.data.cells import MissingCodes
from lcgl.data.encoding import Names, as_names
from lcgl.data.files import excel, r, statistical, text
from lcgl.data.files.request import Request
from lcgl.data.files.typed import read_parquet
from lcgl.data.limits import require_file_size
from lcgl.errors import DataError, nearest_hint
from lcgl.storage.atomic import PathLike

type Reader = Callable[[Path, Request], pd.DataFrame]

_TEXT_OPTIONS = ("decimal", "thousands", "separator", "encoding", "header_row")
_FORMATS: dict[str, tuple[Reader, tuple[str, ...]]] = {
    "text": (text.read, _TEXT_OPTIONS),
    "Excel": (excel.read, ("decimal", "thousands", "header_row", "sheet")),
    "Stata": (statistical.read_stata, ("encoding",)),
    "SPSS": (statistical.read_spss, ("encoding",)),
    "SAS": (statistical.read_sas, ("encoding",)),
    "SAS transport": (statistical.read_transport, ("encoding",)),
    "Parquet": (read_parquet, ()),
    "R": (r.read, ("encoding", "sheet")),
}
_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"HEADER RECORD*******": "SAS transport",
}
_SUFFIXES = {
    ".dta": "Stata",
    ".sav": "SPSS",
    ".zsav": "SPSS",
    ".sas7bdat": "SAS",
    ".xpt": "SAS transport",
    ".parquet": "Parquet",
    ".pq": "Parquet",
    ".rds": "R",
    ".rda": "R",
    ".rdata": "R",
}


def read_table(
    path: PathLike,
    *,
    columns: Names = None,
    na_values: MissingCodes = None,
    verbatim: Names = None,
    decimal: str | None = None,
    thousands: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a table from a CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or R file.

    The format, encoding, separator, header line and decimal mark are found from the file. Where
    it can be read in two ways, a `DataError` names the option that settles it. Value labels
    become categories, and the missing codes that the file declares become gaps.

    Parameters
    ----------
    path
        The file. Text may be compressed with gzip, bzip2 or xz.
    columns
        Read only these; faults in the others then do not matter.
    na_values
        More codes that mean missing: a list for every column, or a dict of lists by column, in
        which the key ``...`` stands for every column. An empty cell, NA, N/A, NaN, NULL, "." and
        #N/A are missing in any case.
    verbatim
        Columns to read as categories, exactly as written: "NA" and "01" stay levels.
    decimal, thousands
        The decimal mark ("." or ",") and the thousands separator.
    separator
        The character between cells.
    encoding
        Such as "cp1250". Text that is not Unicode is read as cp1252, with a warning.
    header_row
        The line that holds the column names, counted from 1.
    sheet
        The name of a sheet in a workbook, or of a data frame in an R file.

    Returns
    -------
    pandas.DataFrame
    """
    request = Request(
        columns=None if columns is None else as_names(columns),
        na_values=na_values,
        verbatim=as_names(verbatim),
        decimal=decimal,
        thousands=thousands,
        separator=separator,
        encoding=encoding,
        header_row=header_row,
        sheet=None if sheet is None else str(sheet),
    )
    file = _existing_file(path)
    try:
        name = _format_of(file)
        reader, options = _FORMATS[name]
        for option in (*_TEXT_OPTIONS, "sheet"):
            if getattr(request, option) is not None and option not in options:
                raise DataError(f"{option}= does not apply to {name} files. Leave it out.")
        table = reader(file, request)
    except OSError as error:
        raise DataError(f"Cannot read {str(path)!r}: {error.strerror or error}.") from error
    if not len(table):
        raise DataError(f"{file.name!r} has column names but no rows.")
    return table


def _existing_file(path: object) -> Path:
    try:
        file = Path(path).expanduser()  # type: ignore[arg-type]
        is_file = file.is_file()
    except (TypeError, OSError, RuntimeError):
        raise DataError(f"read_table takes the path of a file; got {path!r:.60}.") from None
    if not is_file and file.exists():
        raise DataError(f"{str(path)!r} is a folder or a stream. Give the name of a file.")
    if not is_file:
        beside = [each.name for each in file.parent.glob("*")] if file.parent.is_dir() else []
        raise DataError(f"There is no file {str(path)!r}.{nearest_hint(file.name, beside)}")
    return file


def _format_of(file: Path) -> str:
    """Go by the content where it tells, since exports are often misnamed."""
    require_file_size(file.name, file.stat().st_size)
    with file.open("rb") as opened:
        start = opened.read(32)
    if not start:
        raise DataError(f"{file.name!r} is empty.")
    marked = (name for signature, name in _SIGNATURES.items() if start.startswith(signature))
    return next(marked, _SUFFIXES.get(file.suffix.lower(), "text"))
