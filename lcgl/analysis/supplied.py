"""Imputations made elsewhere, and mice's long format."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcgl.data.encoding import as_pandas, encode_like
from lcgl.data.notes import counted, listed, quoted
from lcgl.data.study import Study
from lcgl.errors import DataError, warn
from lcgl.numerics.compiled import Floats

IMPUTATION, ROW = ".imp", ".id"


def read_imputations(given: Any, study: Study) -> list[Floats]:
    """Encode a list of completed tables, or a long one, and check them against the study."""
    given = as_pandas(given)
    frames = _split_long(given) if isinstance(given, pd.DataFrame) else [*map(as_pandas, given)]
    if not frames or not all(isinstance(frame, pd.DataFrame) for frame in frames):
        raise DataError("impute must hold at least one completed table, each a DataFrame.")
    tables, redrawn = [], np.zeros(len(study.all_columns), dtype=int)
    for number, frame in enumerate(frames, 1):
        theirs = _lined_up(frame.rename(columns=str), study, number)
        tables.append(study.reconcile(theirs, np.random.default_rng(number), only_faults=True))
        _require_complete(tables[-1], study, number)
        redrawn += np.sum(np.abs(tables[-1] - theirs) > 1e-6 * np.abs(theirs), axis=0)
    if redrawn.any():
        names = listed(study.all_columns[j].name for j in np.flatnonzero(redrawn))
        warn(
            f"The imputations did not keep the study's applies=, derived= or rules=, so "
            f"{counted(redrawn.sum(), 'imputed value')} of {names} had to be replaced."
        )
    return tables


def long_format(incomplete: pd.DataFrame, completed: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Stack the table with its gaps, numbered 0, and its imputations, as `mice::as.mids` reads."""
    for name in (IMPUTATION, ROW):
        if name in incomplete:
            raise DataError(f"The long format needs the name {name!r}. Rename that column.")
    stacked = pd.concat([incomplete, *completed], ignore_index=True)
    index = incomplete.index
    ids = index.to_flat_index() if index.is_unique else np.arange(1, len(index) + 1)
    stacked.insert(0, ROW, np.tile(ids, len(completed) + 1))
    stacked.insert(0, IMPUTATION, np.repeat(np.arange(len(completed) + 1), len(index)))
    return stacked


def _split_long(long: pd.DataFrame) -> list[pd.DataFrame]:
    if IMPUTATION not in long:
        raise DataError(
            f"A single table must be in mice's long format, with the column {IMPUTATION!r}. "
            "Pass one completed table in a list: impute=[table]."
        )
    long = long.set_index(ROW) if ROW in long else long
    return [frame for number, frame in long.groupby(IMPUTATION) if str(number) not in ("0", "0.0")]


def _lined_up(frame: pd.DataFrame, study: Study, number: int) -> Floats:
    """A completed `all_values`. Auxiliary and derived columns need not be in the frame."""
    ours, derived = study.all_values, study.derived
    present = [
        j
        for j, column in enumerate(study.all_columns)
        if column.name in frame or (j < len(study.columns) and column.name not in derived)
    ]
    encoded = np.full((len(frame), ours.shape[1]), np.nan)
    encoded[:, present] = encode_like(frame, [study.all_columns[j] for j in present])
    compared = [j for j in present if study.all_columns[j].name not in derived]
    observed = ~np.isnan(ours) & np.isin(np.arange(ours.shape[1]), compared)
    # Text files keep 15 digits, and Stata's floats 7.
    slack = np.zeros_like(ours)
    slack[:, compared] = 1e-6 * (np.nanstd(ours[:, compared], axis=0) + np.abs(ours[:, compared]))
    fault = (
        f"Imputation {number} has {len(frame):,} rows that cannot be lined up with the study's "
        f"{study.n:,}. Give it the table's index, or the same rows in the same order."
    )
    for rows in _ways_to_line_up(frame.index, study.table.index):
        differs = observed & ~(np.abs(encoded[rows] - ours) <= slack)
        if not differs.any():
            return np.where(np.isnan(ours), encoded[rows], ours)
        fault = f"Imputation {number} changes an observed value {_place(differs, study)}"
        fault += " Impute the table that the study was made from."
    raise DataError(fault)


def _require_complete(values: Floats, study: Study, number: int) -> None:
    if (left := study.unfilled(values)).any():
        raise DataError(
            f"Imputation {number} still has a gap {_place(left, study)} Impute every covariate, "
            "or leave that one out."
        )


def _ways_to_line_up(theirs: pd.Index, ours: pd.Index) -> Iterator[np.ndarray]:
    """By label, by R's row numbers, or by position. The observed cells tell which is right."""
    if theirs.is_unique and ours.is_unique:
        for labels in (ours, ours + 1) if ours.dtype.kind in "iu" else (ours,):
            if ((rows := theirs.get_indexer(labels)) >= 0).all():
                yield rows
    if len(theirs) == len(ours):
        yield np.arange(len(ours))


def _place(marked: np.ndarray, study: Study) -> str:
    row, j = np.argwhere(marked)[0]
    return f"of column {study.all_columns[j].name!r}, in row {quoted(study.table.index[row])}."
