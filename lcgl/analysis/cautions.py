"""What a reader of the estimate should be warned of."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lcgl.analysis.combining import SETTLED, pool
from lcgl.analysis.effect import Effect
from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.terms import Terms
from lcgl.causal.adjustment import effective_size, target_of
from lcgl.causal.options import Matching, Subclassification, Weighting
from lcgl.causal.propensity import logistic_score, outside_support
from lcgl.data.notes import listed
from lcgl.numerics.compiled import Bools

MAX_IMBALANCE = 0.1
_NEVER_TOLERATED, _FALSE_ALARMS = 0.25, 0.02
_MOST_UNSUPPORTED = 0.05
_LEAST_EFFECTIVE_SHARE = 0.1
_LEAST_KEPT_BY_FOLLOW_UP = 0.25
_FEWEST_CLUSTERS = _FEWEST_DEPARTURES = 10
_CERTAIN = 1e-8
_MOST_MONTE_CARLO_SHARE = 0.25


def about_adjustment(samples: AdjustedSamples, differences: pd.Series) -> Iterator[str]:
    """`differences` are the standardised differences that the adjustment left."""
    yield from _dropped(samples)
    yield from _balance(
        differences, _tolerated(samples, len(differences)), bool(samples.plan.outcome.regression)
    )
    yield from _overlap(samples)
    yield from _weights(samples)
    yield from _dropout(samples)
    yield from _clusters(samples)
    yield from _nearly_constant(samples)


def _target(samples: AdjustedSamples) -> tuple[Bools, str]:
    estimand = samples.plan.adjust.estimand
    noun = {"ATT": "treated units", "ATC": "controls"}.get(estimand, "units")
    return target_of(samples.treated, estimand), noun


def _dropped(samples: AdjustedSamples) -> Iterator[str]:
    options, (target, noun) = samples.plan.adjust, _target(samples)
    if not (dropped := samples.left_out_of_target):
        return
    average = ", on average," if len(samples.adjusted) > 1 else ""
    text = (
        f"{round(dropped, 1):,g} of {target.sum():,} {noun} are{average} left out, so the estimand "
        f"has changed: this is the effect in those that remain, not the {options.estimand}."
    )
    is_pairing = isinstance(options, Matching) and options.method != "full" and not options.replace
    if is_pairing and target.sum() > (~target).sum():
        text += " The other arm is too small: match with replace=True, or use Weighting()."
    yield text


def _tolerated(samples: AdjustedSamples, covariates: int) -> float:
    """The largest difference that chance would leave, which the interval allows for.

    A fitted score absorbs the luck of who was treated. What remains is that of who stands in for
    them, and so the noise of one arm's mean.
    """
    weights, treated = samples.adjustments[0].weights, samples.treated
    fewest = min(effective_size(weights[arm]) for arm in (treated, ~treated))
    by_chance = -ndtri(_FALSE_ALARMS / 2 / max(covariates, 1)) / np.sqrt(fewest)
    return float(np.clip(by_chance, MAX_IMBALANCE, _NEVER_TOLERATED))


def _balance(differences: pd.Series, tolerated: float, has_regression: bool) -> Iterator[str]:
    if differences.abs().max() > tolerated:
        after = differences.abs().sort_values(ascending=False, kind="stable")
        poor = after[after > MAX_IMBALANCE]
        rests = " The estimate rests on the regression." if has_regression else ""
        yield (
            f"Balance is poor: the standardised difference is above {MAX_IMBALANCE} in "
            f"{listed(poor.index, 3)} (up to {poor.iloc[0]:.2f}).{rests} Try a caliper, a richer "
            "score formula, or weighting."
        )


def _overlap(samples: AdjustedSamples) -> Iterator[str]:
    if samples.plan.adjust.estimand == "ATO":
        return
    treated, (target, noun) = samples.treated, _target(samples)
    outside, certain = [], []
    for each in samples.adjusted:
        used = target & (each.adjustment.weights > 0)
        outside.append(outside_support(each.scores, treated)[used].mean())
        certain.append(np.sum(used & (np.where(treated, 1 - each.scores, each.scores) < _CERTAIN)))
    if np.mean(outside) > _MOST_UNSUPPORTED:
        yield (
            f"Overlap is thin: {np.mean(outside):.0%} of the {noun} score outside the other arm's "
            f"range{_separating(samples)}. Trim with discard='both', or use "
            "Weighting(estimand='ATO')."
        )
    elif max(certain):
        yield (
            f"Overlap is thin: {max(certain):,} of the {noun} have a score of 0 or 1, and so no "
            f"counterpart in the other arm{_separating(samples)}. Group rare levels, or trim with "
            "discard='both'."
        )


def _separating(samples: AdjustedSamples) -> str:
    """Name the terms that push the units without a counterpart furthest from the other arm."""
    values, adjusted = next(samples.tables())
    plan, treated = samples.plan, samples.treated
    formula = plan.score if isinstance(plan.score, str) else None
    terms = Terms(formula, samples.study, samples.rows, samples.study.treatment, plan.indicators)
    score = logistic_score(terms.design(values[samples.rows]), treated, samples.survey)
    own = np.where(treated, 1 - adjusted.scores, adjusted.scores)
    alone = _target(samples)[0] & (outside_support(adjusted.scores, treated) | (own < _CERTAIN))
    design, pushes = np.asarray(score.design), np.zeros(len(terms.names))
    for arm, sign in ((treated, 1), (~treated, -1)):
        away = design[alone & arm] - design[~arm].mean(axis=0)
        pushes += sign * away.sum(axis=0) * np.asarray(score.coefficients)
    strongest = [j for j in np.argsort(-pushes) if pushes[j] > max(pushes.max() / 3, 0)]
    return f", mostly because of {listed((terms.names[j] for j in strongest), 3)}" * bool(strongest)


def _dropout(samples: AdjustedSamples) -> Iterator[str]:
    """Weights can stand in for those who were lost only if their like were followed."""
    units = samples.units
    if units.followed.all():
        return
    for name, arm in (("treated", units.treated), ("controls", ~units.treated)):
        pairs = [(x.adjustment.weights * arm, x.mean_follow_up) for x in samples.adjusted]
        restored = np.mean([weights @ more / weights.sum() for weights, more in pairs])
        kept = np.mean(
            [effective_size(w * more) / effective_size(w * (more > 0)) for w, more in pairs]
        )
        lost = np.mean([np.average(more == 0, weights=weights) for weights, more in pairs])
        if kept < _LEAST_KEPT_BY_FOLLOW_UP or 1 - restored > max(lost / 3, _MOST_UNSUPPORTED):
            yield (
                f"Some kinds of the {name} seldom have the outcome {samples.study.outcome!r}, so "
                "the correction for dropout extrapolates, and the interval may be too narrow. "
                "Restrict the study to those who could be followed up."
            )


def _clusters(samples: AdjustedSamples) -> Iterator[str]:
    clusters, name = samples.units.clusters, samples.study.clusters
    if clusters is None or samples.study.outcome is None:
        return
    used = (samples.adjustments[0].weights > 0) & samples.units.followed
    count, *by_arm = (
        len(set(clusters[used & x])) for x in (used, samples.treated, ~samples.treated)
    )
    if count < _FEWEST_CLUSTERS or 2 * min(by_arm) < _FEWEST_CLUSTERS:
        yield (
            f"Only {count} clusters of {name!r} are compared ({by_arm[0]} with treated units, "
            f"{by_arm[1]} with controls), too few for the interval to be trusted. If they are all "
            "the clusters of interest and each has both arms, make the column a covariate instead."
        )


def _nearly_constant(samples: AdjustedSamples) -> Iterator[str]:
    """The few events of a numeric outcome: a variance cannot be learnt from so few departures."""
    if samples.plan.outcome.measure != "mean difference":
        return
    units = samples.units
    for name, arm in (("treated", units.treated), ("controls", ~units.treated)):
        outcome = units.outcome[arm & units.followed & (samples.adjustments[0].weights > 0)]
        values, counts = np.unique(outcome, return_counts=True)
        if (others := len(outcome) - counts.max()) < _FEWEST_DEPARTURES and others < len(
            outcome
        ) / 3:
            yield (
                f"The outcome {samples.study.outcome!r} is {values[counts.argmax()]:g} in all but "
                f"{others} of the {name} that are compared, so the interval and the p-value may be "
                "wrong. Analyse whether it differs from that, or for counts use the rate ratio."
            )


def _weights(samples: AdjustedSamples) -> Iterator[str]:
    options, treated = samples.plan.adjust, samples.treated
    if isinstance(options, Subclassification):
        fewest = min(each.adjustment.sets.max() + 1 for each in samples.adjusted)
        if fewest < options.subclasses:
            yield (
                f"Subclasses with under two units of an arm were joined, which left as few as "
                f"{fewest} of the {options.subclasses}. Ask for fewer, or trim with discard='both'."
            )
    for name, arm in (("treated", treated), ("controls", ~treated)):
        weights = [each.adjustment.weights[arm] for each in samples.adjusted]
        effective = np.mean([effective_size(each) for each in weights])
        # Many spare units with little weight are harmless; a few that carry the estimate are not.
        if effective < _LEAST_EFFECTIVE_SHARE * min(np.count_nonzero(weights[0]), (~arm).sum()):
            cure = "trim or cap" if isinstance(options, Weighting) else "a caliper or discard"
            yield (
                f"A few of the {name} carry most of the weight: their effective sample size is "
                f"{effective:.0f}. The interval may be too narrow. Try {cure}."
            )


def about_imputations(
    samples: AdjustedSamples, effect: Effect | None, settling: pd.DataFrame | None, resamples: int
) -> Iterator[str]:
    blend = samples.plan.blend
    if settling is not None and settling["moved"].iloc[-1] > SETTLED:
        yield (
            f"The sample had not settled at m = {blend.tables:,}: doubling m still moved "
            f"{settling['moved'].iloc[-1]:.0%} of its weight."
        )
    yield from (text for text, is_warning in samples.held_at_limits if is_warning)
    if effect is None:
        return
    if samples.imputes and blend.tables == 1 and not resamples:
        yield "One imputation cannot show the doubt about the gaps, so the interval omits it."
    elif effect.mcse and effect.mcse > _MOST_MONTE_CARLO_SHARE * effect.se:
        yield (
            f"Another seed would move the estimate by about {effect.mcse / effect.se:.0%} of its "
            f"standard error. {_steadier(samples, effect.mcse, resamples)}."
        )


def _steadier(samples: AdjustedSamples, mcse: float, resamples: int) -> str:
    """The cure for whatever makes most of the Monte Carlo error."""
    first, is_within = samples.adjusted[0], samples.plan.blend.m == 1
    if samples.imputes:
        is_learner = (
            is_within and not resamples and pool(samples.adjusted).monte_carlo_error < 0.7 * mcse
        )
    else:
        is_learner = not first.adjustment.matched or len(np.unique(first.scores)) > 0.9 * len(
            first.scores
        )
    if is_learner and samples.plan.choices.learnt_arms:
        return (
            "The flexible outcome model differs from fold to fold, and so may leave some "
            "confounding: add the squares and products that you expect to the score's formula"
        )
    if not samples.imputes:
        return "Many matches are equally good: use full matching or weights, which use them all"
    if resamples:
        return "Raise bootstrap"
    return "Raise m" if is_within else "Use combine='within', or a Blend with a larger r"
