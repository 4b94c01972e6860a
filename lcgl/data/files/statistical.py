"""Stata, SPSS and SAS files, through ReadStat, which makes every declared missing code a gap."""

from pathlib import Path
from typing import Any

import pandas as pd

from lcgl.data import limits
from lcgl.data.files.request import Request
from lcgl.data.files.typed import reading, tidied


def read_stata(file: Path, request: Request) -> pd.DataFrame:
    return _read(file, request, "Stata", "read_dta")


def read_spss(file: Path, request: Request) -> pd.DataFrame:
    return _read(file, request, "SPSS", "read_sav")


def read_transport(file: Path, request: Request) -> pd.DataFrame:
    return _read(file, request, "SAS transport", "read_xport")


def read_sas(file: Path, request: Request) -> pd.DataFrame:
    return _read(file, request, "SAS", "read_sas7bdat")


def _read(file: Path, request: Request, format_name: str, function: str) -> pd.DataFrame:
    import pyreadstat

    read = getattr(pyreadstat, function)
    with reading(file, format_name):
        _, about = read(file, metadataonly=True, encoding=request.encoding)
        names = about.column_names
        wanted = [names[position] for position in request.wanted(names)]
        limits.require_file_cells(about.number_rows or 0, len(wanted))
        table, about = read(file, usecols=wanted, encoding=request.encoding)
    labels = about.variable_value_labels
    if format_name.startswith("SAS"):
        labels = _catalog_labels(file, about.variable_to_label, request.encoding)
    for name in table.columns[table.dtypes == "object"]:
        table[name] = _without_objects(table[name])
    table = tidied(table, request, names, labels)
    for name in table.select_dtypes("category"):
        if about.variable_measure.get(name) == "ordinal":
            table[name] = table[name].cat.as_ordered()
    return table


def _without_objects(cells: pd.Series) -> pd.Series:
    """ReadStat gives an integer column that has gaps as Python objects."""
    kind = pd.api.types.infer_dtype(cells, skipna=True)
    is_numeric = kind in ("integer", "floating", "mixed-integer-float", "integer-na", "empty")
    return cells.astype(float) if is_numeric else cells.infer_objects()


def _catalog_labels(file: Path, formats: dict[str, str], encoding: str | None) -> dict[str, Any]:
    """SAS keeps value labels in a catalogue beside the data."""
    import pyreadstat

    for catalog in (file.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat")):
        if catalog.is_file():
            with reading(catalog, "SAS catalogue"):
                _, about = pyreadstat.read_sas7bcat(catalog, encoding=encoding)
            return {name: about.value_labels.get(each, {}) for name, each in formats.items()}
    return {}
