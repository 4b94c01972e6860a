"""A methods paragraph for a manuscript."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lcgl.analysis import phrases
from lcgl.analysis.account import Account
from lcgl.causal.options import Matching
from lcgl.data.constraints.declared import Declarations
from lcgl.data.notes import counted
from lcgl.mcmc.diagnosis import Diagnosis
from lcgl.report.references import in_a_sentence


def paragraph(account: Account) -> str:
    parts = [_units, _declarations, _gaps, _imputation, _dropout, _scores, _adjustment]
    parts += [_estimation, _pooling, _subgroups]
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
    if study.survey_weights is not None and not study.survey_weights.all():
        weightless = counted(np.sum(study.survey_weights == 0), "unit")
        yield f"A survey weight of 0 kept {weightless} out of the comparison."


def _declarations(account: Account) -> Iterator[str]:
    if (constraints := account.samples.study.constraints) is None:
        return
    declared = constraints.declared
    for name, condition in declared.applies.items():
        yield f"The column {name} applied only where {condition}, and was not missing elsewhere."
    for name, definition in declared.derived.items():
        yield f"The column {name} was derived as {definition}."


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
    if study.auxiliary:
        names = phrases.joined(list(study.auxiliary))
        yield f"Auxiliary variables ({names}) were not adjusted for."
    if study.constraints is not None:
        yield from _constraints(study.constraints.declared, account.samples.imputes)


def _constraints(declared: Declarations, imputes: bool) -> Iterator[str]:
    if declared.applies:
        yield (
            f"Where {phrases.joined(list(declared.applies))} did not apply, this was treated as a "
            "state of its own, and not as missing."
        )
    if declared.derived:
        names = phrases.joined(list(declared.derived))
        yield f"Derived variables ({names}) were computed from their parts."
    if declared.rules and imputes:
        yield f"Imputations were constrained so that {phrases.joined(list(declared.rules))}."


def _imputation(account: Account) -> Iterator[str]:
    samples, fit = account.samples, account.fit
    imputations = counted(samples.plan.blend.tables, "imputation")
    if not samples.imputes:
        if samples.study.gaps.any():
            yield "The missing values were not imputed, but marked by indicators."
    elif fit is None:
        yield f"Missing values were filled from {imputations} made elsewhere."
    else:
        model = fit._imputation_()
        yield (
            f"Values were taken to be missing at random, and filled from {imputations} by a "
            f"Bayesian model based on that of {in_a_sentence(model.citation)}: {model.description}."
        )
        yield (
            f"Gibbs sampling ran {counted(fit.chains, 'chain')} of "
            f"{counted(fit.draws * fit.thin, 'sweep')} after warm-up."
        )
        if (constraints := samples.study.constraints) and constraints.declared.rules:
            rules = "; ".join(constraints.declared.rules)
            yield f"Imputed values were held to these rules: {rules}."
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
            f"Convergence was judged on {among}, among which the largest {diagnosis.statistic} "
            f"was {largest}{others * (overall != largest)}."
        )
    if not diagnosis.ok:
        yield "The chains did not meet the criteria for convergence."


def _scores(account: Account) -> Iterator[str]:
    plan = account.samples.plan
    if not phrases.uses_score(plan.adjust):
        return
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
    text += " (Hainmueller 2012)" * phrases.balances_entropy(plan.adjust)
    if isinstance(plan.adjust, Matching):
        treated, controls = map(phrases.count, account.flow.loc["Matched"])
        text += f", which kept {treated} treated units and {controls} controls"
        text += " on average" * (r > 1)
        if not account.samples.units.followed.all():
            treated, controls = map(phrases.count, account.flow.loc["Matched, with an outcome"])
            text += f" ({treated} and {controls} with an outcome)"
    yield f"{text}."
    before, after = (account.balance[f"smd_{when}"].abs().max() for when in ("before", "after"))
    averaged = ", averaged over imputations," * (account.tables_kept > 1)
    yield (
        f"The largest absolute standardised difference{averaged} was {before:.2f} before and "
        f"{after:.2f} after."
    )


def _dropout(account: Account) -> Iterator[str]:
    study = account.samples.study
    if not study.n_without_outcome:
        return
    lost = _arms(*np.bincount(np.asarray(study.is_treated)[~study.has_outcome], minlength=2))
    if account.samples.units.followed.all():
        yield f"The outcome was missing in {lost}, which were left out before the adjustment."
    else:
        yield f"The outcome was missing in {lost}, which stayed in the adjustment."


def _estimation(account: Account) -> Iterator[str]:
    effect, plan = account.effect, account.samples.plan
    if effect is None:
        return
    weighted = ", with survey weights" * (account.samples.study.weights is not None)
    yield (
        f"The {effect.measure} in {phrases.population(account)} was estimated by a "
        f"{phrases.outcome_model(account)}{weighted} (variance: {phrases.variance(account)})."
    )
    if not account.samples.units.followed.all():
        correction = phrases.dropout(account)
        yield f"Outcomes were taken to be missing at random, and allowed for by {correction}."
    if plan.choices.learnt_arms:
        yield f"The regression also had the predictions of {phrases.learner(account)}."
    elif plan.learner is not None:
        yield "Boosted trees were considered, and not added."
    if effect.few_events:
        yield (
            "As an arm had few events, the interval and the p-value are mid-p exact ones for each "
            "arm's effective number of events (Fay, Proschan and Brittain 2015)."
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
        if plan.outcome.regression or not account.samples.units.followed.all():
            tables = f"{account.tables_kept:,} of the imputations"
            yield f"The effect was estimated in {tables}, and pooled by {rules}."
        yield "The interval takes the scores as known."


def _subgroups(account: Account) -> Iterator[str]:
    if not account.subgroups:
        return
    columns = phrases.joined(list(dict.fromkeys(each.by for each in account.subgroups)))
    pooled = ", in each imputation, with Rubin's rules" * (account.tables_kept > 1)
    yield (
        f"The adjustment and the estimate were repeated within subgroups of {columns}{pooled}, and "
        "the groups were compared by Wald tests, with no allowance for multiple testing."
    )
