"""What a result says about itself."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lcgl.analysis import phrases
from lcgl.analysis.account import Account
from lcgl.analysis.effect import effect_facts
from lcgl.analysis.subgroups import Subgroups
from lcgl.data.notes import counted
from lcgl.display.views import Block, Caution, Table, View, number

_ROWS_SHOWN = 8


def view(account: Account) -> View:
    blocks = [*estimate(account), settings(account), units(account), _balance(account)]
    if account.diagnosis is not None:
        blocks.append(account.diagnosis.verdict)
    blocks += [*notes(account), *map(Caution, account.warnings)]
    blocks += [block for each in account.subgroups for block in subgroups(each)]
    return View(_title(account), blocks)


def _title(account: Account) -> str:
    study = account.samples.study
    if study.outcome is None:
        return f"Sample adjusted for {study.treatment}"
    return f"Effect of {study.treatment} on {study.outcome}"


def estimate(account: Account) -> list[Block]:
    effect = account.effect
    if effect is None:
        return []
    estimand = f"{effect.estimand}: the effect in {phrases.population(account)}"
    return [effect_facts(effect, resampled=account.resamples > 0) | {"Estimand": estimand}]


def units(account: Account) -> Table:
    averaged = ", on average over imputations" * (len(account.samples.adjusted) > 1)
    return Table(f"Units{averaged}", account.flow.map(phrases.count))


def settings(account: Account) -> dict[str, str]:
    facts = {"Recipe": account.samples.plan.recipe, "Imputation": phrases.imputation(account)}
    if account.samples.imputes:
        facts["Combination"] = phrases.combination(account)
    if phrases.uses_score(account.samples.plan.adjust):
        facts["Score"] = phrases.score(account)
    facts["Adjustment"] = phrases.adjustment(account)
    if widths := [each.caliper_width for each in account.samples.adjustments if each.caliper_width]:
        facts["Caliper width"] = number(float(np.mean(widths)))
    if account.effect is not None:
        facts["Outcome model"] = phrases.outcome_model(account)
        if learner := phrases.learner(account):
            facts["Flexible model"] = learner
        if account.samples.study.n_without_outcome:
            facts["Missing outcomes"] = phrases.dropout(account)
        facts["Variance"] = phrases.variance(account)
    return facts


def subgroups(found: Subgroups) -> list[Block]:
    test, table = found.test, found.table.drop(columns="p_difference").rename_axis(None)
    p_value = "< 0.001" if test["p_value"] < 0.001 else f"= {test['p_value']:.3f}"
    caption = (
        f"{found.measure.capitalize()} by {found.by} (do they differ? F = {test['statistic']:.2f} "
        f"on {test['df_groups']} and {test['df_error']:,.0f} df, p {p_value})"
    )
    table["p_value"] = table["p_value"].map(_p_value, na_action="ignore")
    table["largest_smd"] = table["largest_smd"].map("{:.3f}".format, na_action="ignore")
    table.columns = [name.replace("_", " ") for name in table]
    return [Table(caption, table), *map(Caution, found.warnings)]


def _p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def notes(account: Account) -> Iterator[str]:
    yield from () if account.fit is None else account.fit.notes
    if account.fit is not None:
        yield from (text for text, is_warning in account.samples.held_at_limits if not is_warning)
    yield from _about_the_study(account)
    if account.effect is not None:
        yield from _about_the_interval(account)


def _about_the_study(account: Account) -> Iterator[str]:
    study, plan = account.samples.study, account.samples.plan
    if study.n_without_treatment:
        yield f"Set aside for want of a treatment: {counted(study.n_without_treatment, 'row')}."
    if study.left_out:
        yield f"Left out of the covariates: {', '.join(study.left_out)}. See study.notes."
    if study.weights is not None:
        is_fitted = phrases.uses_score(plan.adjust) and not isinstance(plan.score, pd.Series)
        uses = ["the score"] * is_fitted + ["the balance"]
        uses += ["the effect"] * (account.effect is not None)
        yield f"The survey weights {study.weights} weight {phrases.joined(uses)}."
    if study.n < account.arms_at_first.sum():
        yield "Balance before the adjustment is that of the rows that the recipe kept."


def _about_the_interval(account: Account) -> Iterator[str]:
    plan, fit = account.samples.plan, account.fit
    if plan.blend.m > 1 and not account.resamples and not isinstance(plan.score, pd.Series):
        if plan.blend.r == 1:
            yield (
                "This standard error takes the averaged scores as known; combine='within' allows "
                "for the doubt about them."
            )
        else:
            yield f"{phrases.BLEND_CAVEAT} Check this interval against combine='within'."
    if fit is not None and fit._imputation_().ignores_outcome and account.samples.study.gaps.any():
        yield (
            "Imputing without the outcome keeps the design blind to it, but biases the effect if "
            "the incomplete covariates are confounders."
        )


def _balance(account: Account) -> Table:
    table = account.balance[["smd_before", "smd_after", "smd_worst"]]
    table = table.set_axis(["before", "after", "worst imputation"], axis=1).rename_axis(None)
    if account.tables_kept == 1:
        table = table[["before", "after"]]
    most = _ROWS_SHOWN if len(table) > _ROWS_SHOWN + 2 else None
    shown = table.iloc[np.argsort(-table["after"].abs().to_numpy(), kind="stable")[:most]]
    extent = f" (the largest {len(shown)} of {len(table)})" if len(shown) < len(table) else ""
    return Table(f"Standardised differences{extent}", shown.map("{:.3f}".format))
