"""What a reader of the estimate should be warned of."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lcgl.analysis.combining import SETTLED
from lcgl.causal.adjustment import effective_size
from lcgl.causal.options import Matching, Subclassification, Weighting
from lcgl.causal.propensity import outside_support
from lcgl.data.notes import listed
from lcgl.numerics.compiled import Bools

if TYPE_CHECKING:
    from lcgl.analysis.result import Result

MAX_IMBALANCE = 0.1
_MOST_UNSUPPORTED = 0.05
_LEAST_EFFECTIVE_SHARE = 0.1
_CERTAIN = 1e-8
_MOST_MONTE_CARLO_SHARE = 0.25
_CHAIN_LEVEL = 0.001


def cautions(result: "Result") -> tuple[str, ...]:
    checks = (_convergence, _chains, _dropped, _balance, _overlap, _weights, _imputations)
    return tuple(text for check in checks for text in check(result))


def _target(result: "Result") -> tuple[Bools, str]:
    treated = result._treated
    by_estimand = {"ATT": (treated, "treated units"), "ATC": (~treated, "controls")}
    return by_estimand.get(result._plan.adjust.estimand, (np.ones_like(treated), "units"))


def _convergence(result: "Result") -> Iterator[str]:
    if result._diagnosis is not None:
        yield from (f"The imputation model: {each}" for each in result._diagnosis.problems)


def _chains(result: "Result") -> Iterator[str]:
    """Modes matter if they give different effects. Table i is from chain i % chains."""
    chains, estimates = getattr(result.fit, "chains", 0), result.estimates["estimate"].to_numpy()
    if result._plan.blend.m > 1 or chains < 2 or len(estimates) < 3 * chains:
        return
    from scipy.special import fdtrc

    chain = np.arange(len(estimates)) % chains
    means = np.bincount(chain, estimates) / np.bincount(chain)
    between = np.sum((means[chain] - estimates.mean()) ** 2) / (chains - 1)
    within = np.sum((estimates - means[chain]) ** 2) / (len(estimates) - chains)
    if within > 0 and fdtrc(chains - 1, len(estimates) - chains, between / within) < _CHAIN_LEVEL:
        yield (
            f"The chains disagree about the effect ({', '.join(f'{x:.3g}' for x in means)}). The "
            "interval includes their differences; run more chains, with a larger tune."
        )


def _dropped(result: "Result") -> Iterator[str]:
    options, (target, noun) = result._plan.adjust, _target(result)
    dropped = np.mean([np.sum(target & (x.adjustment.weights == 0)) for x in result._adjusted])
    if not dropped:
        return
    average = ", on average," if len(result._adjusted) > 1 else ""
    text = (
        f"{round(dropped, 1):,g} of {target.sum():,} {noun} are{average} left out, so the estimand "
        f"has changed: this is the effect in those that remain, not the {options.estimand}."
    )
    is_pairing = isinstance(options, Matching) and options.method != "full" and not options.replace
    if is_pairing and target.sum() > (~target).sum():
        text += " The other arm is too small: match with replace=True, or use Weighting()."
    yield text


def _balance(result: "Result") -> Iterator[str]:
    after = result._differences.abs().sort_values(ascending=False, kind="stable")
    if len(poor := after[after > MAX_IMBALANCE]):
        rests = " The estimate rests on the regression." if result._plan.outcome.regression else ""
        yield (
            f"Balance is poor: the standardised difference is above {MAX_IMBALANCE} in "
            f"{listed(poor.index, 3)} (up to {poor.iloc[0]:.2f}).{rests} Try a caliper, a richer "
            "score formula, or weighting."
        )


def _overlap(result: "Result") -> Iterator[str]:
    if result._plan.adjust.estimand == "ATO":
        return
    treated, (target, noun) = result._treated, _target(result)
    outside, certain = [], []
    for each in result._adjusted:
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


def _weights(result: "Result") -> Iterator[str]:
    options, treated = result._plan.adjust, result._treated
    if isinstance(options, Subclassification):
        fewest = min(each.adjustment.sets.max() + 1 for each in result._adjusted)
        if fewest < options.subclasses:
            yield (
                f"Subclasses with under two units of an arm were joined, which left as few as "
                f"{fewest} of the {options.subclasses}. Ask for fewer, or trim with discard='both'."
            )
    for name, arm in (("treated", treated), ("controls", ~treated)):
        weights = [each.adjustment.weights[arm] for each in result._adjusted]
        effective = np.mean([effective_size(each) for each in weights])
        # Many spare units with little weight are harmless; a few that carry the estimate are not.
        if effective < _LEAST_EFFECTIVE_SHARE * min(np.count_nonzero(weights[0]), (~arm).sum()):
            cure = "trim or cap" if isinstance(options, Weighting) else "a caliper or discard"
            yield (
                f"A few of the {name} carry most of the weight: their effective sample size is "
                f"{effective:.0f}. The interval may be too narrow. Try {cure}."
            )


def _imputations(result: "Result") -> Iterator[str]:
    effect, blend = result.effect, result._plan.blend
    if result.settling is not None and result.settling["moved"].iloc[-1] > SETTLED:
        yield (
            f"The sample had not settled at m = {blend.tables:,}: doubling m still moved "
            f"{result.settling['moved'].iloc[-1]:.0%} of its weight."
        )
    if effect is None or not result._imputes:
        return
    if blend.tables == 1 and not result._resamples:
        yield "One imputation cannot show the doubt about the gaps, so the interval omits it."
    elif effect.mcse and effect.mcse > _MOST_MONTE_CARLO_SHARE * effect.se:
        cure = "Raise m" if blend.m == 1 else "Use combine='within', or a Blend with a larger r"
        yield (
            f"Another seed would move the estimate by about {effect.mcse / effect.se:.0%} of its "
            f"standard error. {'Raise bootstrap' if result._resamples else cure}."
        )
