"""From the estimates in each table, or each resample, to the effect that is reported."""

import numpy as np

from lcgl.analysis.combining import Adjusted, Combiner, pool
from lcgl.analysis.effect import Effect
from lcgl.analysis.plan import (
    Plan,
)
from lcgl.analysis.recipes import RECIPES
from lcgl.causal.pooling import Pooled, bootstrap_then_impute
from lcgl.numerics.compiled import Floats


def pooled_effect(
    plan: Plan, adjusted: list[Adjusted], combiner: Combiner, resampled: Floats | None
) -> Effect | None:
    if plan.outcome.measure is None:
        return None
    pooled, blend = pool(adjusted), plan.blend
    imputes = RECIPES[plan.recipe].imputer is not None and bool(combiner.gaps.any())
    fmi = pooled.missing_information if blend.m == 1 and (blend.r > 1 or not imputes) else None
    mcse = None if imputes and blend.tables == 1 else pooled.monte_carlo_error
    control, treated = np.concatenate([each.estimates for each in adjusted])[:, 3:].mean(axis=0)
    if resampled is not None and imputes:
        estimate, se, degrees, mcse = bootstrap_then_impute(resampled[:, :, 0])
        pooled, fmi = Pooled(estimate, se, degrees, 0.0, mcse), None
        control, treated = resampled[:, :, 1:].mean(axis=(0, 1))
    elif resampled is not None:
        se = float(resampled[:, 0, 0].std(ddof=1))
        pooled = pooled._replace(se=se, degrees=len(resampled) - 1.0)
    elif blend.m > 1 and blend.r == 1:
        mcse = (combiner.across_variance(adjusted[0]) + pooled.monte_carlo_error**2) ** 0.5
    return Effect.of(
        pooled,
        plan.outcome.measure,
        plan.adjust.estimand,
        plan.outcome.level,
        means=(float(control), float(treated)),
        fmi=fmi,
        mcse=mcse,
    )
