"""A result's tables: balance, and the flow of units."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from lcgl.analysis.samples import AdjustedSamples
from lcgl.causal.adjustment import effective_size
from lcgl.causal.balance import (
    STATISTICS,
    before_and_after,
    compare_arms,
    over_tables,
    row_labels,
    rows_of,
)
from lcgl.causal.options import Matching
from lcgl.data.columns import Column
from lcgl.data.skip_states import state_columns, state_values
from lcgl.data.study import Study
from lcgl.numerics.compiled import Floats, Ints


def balance_table(samples: AdjustedSamples, on: str, over: str, completed: Floats) -> pd.DataFrame:
    """`completed` is `balance_by_table` of the completed cells, which is worth keeping."""
    by_table = completed if on == "completed" else balance_by_table(samples, on)
    names = [f"{statistic}_{when}" for statistic in STATISTICS for when in ("before", "after")]
    index = pd.Index(row_labels(_columns(samples.study, on)), name="covariate")
    return pd.DataFrame(over_tables(by_table, over).reshape(-1, len(names)), index, names)


def differences_after(samples: AdjustedSamples) -> pd.Series:
    by_table = balance_by_table(samples, "completed", with_ks=False)
    return pd.Series(
        by_table[:, :, 0, 1].mean(axis=0), row_labels(_columns(samples.study, "completed"))
    )


def balance_by_table(samples: AdjustedSamples, on: str, *, with_ks: bool = True) -> Floats:
    study, columns = samples.study, _columns(samples.study, on)
    treated, survey = samples.treated, samples.survey
    tables = ((state_values(study.columns, values), each) for values, each in samples.tables())
    if on != "completed":
        fixed = study.gaps[:, study.gaps.any(axis=0)].astype(float)
        if on == "observed":
            fixed = state_values(study.columns, study.values, study.gaps)
        tables = ((fixed, each) for each in samples.adjusted)
    # Before the adjustment, tables differ only in the columns that were imputed.
    imputed = np.zeros(len(columns), dtype=bool)
    if on == "completed":
        imputed = np.repeat(
            np.isnan(study.values).any(axis=0), [1 + x.skippable for x in study.columns]
        )
    before, found, estimand = None, [], samples.plan.adjust.estimand
    for values, each in tables:
        compared = partial(
            compare_arms, columns, samples.units.of_table(values), treated, with_ks=with_ks
        )
        if before is None:
            before = compared(survey)
        elif imputed.any():
            before[rows_of(columns, imputed)] = compared(survey, only=imputed)
        found.append(before_and_after(before, compared(each.adjustment.weights), estimand=estimand))
    return np.array(found)


def _columns(study: Study, on: str) -> Sequence[Column]:
    if on != "missingness":
        return state_columns(study.columns)
    incomplete = np.flatnonzero(study.gaps.any(axis=0))
    return [Column(f"{study.covariates[j]} is missing", "binary", (0, 1)) for j in incomplete]


def flow(samples: AdjustedSamples, arms_at_first: Ints) -> pd.DataFrame:
    study, treated = samples.study, samples.treated
    stages: dict[str, np.ndarray] = {"In the study": arms_at_first}
    if study.n < arms_at_first.sum():
        label = "Left after winnowing" if samples.plan.recipe == "winnow" else "With no gap"
        stages[label] = np.bincount(np.asarray(study.is_treated))
    if study.survey_weights is not None and not study.survey_weights.all():
        weighted = np.asarray(study.is_treated)[study.survey_weights > 0]
        stages["With a survey weight"] = np.bincount(weighted)
    followed = samples.units.followed
    if study.n_without_outcome:
        stages["With an outcome"] = np.bincount(treated[followed])

    def by_arm(count: Callable[[Floats], float], weights: list[Floats]) -> Floats:
        return np.mean([[count(each[~treated]), count(each[treated])] for each in weights], axis=0)

    verb = "Matched" if isinstance(samples.plan.adjust, Matching) else "Weighted"
    used = stages[verb] = by_arm(np.count_nonzero, [x.weights for x in samples.adjustments])
    weights = [each.adjustment.weights * each.mean_follow_up for each in samples.adjusted]
    if not followed.all():
        used = stages[f"{verb}, with an outcome"] = by_arm(np.count_nonzero, weights)
    if not np.allclose(used, effective := by_arm(effective_size, weights)):
        stages["Effective sample size"] = effective
    table = pd.DataFrame(stages, index=["control", "treated"], dtype=float).T
    return table[["treated", "control"]]
