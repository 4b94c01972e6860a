"""The files of --out: the report, tables for a spreadsheet, and the saved results."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from lcgl.analysis.compare import Comparison
from lcgl.analysis.matched_data import each_sample, free_name
from lcgl.analysis.supplied import IMPUTATION, ROW
from lcgl.report.page import write_page
from lcgl.report.spreadsheet import write_csv
from lcgl.storage.store import kind_of

if TYPE_CHECKING:
    from lcgl.analysis.result import Result

type Tables = dict[str, pd.DataFrame | Iterable[pd.DataFrame]]


def write_folder(results: Sequence[Any], folder: Path) -> None:
    write_page(results, folder / "report.html")
    for result in results:
        if isinstance(result, Comparison):
            write_csv(result.table.reset_index(), folder / "comparison.csv")
            continue
        result.save(folder / f"{kind_of(result)}.nc")
        for name, table in _tables(result).items():
            write_csv(table, folder / f"{name}.csv")


def _tables(result: Any) -> Tables:
    match kind_of(result):
        case "result":
            return _of_analysis(result)
        case "selection_fit":
            return {
                "inclusion": result.summary().reset_index(),
                "coefficients": result.coefficients.reset_index(),
                "completed": _long(result.ssvs.table, result.imputations()),
            }
        case "sensitivity_fit":
            return {"posterior": result.summary().reset_index(names="parameter")}
        case "bounds":
            return {"bounds": result.table, "calibration": result.calibration.reset_index()}
    return {"tipping": result.table}


def _of_analysis(result: "Result") -> Tables:
    study = result.study
    completed = (study.complete(values) for values, _ in result._samples.tables())
    return {
        "completed": _long(study.table, completed),
        "matched": map(_with_labels, each_sample(result._samples)),
        "balance": result.balance.reset_index(),
    }


def _long(incomplete: pd.DataFrame, completed: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """mice's long format, a table at a time."""
    for number, table in enumerate(map(_with_labels, chain([incomplete], completed))):
        table.insert(0, free_name(IMPUTATION, table), number)
        yield table


def _with_labels(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy()
    table.insert(0, free_name(ROW, table), table.index.to_flat_index())
    return table
