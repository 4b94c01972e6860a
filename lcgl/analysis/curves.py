"""Each arm's survival curve in the adjusted sample, pooled over imputations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.units import Units
from lcgl.causal import variance
from lcgl.causal.adjustment import Adjustment, effective_size
from lcgl.causal.pooling import Pooled, rubin
from lcgl.causal.survival import kaplan_meier
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats

_CURVE_POINTS = 100


def survival_curves(samples: AdjustedSamples, times: Sequence[float] | None) -> pd.DataFrame:
    units = samples.units
    if units.events is None:
        raise DataError("Survival curves need a Study with a time as outcome=, and event=.")
    grid = _grid(units.outcome[units.events == 1], times)
    if grid.max() > units.outcome.max():
        raise DataError(f"Follow-up ends at {units.outcome.max():g}. Ask for times up to that.")
    rows = []
    for name, arm in (("treated", units.treated), ("control", ~units.treated)):
        curves = [
            _curve(units, each.adjustment, weights * arm, grid)
            for each in samples.adjusted
            for weights in [each.adjustment.weights * each.mean_follow_up]
        ]
        for time, (survival, spread, degrees, size) in zip(
            grid, np.transpose(curves, (1, 2, 0)), strict=True
        ):
            figures = np.nan, np.nan, np.nan
            if not np.isnan(survival).any():
                pooled = rubin(survival, spread, degrees.mean())
                limits = _limits(pooled, size.mean(), samples.plan.outcome.level)
                figures = pooled.estimate, *((1.0, 1.0) if time == 0 == spread.max() else limits)
            rows.append((name, time, *figures))
    return pd.DataFrame(rows, columns=["arm", "time", "survival", "low", "high"])


def _curve(units: Units, adjustment: Adjustment, weights: Floats, grid: Floats) -> Floats:
    """Times x (survival, variance, degrees of freedom, effective size). NaN after follow-up."""
    times, events, seen = units.outcome, np.asarray(units.events), weights > 0
    # Once the last unit is gone, survival is known only if none was censored.
    end = np.inf if events[seen].all() else times[seen].max()
    rows = np.full((len(grid), 4), np.nan)
    for i, (survival, influence) in enumerate(kaplan_meier(times, events, weights, grid)):
        if grid[i] <= end:
            known = weights * ((times >= grid[i]) | (events == 1))
            spread = _variance(influence, weights, units, adjustment)
            rows[i] = survival, *spread, effective_size(known)
    return rows


def _variance(
    influence: Floats, weights: Floats, units: Units, adjustment: Adjustment
) -> tuple[float, float]:
    if units.clusters is None:
        return variance.sandwich_variance(influence, adjustment, 1)
    shares = weights / weights.sum()
    leverages = np.bincount(units.clusters, shares)[units.clusters]
    inflated = influence * variance.leverage_inflation(leverages, 1)
    degrees = variance.cluster_degrees(shares, leverages, units.treated, units.clusters)
    return variance.two_way_variance(inflated, adjustment, units.clusters), degrees


def _grid(event_times: Floats, times: Sequence[float] | None) -> Floats:
    if times is None:
        if len(np.unique(event_times)) > _CURVE_POINTS:
            event_times = np.quantile(event_times, np.linspace(0, 1, _CURVE_POINTS), method="lower")
        return np.unique(np.append(0.0, event_times))
    grid = np.atleast_1d(pd.to_numeric(np.ravel(times), errors="coerce")).astype(float)
    if not (grid >= 0).all():
        raise DataError(f"times must be numbers of at least 0; got {times!r}.")
    return grid


def _limits(pooled: Pooled, size: float, level: float) -> tuple[float, float]:
    """On the scale of log(-log S); no nearer 1, or 0, than a sample without events allows."""
    survival = pooled.estimate
    unseen = float(betaincinv(1, max(size, 1.0), level))  # the mid-p limit for no event
    if not 0 < survival < 1:
        return (1 - unseen, 1.0) if survival >= 1 else (0.0, unseen)
    half = pooled.interval(level)[1] - survival
    reach = min(half / (-survival * np.log(survival)), 50.0)
    return min(survival ** np.exp(reach), 1 - unseen), max(survival ** np.exp(-reach), unseen)
