"""What a study says about itself."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lcgl.data.columns import Column
from lcgl.data.notes import counted, quoted
from lcgl.display.views import Block, Table, View

if TYPE_CHECKING:
    from lcgl.data.study import Study


def inferred(study: "Study", notes: list[str]) -> str:
    """Say in a few lines how the table was understood."""
    lines = [f"{label}: {fact}" for label, fact in _facts(study).items()]
    for heading, categorical in (("Continuous", False), ("Categorical", True)):
        names = [_brief(column) for column in study.columns if column.categorical == categorical]
        if names:
            lines.append(f"{heading}: {', '.join(names)}")
    return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines + notes)


def view(study: "Study") -> View:
    blocks: list[Block] = [_facts(study), Table("Covariates", summary(study)), *study.notes]
    return View("Study", blocks)


def summary(study: "Study") -> pd.DataFrame:
    gaps = np.isnan(study.values)
    table = pd.DataFrame(
        {"type": [_type(column) for column in study.columns], "missing": gaps.sum(axis=0)},
        index=pd.Index(study.covariates, name="covariate"),
    )
    if study.is_treated is None:
        return table.assign(missing_share=gaps.mean(axis=0))
    differences = [
        _raw_difference(column, values, study.is_treated)
        for column, values in zip(study.columns, study.values.T, strict=True)
    ]
    return table.assign(
        missing_treated=gaps[study.is_treated].sum(axis=0),
        missing_control=gaps[~study.is_treated].sum(axis=0),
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


def _facts(study: "Study") -> dict[str, str]:
    incomplete = int(np.isnan(study.values).any(axis=1).sum())
    facts = {"Rows": f"{study.n:,}, of which {incomplete:,} with a missing covariate"}
    if study.n_without_treatment:
        facts["Set aside"] = f"{counted(study.n_without_treatment, 'row')} with no treatment"
    if study.is_treated is not None:
        n_treated = int(study.is_treated.sum())
        facts["Treatment"] = (
            f"{study.treatment} = {quoted(study.treated)} in {n_treated:,} rows; "
            f"{counted(study.n - n_treated, 'control')}"
        )
    if study.outcome is not None:
        facts["Outcome"] = _outcome(study)
    if study.weights is not None:
        facts["Survey weights"] = study.weights
    return facts


def _outcome(study: "Study") -> str:
    kind = {
        "continuous": "continuous",
        "binary": f"binary, counting {quoted(study.positive)} as 1",
        "survival": f"time until {study.event} = {quoted(study.positive)}",
    }[str(study.outcome_kind)]
    return f"{study.outcome} ({kind})"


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
