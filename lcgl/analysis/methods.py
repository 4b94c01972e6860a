"""A methods paragraph for a manuscript."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lcgl.analysis import phrases
from lcgl.analysis.account import Account
from lcgl.causal.options import Matching
from lcgl.data.notes import counted
from lcgl.mcmc.diagnosis import Diagnosis


def paragraph(account: Account) -> str:
    parts = (_units, _gaps, _imputation, _scores, _adjustment, _estimation, _pooling)
    sentences = [sentence for part in parts for sentence in part(account)]
    return " ".join([*sentences, f"The analysis used lcgl {account.version}."])


def _arms(controls: int, treated: int) -> str:
    return f"{counted(treated, 'treated unit')} and {counted(controls, 'control')}"


def _units(account: Account) -> Iterator[str]:
    study, recipe = account.samples.study, account.samples.plan.recipe
    aside = f", not counting {counted(study.n_without_treatment, 'row')} without a treatment"
    yield f"The study had {_arms(*account.arms_at_first)}{aside * bool(study.n_without_treatment)}."
    kept = _arms(*np.bincount(np.asarray(study.is_treated)))
    if recipe == "winnow":
        yield (
            "The controls were winnowed to at most two for each treated unit (Mitra 2008), which "
            f"left {kept}."
        )
    elif study.n < account.arms_at_first.sum():
        yield f"Only those with every covariate observed were kept: {kept}."
    if study.n_without_outcome:
        yield f"Of these, {study.n_without_outcome:,} had no outcome and were not compared."


def _gaps(account: Account) -> Iterator[str]:
    study = account.samples.study
    rows, columns = (np.count_nonzero(study.gaps.any(axis=axis)) for axis in (1, 0))
    if rows:
        yield (
            f"Values were missing in {columns:,} of {counted(len(study.columns), 'covariate')}, "
            f"and {rows:,} of the {study.n:,} units ({phrases.percent(rows / study.n)}) lacked at "
            "least one."
        )
    elif study.n == account.arms_at_first.sum():
        yield "No covariate had a missing value."


def _imputation(account: Account) -> Iterator[str]:
    samples, fit = account.samples, account.fit
    imputations = counted(samples.plan.blend.tables, "imputation")
    if not samples.imputes:
        if samples.study.gaps.any():
            yield "They were not imputed, but marked by indicators."
    elif fit is None:
        yield f"They were filled from {imputations} made elsewhere."
    else:
        model = fit._imputation_()
        yield (
            f"They were taken to be missing at random, and filled from {imputations} by a Bayesian "
            f"model ({model.citation}): {model.description}."
        )
        yield (
            f"Gibbs sampling ran {counted(fit.chains, 'chain')} of "
            f"{counted(fit.draws * fit.thin, 'sweep')} after warm-up."
        )
    if account.diagnosis is not None:
        yield from _convergence(account.diagnosis)


def _convergence(diagnosis: Diagnosis) -> Iterator[str]:
    table = diagnosis.table.dropna(subset="r_hat")
    decisive = table.loc[table["decisive"], "r_hat"]
    if len(decisive):
        largest, overall = f"{decisive.max():.2f}", f"{table['r_hat'].max():.2f}"
        among = "1 quantity" if len(decisive) == 1 else f"{len(decisive):,} quantities"
        others = f" (and {overall} among all {len(table):,} that were monitored)"
        yield (
            f"Convergence was judged on {among}, among which the largest R-hat was "
            f"{largest}{others * (overall != largest)}."
        )
    if not diagnosis.ok:
        yield "The chains did not meet the criteria for convergence."


def _scores(account: Account) -> Iterator[str]:
    plan = account.samples.plan
    start = "Propensity scores (Rosenbaum and Rubin 1983) were"
    if isinstance(plan.score, pd.Series):
        yield f"{start} supplied."
    else:
        averaged = f", and averaged over {plan.blend.m:,} imputations" * (plan.blend.m > 1)
        yield f"{start} estimated by {phrases.score(account)}{averaged}."


def _adjustment(account: Account) -> Iterator[str]:
    plan = account.samples.plan
    m, r = plan.blend.m, plan.blend.r
    subject = "Each imputation was adjusted" if m == 1 < r else "The sample was adjusted"
    times = f" {r:,} times, on new imputations each time," * (min(m, r) > 1)
    text = f"{subject}{times} by {phrases.adjustment(account)}"
    if isinstance(plan.adjust, Matching):
        treated, controls = map(phrases.count, account.flow.loc["Matched"])
        text += f", which kept {treated} treated units and {controls} controls"
        text += " on average" * (r > 1)
    yield f"{text}."
    before, after = (account.balance[f"smd_{when}"].abs().max() for when in ("before", "after"))
    averaged = ", averaged over imputations," * (account.tables_kept > 1)
    yield (
        f"The largest absolute standardised difference{averaged} was {before:.2f} before and "
        f"{after:.2f} after."
    )


def _estimation(account: Account) -> Iterator[str]:
    if account.effect is not None:
        weighted = ", with survey weights" * (account.samples.study.weights is not None)
        yield (
            f"The {account.effect.measure} in {phrases.population(account)} was estimated by a "
            f"{phrases.outcome_model(account)}{weighted} (variance: {phrases.variance(account)})."
        )


def _pooling(account: Account) -> Iterator[str]:
    plan, rules = account.samples.plan, "Rubin's rules (Rubin 1987; Barnard and Rubin 1999)"
    if account.effect is None or not account.samples.imputes:
        return
    if account.resamples:
        yield (
            "The estimate is the mean of the resamples, which were pooled by analysis of variance "
            "(von Hippel and Bartlett 2021)."
        )
    elif plan.blend.r > 1:
        yield f"The {plan.blend.r:,} estimates were pooled by {rules}."
        if plan.blend.m > 1:
            yield phrases.BLEND_CAVEAT
    elif plan.blend.m == 1:
        yield "With one imputation, the interval omits the doubt about the missing values."
    else:
        if plan.outcome.regression:
            tables = f"{account.tables_kept:,} of the imputations"
            yield f"The regression was fitted in {tables}, and pooled by {rules}."
        yield "The interval takes the scores as known."
