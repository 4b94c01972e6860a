"""The files of --out: the report, tables for a spreadsheet, and the saved results."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

import pandas as pd

from lcgl.analysis.matched_data import each_sample, free_name
from lcgl.analysis.result import Result
from lcgl.analysis.supplied import IMPUTATION, ROW
from lcgl.report.reportable import Reportable, write_report
from lcgl.report.spreadsheet import write_csv
from lcgl.storage.state import kind_of
from lcgl.storage.store import Savable

type Tables = Mapping[str, pd.DataFrame | Iterable[pd.DataFrame]]
"""By the name of the file. A large table comes in pieces."""

_ROWS_OF_DATA = ("completed", "matched")


def write_folder(results: Sequence[Reportable], tables: Tables, folder: Path) -> None:
    write_report(results, folder / "report.html")
    for result in results:
        if isinstance(result, Savable):
            result.save(folder / f"{kind_of(result)}.nc")
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv", for_r=name in _ROWS_OF_DATA)


def analysis_tables(result: Result) -> Tables:
    study, samples = result.study, result._account_().samples
    completed = (study.complete(values) for values, _ in samples.tables(auxiliary=True))
    return {
        "completed": in_long_format(study.table, completed),
        "matched": map(_with_labels, each_sample(samples, every_column=False)),
        "balance": result.balance.reset_index(),
        "table_one": result.table_one().reset_index(names="Covariate"),
    }


def in_long_format(
    incomplete: pd.DataFrame, completed: Iterable[pd.DataFrame]
) -> Iterator[pd.DataFrame]:
    """mice's long format, a table at a time."""
    tables: Iterable[pd.DataFrame] = chain([incomplete], completed)
    if not incomplete.index.is_unique:  # mice makes row names of them
        tables = (each.set_axis(range(1, len(each) + 1)) for each in tables)
    for number, table in enumerate(map(_with_labels, tables)):
        table.insert(0, free_name(IMPUTATION, table), number)
        yield table


def _with_labels(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy()
    table.insert(0, free_name(ROW, table), table.index.to_flat_index())
    return table
