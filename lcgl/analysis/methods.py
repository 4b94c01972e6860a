"""A methods paragraph for a manuscript."""

import numpy as np

from lcgl.analysis import summary
from lcgl.analysis.account import Account
from lcgl.causal.options import ESTIMANDS, Matching
from lcgl.data.notes import counted
from lcgl.version import __version__


def paragraph(account: Account) -> str:
    sentences = [_units(account), _gaps(account), _design(account), _estimation(account)]
    sentences.append(f"The analysis used lcgl {__version__}.")
    return " ".join(filter(None, sentences))


def _units(account: Account) -> str:
    study, (controls, treated) = account.samples.study, account.arms_at_first
    text = f"The study had {counted(treated, 'treated unit')} and {counted(controls, 'control')}"
    if study.n_without_treatment:
        text += f", after {study.n_without_treatment:,} without a treatment were set aside"
    if study.n_without_outcome:
        text += f"; {study.n_without_outcome:,} without an outcome did not enter the comparison"
    return f"{text}."


def _gaps(account: Account) -> str:
    study, plan = account.samples.study, account.samples.plan
    if plan.recipe == "complete-cases":
        return f"Only the {study.n:,} units with every covariate observed were analysed."
    gaps = np.isnan(study.values)
    if not gaps.any():
        return "No covariate was missing."
    text = (
        f"{gaps.any(axis=1).mean():.0%} of units lacked a value in one or more of "
        f"{counted(gaps.shape[1], 'covariate')}. "
    )
    if plan.recipe == "winnow":
        text = f"The controls were winnowed to two for each treated unit (Mitra 2008); then {text}"
    if not account.samples.imputes:
        return text + "The gaps were not imputed, but marked by indicators."
    if account.fit is None:
        return text + f"{counted(plan.blend.tables, 'imputation')} made elsewhere were used."
    source = account.fit._imputation_().citation
    text += (
        f"Assuming that they were missing at random, the values were imputed "
        f"{counted(plan.blend.tables, 'time')} from a Bayesian model ({source}): "
        f"{summary.imputation(account)}. Gibbs sampling ran {counted(account.fit.chains, 'chain')} "
        f"of {account.fit.draws * account.fit.thin:,} sweeps after warm-up"
    )
    table = account.fit.diagnose().table
    r_hat = table.loc[table["decisive"], "r_hat"].max()
    return text + (f" (largest R-hat {r_hat:.2f})." if r_hat == r_hat else ".")


def _design(account: Account) -> str:
    plan, score = account.samples.plan, summary.score(account)
    text = "Propensity scores (Rosenbaum and Rubin 1983) were "
    text += "supplied" if score == "supplied" else f"estimated by {score}"
    if plan.blend.m > 1:
        text += f", and averaged over {plan.blend.m:,} imputations"
    where = "Each imputation was" if plan.blend.m == 1 < plan.blend.r else "The sample was"
    times = f" {plan.blend.r:,} times" if min(plan.blend.m, plan.blend.r) > 1 else ""
    text += f". {where} adjusted{times} by {plan.adjust}"
    if isinstance(plan.adjust, Matching):
        treated, controls = summary.flow_text(account).loc["Matched"]
        text += f", which kept {treated} treated units and {controls} controls"
    before, after = (account.balance[f"smd_{when}"].abs().max() for when in ("before", "after"))
    return f"{text}. The largest standardised difference went from {before:.2f} to {after:.2f}."


def _estimation(account: Account) -> str:
    if account.effect is None:
        return ""
    effect = account.effect
    text = (
        f"The {effect.measure} in {ESTIMANDS[effect.estimand]} was estimated by a "
        f"{summary.outcome_model(account)} (variance: {summary.variance(account)})"
    )
    if account.resamples and account.samples.imputes:
        text += ", pooled by analysis of variance (von Hippel and Bartlett 2021)"
    elif account.samples.plan.blend.r > 1 and not account.resamples:
        text += ", and pooled by Rubin's rules (Rubin 1987; Barnard and Rubin 1999)"
    if account.samples.study.weights is not None:
        text += ", with survey weights"
    return f"{text}."
