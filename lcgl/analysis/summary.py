"""What a result says about itself."""

import numpy as np
import pandas as pd

from lcgl.analysis.account import Account
from lcgl.analysis.effect import effect_facts
from lcgl.analysis.recipes import RECIPES
from lcgl.causal.options import Matching, Subclassification
from lcgl.data.notes import counted
from lcgl.display.views import Block, Caution, Table, View, number

_ROWS_SHOWN = 8


def view(account: Account) -> View:
    blocks = estimate(account)
    blocks += [settings(account), units(account), _balance(account)]
    if account.diagnosis is not None:
        blocks.append(account.diagnosis.verdict)
    return View(title(account), [*blocks, *notes(account), *map(Caution, account.warnings)])


def estimate(account: Account) -> list[Block]:
    return (
        []
        if account.effect is None
        else [effect_facts(account.effect, resampled=account.resamples > 0)]
    )


def title(account: Account) -> str:
    study = account.samples.study
    if study.outcome is None:
        return f"Sample adjusted for {study.treatment}"
    return f"Effect of {study.treatment} on {study.outcome}"


def flow_text(account: Account) -> pd.DataFrame:
    return account.flow.map(lambda count: f"{count:,.1f}".removesuffix(".0"))


def units(account: Account) -> Table:
    averaged = ", on average over imputations" * (len(account.samples.adjusted) > 1)
    return Table(f"Units{averaged}", flow_text(account))


def settings(account: Account) -> dict[str, str]:
    plan = account.samples.plan
    facts = {"Recipe": plan.recipe, "Imputation": imputation(account)}
    if account.samples.imputes:
        facts["Combination"] = str(plan.blend)
    facts |= {"Score": score(account), "Adjustment": str(plan.adjust)}
    if widths := [each.caliper_width for each in account.samples.adjustments if each.caliper_width]:
        facts["Caliper width"] = number(float(np.mean(widths)))
    if account.effect is not None:
        facts |= {"Outcome model": outcome_model(account), "Variance": variance(account)}
    return facts


def imputation(account: Account) -> str:
    if not account.samples.imputes:
        by_design = RECIPES[account.samples.plan.recipe].imputer is None
        return "none" if by_design else "none: no covariate has a gap"
    if account.fit is None:
        return "supplied tables"
    return account.fit._imputation_().description


def score(account: Account) -> str:
    plan = account.samples.plan
    if isinstance(plan.score, pd.Series):
        return "supplied"
    terms = plan.score if isinstance(plan.score, str) else "main effects"
    gaps = {"patterns": " and patterns of gaps", "columns": " and missingness indicators"}
    model = plan.classifier_name or "logistic regression"
    return f"{model} on {terms}{gaps.get(str(plan.indicators), '')}"


def outcome_model(account: Account) -> str:
    model, kind = account.samples.plan.outcome, account.samples.study.outcome_kind
    if kind == "survival":
        return "Cox model of the treatment alone"
    if not model.regression:
        return "comparison of the arms' means"
    terms = "the covariates" if model.regression is True else model.regression
    text = f"{'logistic' if kind == 'binary' else 'linear'} regression on {terms}"
    return text + (", by arm" if model.by_arm else "")


def variance(account: Account) -> str:
    plan = account.samples.plan
    if account.resamples:
        twice = ", each imputed twice" if account.samples.imputes else ""
        return f"{account.resamples:,} bootstrap resamples{twice}"
    if isinstance(plan.adjust, Matching):
        is_pairs = plan.adjust.ratio == 1 and plan.adjust.method != "full"
        reused = " and on reused units" if plan.adjust.replace else ""
        return f"sandwich, clustered on {'pairs' if is_pairs else 'matched sets'}{reused}"
    if isinstance(plan.adjust, Subclassification):
        return "sandwich, within subclasses"
    is_fitted = plan.blend.m == 1 and (plan.score is None or isinstance(plan.score, str))
    by_leverage = " corrected for leverage," if plan.outcome.by_arm else ","
    return f"sandwich{by_leverage} " + (
        "allowing for the estimated score" if is_fitted else "weights as known"
    )


def notes(account: Account) -> list[str]:
    study, fit = account.samples.study, account.fit
    said = [] if fit is None else [*fit.notes]
    if study.n_without_treatment:
        said.append(
            f"Set aside for want of a treatment: {counted(study.n_without_treatment, 'row')}."
        )
    if study.left_out:
        said.append(f"Left out of the covariates: {', '.join(study.left_out)}. See study.notes.")
    if study.weights is not None:
        said.append(
            f"The survey weights {study.weights} enter the score, the balance and the effect, but "
            "not the imputation."
        )
    if study.n < account.arms_at_first.sum():
        said.append("Balance before the adjustment is that of the rows that the recipe kept.")
    if account.effect is not None and account.samples.plan.blend.m > 1 and not account.resamples:
        said.append(
            "This standard error takes the averaged scores as known; bootstrap=200 allows for them."
        )
    if fit is not None and study.outcome is not None and fit._imputation_().ignores_outcome:
        said.append(
            "Imputing without the outcome keeps the design blind to it, but biases the effect if "
            "the incomplete covariates are confounders."
        )
    return said


def _balance(account: Account) -> Table:
    table = account.balance[["smd_before", "smd_after", "smd_worst"]]
    table = table.set_axis(["before", "after", "worst imputation"], axis=1).rename_axis(None)
    if account.tables_kept == 1:
        table = table[["before", "after"]]
    shown = table.iloc[np.argsort(-table["after"].abs().to_numpy(), kind="stable")[:_ROWS_SHOWN]]
    extent = f" (the largest {len(shown)} of {len(table)})" if len(shown) < len(table) else ""
    return Table(f"Standardised differences{extent}", shown.map("{:.3f}".format))
