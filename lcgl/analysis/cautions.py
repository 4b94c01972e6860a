"""What a reader of the estimate should be warned of."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lcgl.analysis.combining import SETTLED
from lcgl.analysis.effect import Effect
from lcgl.analysis.samples import AdjustedSamples
from lcgl.causal.adjustment import effective_size
from lcgl.causal.options import Matching, Subclassification, Weighting
from lcgl.causal.propensity import outside_support
from lcgl.data.notes import listed
from lcgl.numerics.compiled import Bools

MAX_IMBALANCE = 0.1
_MOST_UNSUPPORTED = 0.05
_LEAST_EFFECTIVE_SHARE = 0.1
_CERTAIN = 1e-8
_MOST_MONTE_CARLO_SHARE = 0.25


def about_adjustment(samples: AdjustedSamples, differences: pd.Series) -> Iterator[str]:
    """`differences` are the standardised differences that the adjustment left."""
    yield from _dropped(samples)
    yield from _balance(differences, bool(samples.plan.outcome.regression))
    yield from _overlap(samples)
    yield from _weights(samples)


def _target(samples: AdjustedSamples) -> tuple[Bools, str]:
    treated = samples.treated
    by_estimand = {"ATT": (treated, "treated units"), "ATC": (~treated, "controls")}
    return by_estimand.get(samples.plan.adjust.estimand, (np.ones_like(treated), "units"))


def _dropped(samples: AdjustedSamples) -> Iterator[str]:
    options, (target, noun) = samples.plan.adjust, _target(samples)
    dropped = np.mean([np.sum(target & (x.adjustment.weights == 0)) for x in samples.adjusted])
    if not dropped:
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


def _balance(differences: pd.Series, has_regression: bool) -> Iterator[str]:
    after = differences.abs().sort_values(ascending=False, kind="stable")
    if len(poor := after[after > MAX_IMBALANCE]):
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
            "range. Trim with discard='both', or use Weighting(estimand='ATO')."
        )
    elif max(certain):
        yield (
            f"Overlap is thin: {max(certain):,} of the {noun} have a score of 0 or 1, and so no "
            "counterpart in the other arm. Group rare levels, or trim with discard='both'."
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
    if effect is None or not samples.imputes:
        return
    if blend.tables == 1 and not resamples:
        yield "One imputation cannot show the doubt about the gaps, so the interval omits it."
    elif effect.mcse and effect.mcse > _MOST_MONTE_CARLO_SHARE * effect.se:
        cure = "Raise m" if blend.m == 1 else "Use combine='within', or a Blend with a larger r"
        yield (
            f"Another seed would move the estimate by about {effect.mcse / effect.se:.0%} of its "
            f"standard error. {'Raise bootstrap' if resamples else cure}."
        )
