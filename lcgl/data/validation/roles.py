"""The columns with a part of their own: treatment, outcome, event, weights, clusters, exposure."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from lcgl.data.cells import as_list, level_key, row_of
from lcgl.data.columns import Kind
from lcgl.data.inference import infer, labels
from lcgl.data.notes import Notes, counted, listed, quoted
from lcgl.errors import DataError

type OutcomeKind = Literal["continuous", "binary", "survival"]

_NO_AND_YES: tuple[tuple[float | str, float | str], ...] = (
    (0.0, 1.0),
    ("no", "yes"),
    ("n", "y"),
)


def read_treatment(cells: pd.Series, treated: Any, notes: Notes) -> tuple[np.ndarray, Any]:
    """Return 1 for treated, 0 for control and NaN for unknown; and the treated level."""
    column, codes = infer(cells, notes)
    if len(column.levels) != 2:
        raise DataError(
            f"The treatment {cells.name!r} must have two levels; it has "
            f"{_describe_values(cells, column.levels, codes)}. "
            + (
                "Include both treated and control units."
                if len(column.levels) == 1
                else "Recode it as two groups, or declare missing codes with na_values=."
            )
        )
    return _indicator(cells, column.levels, codes, treated, "treated", "the treated level")


def read_outcome(
    cells: pd.Series, positive: Any, declared: Kind | None, notes: Notes
) -> tuple[np.ndarray, OutcomeKind, Any]:
    """Return the outcome's values, its kind and, if it is binary, the level counted as 1."""
    column, values = infer(cells, notes, "continuous" if declared == "continuous" else None)
    if np.nanmin(values) == np.nanmax(values):
        raise DataError(
            f"The outcome {cells.name!r} has the same value in every row where it is observed, "
            "so no effect can be estimated. Check how it was coded."
        )
    if column.kind == "binary":
        what = "the level to count as 1"
        values, level = _indicator(cells, column.levels, values, positive, "positive", what)
        return values, "binary", level
    if column.categorical and positive is not None:
        values, level = _indicator(cells, column.levels, values, positive, "positive", "")
        notes.append(f"In {cells.name!r}, {_other_levels(column.levels, level)} count as 0.")
        return values, "binary", level
    keys = [level_key(level) for level in column.levels]
    if declared in ("nominal", "ordinal") or any(isinstance(key, str) for key in keys):
        raise DataError(
            f"The outcome {cells.name!r} is categorical with "
            f"{_describe_values(cells, column.levels, values)}. An outcome is a number or has "
            "two levels: name the level to count with positive=, or declare missing codes with "
            "na_values=."
        )
    if positive is not None:
        raise DataError(f"positive= is for a binary outcome, and {cells.name!r} is continuous.")
    if keys:
        values = np.array([*keys, np.nan])[np.nan_to_num(values, nan=-1).astype(np.intp)]
    return values, "continuous", None


def read_survival(
    times: pd.Series, events: pd.Series, positive: Any, notes: Notes
) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return the times, the event indicator and the level that means an event."""
    _, durations = infer(times, notes, "continuous")
    _refuse(times, durations < 0, "The survival time", "negative", "Times start at 0.")
    column, codes = infer(events, notes, None if positive is None else "nominal")
    if len(column.levels) not in (1, 2) and positive is None:
        raise DataError(
            f"The event indicator {events.name!r} must have two levels; it has "
            f"{_describe_values(events, column.levels, codes)}. Say which is the event with "
            "positive=; the others then count as censored."
        )
    what = "the level that means an event"
    happened, level = _indicator(events, column.levels, codes, positive, "positive", what)
    if len(column.levels) > 2:
        notes.append(
            f"In {events.name!r}, {_other_levels(column.levels, level)} count as censored. If one "
            "is a competing event, hazards are cause-specific and the curves are no risks."
        )
    if not (happened == 1).any():
        raise DataError(f"The event indicator {events.name!r} shows no event. Check its coding.")
    return durations, happened, level


def read_weights(cells: pd.Series, notes: Notes) -> np.ndarray:
    """Return survey weights, which must be known and not negative."""
    _, weights = infer(cells, notes, "continuous")
    cure = "Correct those rows, or give them the weight 0 to use them for the imputation only."
    _refuse(cells, np.isnan(weights), "The weight", "missing", cure)
    _refuse(cells, weights < 0, "The weight", "negative", cure)
    if zeros := int(np.sum(weights == 0)):
        notes.append(
            f"The weight {cells.name!r} is 0 in {counted(zeros, 'row')}, used for the imputation "
            "but not for the effect."
        )
    return weights


def read_clusters(cells: pd.Series) -> np.ndarray:
    """Number the clusters from 0, in the order of their labels."""
    column, codes = labels(cells)
    cure = "Every row needs one: label those rows, if need be each on its own, or remove them."
    _refuse(cells, np.isnan(codes), "The cluster", "missing", cure)
    if len(column.levels) < 2:
        raise DataError(
            f"Every row is in the same cluster of {cells.name!r}, so there is no variation between "
            "clusters to allow for. Drop clusters=."
        )
    return codes.astype(np.intp)


def read_exposure(cells: pd.Series, outcome: str, counts: np.ndarray, notes: Notes) -> np.ndarray:
    """Return the time at risk, which is positive wherever the count of events is known."""
    if (counts < 0).any():
        raise DataError(
            f"exposure= is for an outcome that is a count, and {outcome!r} has negative values. "
            "Correct them, declare missing codes with na_values=, or drop exposure=."
        )
    _, times = infer(cells, notes, "continuous")
    _refuse(cells, times < 0, "The exposure", "negative", "Correct it, or declare it missing.")
    cure = f"A count needs its time at risk: correct those rows, or make {outcome!r} missing there."
    _refuse(cells, ~np.isnan(counts) & ~(times > 0), "The exposure", "missing or zero", cure)
    return np.where(times > 0, times, np.nan)


def _refuse(cells: pd.Series, wrong: np.ndarray, role: str, fault: str, cure: str) -> None:
    if wrong.any():
        raise DataError(
            f"{role} {cells.name!r} is {fault} in {counted(int(wrong.sum()), 'row')}, first in "
            f"{row_of(cells, int(wrong.argmax()))}. {cure}"
        )


def _other_levels(levels: tuple[Any, ...], chosen: Any) -> str:
    return f"the other codes ({listed(x for x in levels if x not in as_list(chosen))})"


def _describe_values(cells: pd.Series, levels: tuple[Any, ...], values: np.ndarray) -> str:
    distinct = levels or np.unique(values[~np.isnan(values)]).tolist()
    return f"{counted(len(distinct), 'value')} ({listed(distinct)})"


def _indicator(
    cells: pd.Series,
    levels: tuple[Any, ...],
    codes: np.ndarray,
    chosen: Any,
    option: str,
    meaning: str,
) -> tuple[np.ndarray, Any]:
    """Code the chosen level as 1. With no choice, only 0/1, false/true and no/yes are read."""
    keys = [level_key(level) for level in levels]
    obvious = next((yes for no, yes in _NO_AND_YES if set(keys) <= {no, yes}), None)
    if chosen is None and obvious is None:
        raise DataError(
            f"Column {cells.name!r} has the levels {listed(levels)}. "
            f"Say which is {meaning} with {option}=."
        )
    if chosen is None and obvious not in keys:
        return codes, None
    wanted = [obvious] if chosen is None else [*dict.fromkeys(map(level_key, as_list(chosen)))]
    if not wanted or not set(wanted) <= set(keys) or 1 < len(wanted) == len(keys):
        raise DataError(
            f"{option}={quoted(chosen)} is not a level of {cells.name!r}. "
            f"Choose from {listed(levels)}."
        )
    found = [code for code, key in enumerate(keys) if key in wanted]
    level = levels[found[0]] if len(found) == 1 else [levels[code] for code in found]
    return np.where(np.isnan(codes), np.nan, np.isin(codes, found)), level
