"""What a study says about itself."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcgl.data.columns import Column
from lcgl.data.notes import counted, quoted


def inferred(facts: Mapping[str, str], columns: Sequence[Column], notes: list[str]) -> str:
    """Say in a few lines how the table was understood."""
    lines = [f"{label}: {fact}" for label, fact in facts.items()]
    for heading, categorical in (("Continuous", False), ("Categorical", True)):
        names = [_brief(column) for column in columns if column.categorical == categorical]
        if names:
            lines.append(f"{heading}: {', '.join(names)}")
    return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines + notes)


def summary(
    columns: Sequence[Column], values: np.ndarray, gaps: np.ndarray, is_treated: np.ndarray | None
) -> pd.DataFrame:
    table = pd.DataFrame(
        {"type": [_type(column) for column in columns], "missing": gaps.sum(axis=0)},
        index=pd.Index([column.name for column in columns], name="covariate"),
    )
    if is_treated is None:
        return table.assign(missing_share=gaps.mean(axis=0))
    differences = [
        _raw_difference(column, cells, is_treated)
        for column, cells in zip(columns, values.T, strict=True)
    ]
    return table.assign(
        missing_treated=gaps[is_treated].sum(axis=0),
        missing_control=gaps[~is_treated].sum(axis=0),
        std_difference=differences,
    )


def _raw_difference(column: Column, values: np.ndarray, is_treated: np.ndarray) -> float:
    """The standardised difference of the observed values; with many levels, the largest."""
    observed = ~np.isnan(values)
    treated, controls = values[observed & is_treated], values[observed & ~is_treated]
    if not len(treated) or not len(controls):
        return np.nan
    if column.categorical:
        means = np.array([_shares(arm, len(column.levels)) for arm in (treated, controls)])
        means = means[:, 1:] if column.kind == "binary" else means
        variances = means * (1 - means)
    else:
        means = np.array([[arm.mean()] for arm in (treated, controls)])
        variances = np.array([[arm.var(ddof=min(len(arm) - 1, 1))] for arm in (treated, controls)])
    # Where the treated do not vary, their standard deviation cannot be the unit.
    spread = np.sqrt(np.where(variances[0] > 0, variances[0], variances.mean(axis=0)))
    differences = (means[0] - means[1]) / np.where(spread > 0, spread, 1.0)
    return float(differences[np.abs(differences).argmax()])


def _shares(codes: np.ndarray, n_levels: int) -> np.ndarray:
    return np.bincount(codes.astype(np.intp), minlength=n_levels) / len(codes)


def rows(gaps: np.ndarray) -> str:
    return f"{len(gaps):,}, of which {int(gaps.any(axis=1).sum()):,} with a missing covariate"


def arms(treatment: str, treated: Any, is_treated: np.ndarray) -> str:
    controls = counted(np.sum(~is_treated), "control")
    return f"{treatment} = {quoted(treated)} in {int(is_treated.sum()):,} rows; {controls}"


def clusters(name: str, codes: np.ndarray) -> str:
    sizes = np.bincount(codes)
    span = f"{sizes.min():,} to " * bool(np.ptp(sizes)) + counted(sizes.max(), "row")
    return f"{name} ({len(sizes):,}, of {span})"


def outcome(name: str, kind: str | None, positive: Any, event: str | None) -> str:
    meaning = {
        "binary": f"binary, counting {quoted(positive)} as 1",
        "survival": f"time until {event} = {quoted(positive)}",
    }.get(str(kind), kind)
    return f"{name} ({meaning})"


def _details(column: Column) -> list[str]:
    details = [f"{len(column.levels)} levels"] if len(column.levels) > 2 else []
    if column.transform is not None:
        details.append(column.transform.label)
    if column.bins is not None:
        details.append(f"{len(column.bins) + 1} bins")
    if column.bounds is not None:
        details.append(f"from {column.bounds[0]:g} to {column.bounds[1]:g}")
    return details


def _type(column: Column) -> str:
    return ", ".join([column.kind, *_details(column)])


def _brief(column: Column) -> str:
    details = ["ordinal"] * (column.kind == "ordinal") + _details(column)
    return f"{column.name} ({', '.join(details)})" if details else column.name
