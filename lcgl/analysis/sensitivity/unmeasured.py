"""Rosenbaum's bounds on the effect that a matched result reports."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lcgl.analysis.combining import pool
from lcgl.analysis.effect import Effect
from lcgl.analysis.plan import Unsaved
from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.sensitivity.bounds import Bounds
from lcgl.analysis.sensitivity.calibration import calibration_table
from lcgl.analysis.sensitivity.design import require_pair_matching
from lcgl.analysis.sensitivity.differences import (
    can_be_ranked,
    inflation_to,
    log_rank_scores,
    modelled_comparison,
    plain_differences,
)
from lcgl.analysis.sensitivity.findings import Evidence, summarise
from lcgl.causal.adjustment import Adjustment
from lcgl.causal.effects import Compared, Estimate
from lcgl.causal.propensity import Score
from lcgl.causal.variance import leverage_inflation, two_way_variance
from lcgl.errors import ResultWarning, warn
from lcgl.numerics.compiled import Floats, Ints, one_blas_thread
from lcgl.sensitivity.bounds import Gammas
from lcgl.sensitivity.inference import Comparison
from lcgl.sensitivity.signed_rank import Hypothesis

_DIFFERENCES = {
    "mean difference": "mean difference",
    "rate ratio": "rate difference",
    "hazard ratio": "difference in log-rank scores",
}


def rosenbaum_bounds(
    samples: AdjustedSamples,
    effect: Effect,
    warnings: Sequence[str],
    gamma: Gammas,
    hypothesis: Hypothesis,
) -> Bounds:
    study, plan, units = samples.study, samples.plan, samples.units
    require_pair_matching(plan.adjust)
    is_plain = bool(units.followed.all()) and not (
        plan.outcome.regression or study.weights or study.clusters or study.event or study.exposure
    )
    with one_blas_thread():
        comparisons = list(_plain(samples) if is_plain else _modelled(samples, effect))
        calibration = calibration_table(study, (values for values, _ in samples.tables()))
    evidence = Evidence(
        study,
        comparisons,
        _DIFFERENCES.get(effect.measure, "risk difference"),
        are_adjusted=bool(plan.outcome.regression),
        suit_ranks=is_plain
        and effect.measure == "mean difference"
        and can_be_ranked(comparisons[0]),
        covariate=None,
        calibration=calibration,
        matching=str(plan.adjust),
        notes=[text for text in warnings if text.startswith("Balance")],
    )
    bounds = summarise(evidence, gamma, hypothesis)
    sides = len(hypothesis.directions)
    if (
        bounds.critical_gamma
        and not hypothesis.null
        and effect.p_value * sides > 2 * hypothesis.alpha
    ):
        doubt = (
            f"The result itself is not significant (two-sided p = {effect.p_value:.2g}), though "
            "this test of its pairs is. Do not call the effect robust; with few events, try "
            "method='exact'."
        )
        warn(doubt, ResultWarning)
        return replace(bounds, notes=(*bounds.notes, doubt))
    return bounds


def _pairs(samples: AdjustedSamples, adjustment: Adjustment) -> Ints:
    return np.column_stack(adjustment.pairs(samples.treated))


def _plain(samples: AdjustedSamples) -> Iterator[Comparison]:
    for adjustment in samples.adjustments:
        differences = plain_differences(samples.units.outcome, _pairs(samples, adjustment))
        yield Comparison(differences, np.ones(len(differences), dtype=bool))


def _modelled(samples: AdjustedSamples, effect: Effect) -> Iterator[Comparison]:
    """The outcome's model is fitted again to each table, as it was for the result."""
    plan, units = samples.plan, samples.units
    if isinstance(plan.score, Unsaved):  # the scores themselves were kept
        samples = replace(samples, plan=replace(plan, score=None))
    estimator, everyone = samples.estimator(), np.arange(len(units.treated))
    # The bootstrap, or the allowance for few events, may have widened the result's interval.
    widening = max(effect.se / (pool(samples.adjusted).se or np.inf), 1.0) ** 2
    is_simple_sample = units.clusters is None and not np.ptp(units.survey)
    for values, adjusted in samples.tables(auxiliary=True):
        adjustment, pairs = adjusted.adjustment, _pairs(samples, adjusted.adjustment)
        fitted = estimator.fit(values[units.rows], Score.given(adjusted.scores), adjustment)
        compared = estimator.outcome.compared(everyone, adjustment.weights, fitted.follow_up)
        if units.events is None:
            predictions = np.nan_to_num(fitted.predictions)
            predictions /= 1.0 if units.exposure is None else units.exposure
            variance = _variance_of_difference(fitted.estimate)
        else:
            compared, predictions, variance = _as_log_rank_scores(
                compared, units.events, adjustment
            )
        found = modelled_comparison(compared, predictions, pairs, np.ones(len(pairs), dtype=bool))
        # Few clusters, or a few heavy survey weights, can leave very few degrees of freedom.
        degrees = np.inf if is_simple_sample else fitted.estimate.degrees
        yield replace(found, inflation=inflation_to(variance * widening, found), degrees=degrees)


def _variance_of_difference(estimate: Estimate) -> float:
    """That which gives the difference of the means the same test statistic as their ratio."""
    difference = estimate.treated_mean - estimate.control_mean
    return estimate.variance * (difference / estimate.estimate) ** 2 if estimate.estimate else 0.0


def _as_log_rank_scores(
    units: Compared, events: Floats, adjustment: Adjustment
) -> tuple[Compared, Floats, float]:
    """The units with scores for outcomes, each arm's mean, and the variance of their difference."""
    scores, arms = log_rank_scores(units.outcome, events, units.weights), units.treated.astype(int)
    shares = units.weights / np.bincount(arms, units.weights)[arms]
    means = np.bincount(arms, shares * scores)
    influence = (2 * arms - 1) * shares * (scores - means[arms])
    if units.clusters is not None:  # a cluster's own share of its arm's mean is not in its residual
        cells = 2 * units.clusters + arms
        influence *= leverage_inflation(np.bincount(cells, shares)[cells], 1.0)
    variance = two_way_variance(influence, adjustment, units.clusters)
    return units._replace(outcome=scores), np.repeat(means[:, None], len(arms), axis=1), variance
