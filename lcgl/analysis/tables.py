"""A result's tables: balance, the flow of units, and survival curves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lcgl.analysis.samples import AdjustedSamples
from lcgl.causal.adjustment import effective_size
from lcgl.causal.balance import STATISTICS, balance, over_tables, row_labels
from lcgl.causal.effects import sandwich_variance
from lcgl.causal.options import Matching
from lcgl.causal.pooling import rubin
from lcgl.data.columns import Column
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats, Ints

_CURVE_POINTS = 100


def balance_table(samples: AdjustedSamples, on: str, over: str, completed: Floats) -> pd.DataFrame:
    """`completed` is `balance_by_table` of the completed cells, which is worth keeping."""
    by_table = completed if on == "completed" else balance_by_table(samples, on)
    names = [f"{statistic}_{when}" for statistic in STATISTICS for when in ("before", "after")]
    index = pd.Index(row_labels(_columns(samples.study, on)), name="covariate")
    return pd.DataFrame(over_tables(by_table, over).reshape(-1, len(names)), index, names)


def differences_after(samples: AdjustedSamples) -> pd.Series:
    by_table = balance_by_table(samples, "completed", with_ks=False)
    return pd.Series(by_table[:, :, 0, 1].mean(axis=0), row_labels(samples.study.columns))


def balance_by_table(samples: AdjustedSamples, on: str, *, with_ks: bool = True) -> Floats:
    study, columns = samples.study, _columns(samples.study, on)
    treated, survey = samples.treated, samples.survey
    tables = samples.tables()
    if on != "completed":
        gaps = np.isnan(study.values)
        fixed = study.values if on == "observed" else gaps[:, gaps.any(axis=0)].astype(float)
        tables = ((fixed, each) for each in samples.adjusted)
    estimand, rows = samples.plan.adjust.estimand, np.flatnonzero(samples.rows)
    return np.array(
        [
            balance(
                columns,
                values.T.take(rows, axis=1).T,
                treated,
                survey,
                each.adjustment.weights,
                estimand,
                with_ks=with_ks,
            )
            for values, each in tables
        ]
    )


def _columns(study: Study, on: str) -> Sequence[Column]:
    if on != "missingness":
        return study.columns
    incomplete = np.flatnonzero(np.isnan(study.values).any(axis=0))
    return [Column(f"{study.covariates[j]} is missing", "binary", (0, 1)) for j in incomplete]


def flow(samples: AdjustedSamples, arms_at_first: Ints) -> pd.DataFrame:
    study, treated = samples.study, samples.treated
    stages: dict[str, np.ndarray] = {"In the study": arms_at_first}
    if study.n < arms_at_first.sum():
        label = "Left after winnowing" if samples.plan.recipe == "winnow" else "With no gap"
        stages[label] = np.bincount(np.asarray(study.is_treated))
    if study.n_without_outcome:
        stages["With an outcome"] = np.bincount(treated)
    by_arm = [(each.weights[~treated], each.weights[treated]) for each in samples.adjustments]
    used = np.mean([[np.count_nonzero(arm) for arm in arms] for arms in by_arm], axis=0)
    effective = np.mean([[effective_size(arm) for arm in arms] for arms in by_arm], axis=0)
    stages["Matched" if isinstance(samples.plan.adjust, Matching) else "Weighted"] = used
    if not np.allclose(used, effective):
        stages["Effective sample size"] = effective
    table = pd.DataFrame(stages, index=["control", "treated"], dtype=float).T
    return table[["treated", "control"]]


def survival_curves(samples: AdjustedSamples, times: Sequence[float] | None) -> pd.DataFrame:
    from lcgl.causal.survival import kaplan_meier

    study, treated = samples.study, samples.treated
    if study.outcome_values is None or study.event_values is None:
        raise DataError("Survival curves need a Study with a time as outcome=, and event=.")
    durations, events = study.outcome_values[samples.rows], study.event_values[samples.rows]
    grid = _grid(durations[events == 1], times)
    if grid.max() > durations.max():
        raise DataError(f"Follow-up ends at {durations.max():g}. Ask for times up to that.")
    rows = []
    for name, arm in (("treated", treated), ("control", ~treated)):
        curves = np.array(
            [
                [
                    (survival, *sandwich_variance(influence, each, 1))
                    for survival, influence in kaplan_meier(
                        durations, events, each.weights * arm, grid
                    )
                ]
                for each in samples.adjustments
            ]
        )
        for time, (survival, variance, degrees) in zip(
            grid, curves.transpose(1, 2, 0), strict=True
        ):
            pooled = rubin(survival, variance, degrees.mean())
            limits = _log_log(pooled.estimate, pooled.interval(samples.plan.outcome.level))
            rows.append((name, time, pooled.estimate, *limits))
    return pd.DataFrame(rows, columns=["arm", "time", "survival", "low", "high"])


def _grid(event_times: Floats, times: Sequence[float] | None) -> Floats:
    if times is None:
        if len(np.unique(event_times)) > _CURVE_POINTS:
            event_times = np.quantile(event_times, np.linspace(0, 1, _CURVE_POINTS), method="lower")
        return np.unique(np.append(0.0, event_times))
    grid = np.atleast_1d(pd.to_numeric(np.ravel(times), errors="coerce")).astype(float)
    if not (grid >= 0).all():
        raise DataError(f"times must be numbers of at least 0; got {times!r}.")
    return grid


def _log_log(survival: float, interval: tuple[float, float]) -> tuple[float, float]:
    """Move a symmetric interval to the scale of log(-log S), where it stays within 0 and 1."""
    if not 0 < survival < 1:
        return survival, survival
    reach = min((interval[1] - survival) / (-survival * np.log(survival)), 50.0)
    return survival ** np.exp(reach), survival ** np.exp(-reach)
