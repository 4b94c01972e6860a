"""Imputations made elsewhere, and mice's long format."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcgl.data.encoding import encode_like
from lcgl.data.notes import quoted
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats

IMPUTATION, ROW = ".imp", ".id"


def read_imputations(given: Any, study: Study) -> list[Floats]:
    """Encode a list of completed tables, or a long one, and check them against the study."""
    frames = _split_long(given) if isinstance(given, pd.DataFrame) else list(given)
    if not frames or not all(isinstance(frame, pd.DataFrame) for frame in frames):
        raise DataError("impute must hold at least one completed table, each a DataFrame.")
    return [_lined_up(frame, study, number) for number, frame in enumerate(frames, 1)]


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
    encoded, gaps = encode_like(frame.rename(columns=str), study.columns), np.isnan(study.values)
    # Text files keep 15 digits, and Stata's floats 7.
    slack = 1e-6 * np.nanstd(study.values, axis=0)
    fault = (
        f"Imputation {number} has {len(frame):,} rows that cannot be lined up with the study's "
        f"{study.n:,}. Give it the table's index, or the same rows in the same order."
    )
    for rows in _ways_to_line_up(frame.index, study.table.index):
        values = encoded[rows]
        differs = ~gaps & ~(np.abs(values - study.values) <= slack + 1e-6 * np.abs(study.values))
        if differs.any():
            fault = f"Imputation {number} changes an observed value {_place(differs, study)}"
            fault += " Impute the table that the study was made from."
        elif np.isnan(values).any():
            fault = f"Imputation {number} still has a gap {_place(np.isnan(values), study)}"
            raise DataError(f"{fault} Impute every covariate, or leave that one out.")
        else:
            return np.where(gaps, values, study.values)
    raise DataError(fault)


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
    return f"of column {study.covariates[j]!r}, in row {quoted(study.table.index[row])}."
