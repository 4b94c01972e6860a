"""From the estimates in each table, or each resample, to the effect that is reported."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from lcgl.analysis.combining import Adjusted, Combiner, pool
from lcgl.analysis.effect import Effect
from lcgl.analysis.plan import Plan
from lcgl.analysis.samples import AdjustedSamples
from lcgl.causal import few_events
from lcgl.causal.pooling import Pooled, bootstrap_then_impute
from lcgl.numerics.compiled import Floats


def pooled_effect(
    samples: AdjustedSamples, combiner: Combiner, resampled: Floats | None
) -> Effect | None:
    plan, adjusted, imputes = samples.plan, samples.adjusted, samples.imputes
    if plan.outcome.measure is None:
        return None
    pooled, blend = pool(adjusted), plan.blend
    fmi = pooled.missing_information if blend.m == 1 and (blend.r > 1 or not imputes) else None
    mcse = None if imputes and blend.tables == 1 else pooled.monte_carlo_error
    means = samples.estimates[:, 3:5].mean(axis=0)
    if resampled is not None and imputes:
        estimate, se, degrees, mcse = bootstrap_then_impute(resampled[:, :, 0])
        pooled, fmi = Pooled(estimate, se, degrees, 0.0, mcse), None
        means = resampled[:, :, 1:].mean(axis=(0, 1))
    elif resampled is not None:
        se = float(resampled[:, 0, 0].std(ddof=1))
        pooled = pooled._replace(se=se, degrees=len(resampled) - 1.0)
    elif blend.m > 1 and blend.r == 1:
        mcse = (combiner.across_variance(adjusted[0]) + pooled.monte_carlo_error**2) ** 0.5
    if not imputes:
        mcse = combiner.tie_error(adjusted[0])
    of_folds = 0.0
    if mcse is not None and (resampled is None or not imputes):
        of_folds = combiner.learning_error(adjusted[0])
        mcse = float(np.hypot(mcse, of_folds))
    has_clusters = samples.study.clusters is not None
    if resampled is not None and has_clusters:
        pooled = pooled._replace(degrees=min(pooled.degrees, samples.estimates[:, 2].mean()))
    effect = Effect.of(
        pooled,
        plan.outcome.measure,
        plan.adjust.estimand,
        plan.outcome.level,
        means=(float(means[0]), float(means[1])),
        fmi=fmi,
        mcse=mcse,
    )
    effect = replace(effect, cross_fitted=bool(of_folds))
    return allowing_for_few_events(effect, samples.estimates, has_clusters)


def effect_of(adjusted: list[Adjusted], plan: Plan, has_clusters: bool) -> Effect:
    """Rubin's rules alone, for an analysis that is repeated on other tables or other rows."""
    estimates, pooled = np.concatenate([each.estimates for each in adjusted]), pool(adjusted)
    control, treated = estimates[:, 3:5].mean(axis=0).tolist()
    about = str(plan.outcome.measure), plan.adjust.estimand, plan.outcome.level
    effect = Effect.of(pooled, *about, means=(control, treated), fmi=None, mcse=None)
    return allowing_for_few_events(effect, estimates, has_clusters)


def allowing_for_few_events(effect: Effect, estimates: Floats, has_clusters: bool) -> Effect:
    """Replace the interval and p-value if an arm has few events. `estimates` has a row a table."""
    means, sizes = estimates[:, 3:5], estimates[:, 5:7]
    if np.isnan(sizes).any():
        return effect
    are_risks, mean = effect.measure not in ("rate ratio", "hazard ratio"), means.mean(axis=0)
    events = few_events.effective_events(mean, sizes.mean(axis=0), are_risks=are_risks)
    if events.min() >= few_events.FEW_EVENTS:
        return effect
    # Rubin's rules, for each arm's mean; and Korn and Graubard's allowance for few clusters.
    spread, m = np.maximum(mean * (1 - mean * are_risks), 1e-300), len(means)
    between = (1 + 1 / m) * means.var(axis=0, ddof=1) if m > 1 else 0.0
    size = 1 / (np.mean(1 / sizes, axis=0) + between / spread)
    if has_clusters:
        size *= (ndtri(0.975) / stdtrit(estimates[:, 2].mean(), 0.975)) ** 2
    if are_risks:
        found = few_events.compare_risks(mean, size, effect.measure, effect.level)
    else:
        found = few_events.compare_rates(np.log(effect.estimate), mean * size, effect.level)
    low, high = np.exp(found[:2]).tolist() if effect.is_ratio else found[:2]
    return replace(effect, ci=(low, high), p_value=found.p_value, se=found.se, few_events=True)
