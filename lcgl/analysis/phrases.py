"""What was done at each stage of an analysis, in the words that its summary and methods share."""

import numpy as np
import pandas as pd

from lcgl.analysis.account import Account
from lcgl.analysis.recipes import RECIPES
from lcgl.causal.options import ESTIMANDS, Matching, Subclassification

BLEND_CAVEAT = (
    "Rubin's rules are not known to hold for scores that are averaged again and again: in "
    "simulations they overstated the variance due to the gaps (Mitra 2008, section 3.6)."
)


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
    terms = "the covariates" if plan.classifier_name else plan.score or "main effects"
    return f"{plan.classifier_name or 'logistic regression'} on {terms}{_indicators(account)}"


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
    return str(options)


def population(account: Account) -> str:
    """Those whom the effect is for: the estimand's population, unless some were left out."""
    samples, estimand = account.samples, account.samples.plan.adjust.estimand
    everyone = np.ones_like(samples.treated)
    target = {"ATT": samples.treated, "ATC": ~samples.treated}.get(estimand, everyone)
    is_whole = all(each.weights[target].all() for each in samples.adjustments)
    is_whole &= samples.plan.recipe == "winnow" or samples.study.n == account.arms_at_first.sum()
    if is_whole:
        return ESTIMANDS[estimand]
    nouns = {"ATT": "the treated units", "ATC": "the controls", "ATE": "the units"}
    return f"{nouns.get(estimand, 'the overlap population of the units')} that were kept"


def outcome_model(account: Account) -> str:
    plan, kind = account.samples.plan, account.samples.study.outcome_kind
    model = plan.outcome
    if kind == "survival":
        return "Cox model of the treatment alone"
    if not model.regression:
        return f"comparison of the arms' {'risks' if kind == 'binary' else 'means'}"
    terms = "the covariates" if model.regression is True else str(model.regression)
    terms += _indicators(account) * (plan.indicators == "columns")
    text = f"{'logistic' if kind == 'binary' else 'linear'} regression on {terms}"
    return text + (", by arm" if model.by_arm else "")


def variance(account: Account) -> str:
    plan = account.samples.plan
    if account.resamples:
        times = "twice" if plan.blend.m == 1 else f"2 x {plan.blend.m:,} times"
        imputed = f", each imputed {times}" * account.samples.imputes
        return f"{account.resamples:,} bootstrap resamples{imputed}"
    if isinstance(plan.adjust, Matching):
        is_pairs = plan.adjust.ratio == 1 and plan.adjust.method != "full"
        reused = any(each.reuses_units for each in account.samples.adjustments)
        sets = "pairs" if is_pairs else "matched sets"
        return f"sandwich, clustered on {sets}{' and on reused units' * reused}"
    by_leverage = " corrected for leverage," if plan.outcome.by_arm else ","
    if isinstance(plan.adjust, Subclassification):
        return f"sandwich{by_leverage} within subclasses"
    is_fitted = plan.blend.m == 1 and (plan.score is None or isinstance(plan.score, str))
    return f"sandwich{by_leverage} " + (
        "allowing for the estimated score" if is_fitted else "weights as known"
    )


def in_brief(account: Account) -> str:
    """One line, to stand beside other recipes'."""
    samples = account.samples
    first = f"imputation: {imputation(account)}"
    if samples.study.n < account.arms_at_first.sum():
        rows = "rows left by winnowing" if samples.plan.recipe == "winnow" else "complete rows"
        first = f"{samples.study.n:,} {rows}; {first}"
    parts = [first, *[combination(account).partition(":")[0]] * samples.imputes]
    return "; ".join([*parts, f"score: {score(account)}", outcome_model(account)])
