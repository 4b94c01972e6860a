"""What a result says about itself."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lcgl.analysis.recipes import RECIPES
from lcgl.causal.options import Matching, Subclassification
from lcgl.data.notes import counted
from lcgl.display.views import Block, Caution, Table, View, number

if TYPE_CHECKING:
    from lcgl.analysis.result import Result

_ROWS_SHOWN = 8


def view(result: "Result") -> View:
    blocks = estimate(result)
    blocks += [settings(result), Table("Units", flow_text(result)), _balance(result)]
    if result._diagnosis is not None:
        blocks.append(result._diagnosis.verdict)
    return View(title(result), [*blocks, *notes(result), *map(Caution, result.warnings)])


def estimate(result: "Result") -> list[Block]:
    return [] if result.effect is None else [result.effect._facts(resampled=result._resamples > 0)]


def title(result: "Result") -> str:
    study = result.study
    if study.outcome is None:
        return f"Sample adjusted for {study.treatment}"
    return f"Effect of {study.treatment} on {study.outcome}"


def flow_text(result: "Result") -> pd.DataFrame:
    return result.flow.map(lambda count: f"{count:,.1f}".removesuffix(".0"))


def settings(result: "Result") -> dict[str, str]:
    plan = result._plan
    facts = {"Recipe": plan.recipe, "Imputation": imputation(result)}
    if result._imputes:
        facts["Combination"] = str(plan.blend)
    facts |= {"Score": score(result), "Adjustment": str(plan.adjust)}
    if widths := [each.caliper_width for each in result._adjustments if each.caliper_width]:
        facts["Caliper width"] = number(float(np.mean(widths)))
    if result.effect is not None:
        facts |= {"Outcome model": outcome_model(result), "Variance": variance(result)}
    return facts


def imputation(result: "Result") -> str:
    if not result._imputes:
        by_design = RECIPES[result.recipe].imputer is None
        return "none" if by_design else "none: no covariate has a gap"
    if result.fit is None:
        return "supplied tables"
    if not hasattr(result.fit, "mixture"):
        return "two-level SSVS"
    used = result.fit.mixture.settings
    given = [("treatment", used.use_treatment), ("outcome", used.use_outcome)]
    also = " and ".join(name for name, is_used in given if is_used)
    classes = f"{used.shared_classes} shared and {used.outside_classes} outside classes"
    if used.shared_classes + used.outside_classes <= 2:
        classes = ("one class", "two classes")[used.shared_classes + used.outside_classes - 1]
    return f"general location model, {classes}, {used.prior} prior" + (also and f", with {also}")


def score(result: "Result") -> str:
    plan = result._plan
    if isinstance(plan.score, pd.Series):
        return "supplied"
    terms = plan.score if isinstance(plan.score, str) else "main effects"
    gaps = {"patterns": " and patterns of gaps", "columns": " and missingness indicators"}
    model = plan.classifier_name or "logistic regression"
    return f"{model} on {terms}{gaps.get(str(plan.indicators), '')}"


def outcome_model(result: "Result") -> str:
    model, kind = result._plan.outcome, result.study.outcome_kind
    if kind == "survival":
        return "Cox model of the treatment alone"
    if not model.regression:
        return "comparison of the arms' means"
    terms = "the covariates" if model.regression is True else model.regression
    text = f"{'logistic' if kind == 'binary' else 'linear'} regression on {terms}"
    return text + (", by arm" if model.by_arm else "")


def variance(result: "Result") -> str:
    plan = result._plan
    if result._resamples:
        twice = ", each imputed twice" if result._imputes else ""
        return f"{result._resamples:,} bootstrap resamples{twice}"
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


def notes(result: "Result") -> list[str]:
    study, said = result.study, list(getattr(result.fit, "notes", ()))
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
    if study.n < result._arms_at_first.sum():
        said.append("Balance before the adjustment is that of the rows that the recipe kept.")
    if result.effect is not None and result._plan.blend.m > 1 and not result._resamples:
        said.append(
            "This standard error takes the averaged scores as known; bootstrap=200 allows for them."
        )
    mixture = getattr(result.fit, "mixture", None)
    if mixture is not None and study.outcome is not None and not mixture.settings.use_outcome:
        said.append(
            "Imputing without the outcome keeps the design blind to it, but biases the effect if "
            "the incomplete covariates are confounders."
        )
    return said


def _balance(result: "Result") -> Table:
    table = result.balance[["smd_before", "smd_after", "smd_worst"]]
    table = table.set_axis(["before", "after", "worst imputation"], axis=1).rename_axis(None)
    if len(result._completed_balance) == 1:
        table = table[["before", "after"]]
    shown = table.iloc[np.argsort(-table["after"].abs().to_numpy(), kind="stable")[:_ROWS_SHOWN]]
    extent = f" (the largest {len(shown)} of {len(table)})" if len(shown) < len(table) else ""
    return Table(f"Standardised differences{extent}", shown.map("{:.3f}".format))
