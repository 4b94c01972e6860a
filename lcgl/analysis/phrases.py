"""What was done at each stage of an analysis, in the words that its summary and methods share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lcgl.analysis.account import Account
from lcgl.analysis.outcome import regressed_arms
from lcgl.analysis.recipes import RECIPES
from lcgl.causal.adjustment import target_of
from lcgl.causal.cross_fitting import FOLDS
from lcgl.causal.options import ESTIMANDS, Adjust, Matching, Subclassification, Weighting

BLEND_CAVEAT = (
    "Rubin's rules are not known to hold for scores that are averaged again and again: in "
    "simulations they overstated the variance due to the gaps (Mitra 2008, section 3.6)."
)
_FAMILIES = {"mean difference": ("linear", "means"), "rate ratio": ("Poisson", "rates")}


def joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def count(mean: float) -> str:
    """A count, or a mean of counts."""
    return f"{mean:,.1f}".removesuffix(".0")


def percent(share: float) -> str:
    """Never 0% for some, nor 100% for most."""
    text = f"{share:.0%}"
    return {"0%": "under 1%", "100%": "over 99%"}.get(text, text) if 0 < share < 1 else text


def imputation(account: Account) -> str:
    if not account.samples.imputes:
        by_design = RECIPES[account.samples.plan.recipe].imputer is None
        return "none" if by_design else "none: no covariate has a gap"
    return "supplied tables" if account.fit is None else account.fit._imputation_().description


def combination(account: Account) -> str:
    blend = account.samples.plan.blend
    if isinstance(account.samples.plan.score, pd.Series) and blend.m > 1:
        times = "once" if blend.r == 1 else f"{blend.r:,} times"
        return f"adjusted {times} on the supplied scores; {blend.tables:,} imputations"
    text = str(blend)
    is_pooled = account.effect is not None and not account.resamples
    return text if is_pooled else text.removesuffix(", pooled by Rubin's rules")


def score(account: Account) -> str:
    plan = account.samples.plan
    if isinstance(plan.score, pd.Series):
        return "supplied"
    if plan.classifier_name:
        crossed = f", cross-fitted in {FOLDS} folds" * bool(plan.choices.cross_fits_score)
        return f"{plan.classifier_name} on the covariates{_indicators(account)}{crossed}"
    return f"logistic regression on {_score_terms(account)}"


def _score_terms(account: Account) -> str:
    return f"{account.samples.plan.score or 'main effects'}{_indicators(account)}"


def balances_entropy(options: Adjust) -> bool:
    return isinstance(options, Weighting) and options.method == "entropy"


def uses_score(options: Adjust) -> bool:
    """Entropy balancing needs none, unless units are trimmed by it."""
    is_trimmed = isinstance(options, Weighting) and bool(options.trim or options.discard)
    return is_trimmed or not balances_entropy(options)


def _indicators(account: Account) -> str:
    samples = account.samples
    if samples.plan.indicators is None or not samples.study.gaps[samples.rows].any():
        return ""
    is_patterns = samples.plan.indicators == "patterns"
    return " and patterns of gaps" if is_patterns else " and missingness indicators"


def adjustment(account: Account) -> str:
    options = account.samples.plan.adjust
    if isinstance(options, Subclassification):
        made = sorted({int(each.sets.max()) + 1 for each in account.samples.adjustments})
        if made != [options.subclasses]:
            span = f"{made[0]}" if len(made) == 1 else f"{made[0]} to {made[-1]}"
            return f"{options} ({span} once the sparse ones were joined)"
    if balances_entropy(options):
        return str(options).replace("balancing", f"balancing of {_score_terms(account)}", 1)
    return str(options)


def population(account: Account) -> str:
    """Those whom the effect is for: the estimand's population, unless some were left out."""
    samples, estimand = account.samples, account.samples.plan.adjust.estimand
    limits = ["had an outcome"] * _drops_outcomes(account)
    is_subset = samples.plan.recipe != "winnow" and samples.study.n < account.arms_at_first.sum()
    limits += ["were kept"] * bool(is_subset or samples.left_out_of_target)
    if not limits:
        return ESTIMANDS[estimand]
    nouns = {"ATT": "the treated units", "ATC": "the controls", "ATE": "the units"}
    return f"{nouns.get(estimand, 'the overlap population of the units')} that {joined(limits)}"


def _drops_outcomes(account: Account) -> bool:
    """Whether units of the target population were left out for want of an outcome."""
    study, plan = account.samples.study, account.samples.plan
    target = target_of(np.asarray(study.is_treated), plan.adjust.estimand)
    return plan.missing_outcomes == "drop" and not study.has_outcome[target].all()


def dropout(account: Account) -> str:
    samples = account.samples
    if samples.units.followed.all():
        return "left out"
    terms = samples.plan.choices.dropout_terms
    return f"weighting by the inverse chance of follow-up, from a logistic regression on {terms}"


def outcome_model(account: Account) -> str:
    plan = account.samples.plan
    model = plan.outcome
    if model.measure == "hazard ratio":
        return "Cox model of the treatment alone"
    family, means = _FAMILIES.get(str(model.measure), ("logistic", "risks"))
    exposure = account.samples.study.exposure
    if not model.regression:
        return f"comparison of the arms' {means}" + f" per unit of {exposure}" * bool(exposure)
    terms = "the covariates" if model.regression is True else str(model.regression)
    terms += _indicators(account) * (plan.indicators == "columns")
    offset = f", with {exposure} as exposure" * bool(exposure)
    where = "with the same slopes in both arms"
    if model.by_arm:
        where = f"fitted in {_arms(regressed_arms(account.samples.units, plan.adjust.estimand))}"
    return f"{family} regression on {terms}{offset}, {where}"


def learner(account: Account) -> str | None:
    """What became of the trees or the user's regressor; None if there were to be none."""
    plan = account.samples.plan
    if plan.learner is None:
        return None
    if not plan.choices.learnt_arms:
        return "none: boosted trees did not help in cross-validation, or the units were too few"
    chosen = ", chosen by cross-validation" * (plan.learner == "auto")
    terms = "" if plan.regressor_name else "on top of selected steps, hinges and products, "
    return (
        f"{plan.regressor_name or 'boosted trees'} trained on {_arms(plan.choices.learnt_arms)}, "
        f"{terms}cross-fitted in {FOLDS} folds{chosen}"
    )


def _arms(arms: Sequence[int]) -> str:
    return "each arm" if len(arms) == 2 else ("the controls", "the treated")[arms[0]]


def variance(account: Account) -> str:
    samples, plan = account.samples, account.samples.plan
    clusters = samples.units.clusters
    of_clusters = "" if clusters is None else f"{samples.study.clusters} ({clusters.max() + 1:,})"
    if account.resamples:
        times = "twice" if plan.blend.m == 1 else f"2 x {plan.blend.m:,} times"
        whole = f" of whole clusters of {of_clusters}" * bool(of_clusters)
        imputed = f", each imputed {times}" * samples.imputes
        return f"{account.resamples:,} bootstrap resamples{whole}{imputed}"
    groups, estimated, known = [of_clusters] * bool(of_clusters), [], []
    by_leverage = bool(plan.outcome.by_arm or groups)
    if isinstance(plan.adjust, Matching):
        is_pairs = plan.adjust.ratio == 1 and plan.adjust.method != "full"
        reused = not groups and any(each.reuses_units for each in samples.adjustments)
        groups += ["pairs" if is_pairs else "matched sets", *["reused units"] * reused]
        by_leverage &= plan.seed != 0  # a result of format 1 has no seed, and had no correction
    elif isinstance(plan.adjust, Subclassification):
        estimated = ["the subclasses' shares"]
    elif balances_entropy(plan.adjust):
        estimated = ["the weights"]
    elif plan.blend.m == 1 and isinstance(plan.score, str | None):
        estimated = ["the score"]
    else:
        known = ["taking the weights as known"]
    estimated += ["the chance of dropout"] * (not samples.units.followed.all())
    parts = ["sandwich", *["corrected for leverage"] * by_leverage]
    parts += [f"clustered on {joined(groups)}"] if groups else []
    parts += [f"allowing for having estimated {joined(estimated)}"] if estimated else []
    return ", ".join([*parts, *known])


def in_brief(account: Account) -> str:
    """One line, to stand beside other recipes'."""
    samples = account.samples
    first = f"imputation: {imputation(account)}"
    if samples.study.n < account.arms_at_first.sum():
        rows = "rows left by winnowing" if samples.plan.recipe == "winnow" else "complete rows"
        first = f"{samples.study.n:,} {rows}; {first}"
    parts = [first, *[combination(account).partition(":")[0]] * samples.imputes]
    parts += [f"score: {score(account)}"] * uses_score(samples.plan.adjust)
    parts += [
        outcome_model(account),
        *[f"{learner(account)}"] * bool(samples.plan.choices.learnt_arms),
    ]
    return "; ".join(parts)
