"""`lcgl.analyze`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from lcgl.analysis import imputing, subsets
from lcgl.analysis.arguments import Impute, Scoring, require_treatment
from lcgl.analysis.bootstrap import require_bootstrap, resampled_estimates
from lcgl.analysis.combining import Adjusted, Combiner, pool
from lcgl.analysis.effect import Effect
from lcgl.analysis.estimator import Estimator
from lcgl.analysis.plan import (
    Blend,
    Plan,
    require_values_to_match_on,
    resolve_adjust,
    resolve_blend,
    resolve_outcome,
)
from lcgl.analysis.recipes import RECIPES
from lcgl.analysis.result import Result
from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.scoring import analysed_rows, checked_score
from lcgl.causal.effects import TooLittleData
from lcgl.causal.options import Adjust, OutcomeModel
from lcgl.causal.pooling import Pooled, bootstrap_then_impute
from lcgl.data.study import Study
from lcgl.display.progress import progress
from lcgl.errors import DataError, ResultWarning, require_choice, require_seed, warn
from lcgl.numerics.compiled import Floats, one_blas_thread

_SUPPORT_BY_DEFAULT = 2  # units or events for each coefficient of a regression nobody asked for


def analyze(
    study: Study,
    recipe: str = "recommended",
    *,
    impute: Impute | None = None,
    m: int | str | None = None,
    combine: str | Blend | None = None,
    score: Scoring | None = None,
    adjust: Adjust | None = None,
    outcome_model: OutcomeModel | None = None,
    bootstrap: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    thin: int | None = None,
    cores: int | None = None,
    random_seed: int | Generator | None = None,
    progressbar: bool = True,
    mp_ctx: str | None = None,
) -> Result:
    """Impute the covariates, adjust for them, and estimate the effect of the treatment.

    Parameters
    ----------
    study : Study
    recipe
        The defaults of the other arguments: "recommended", the paper's "mitra-reiter", or for
        comparison "one-class", "hnr", "ql", "winnow", "indicators" and "complete-cases".
    impute
        A `LocationMixture` or its fit, the fit of a `TwoLevelSSVS`, a list of completed tables, or
        one table in mice's long format.
    m
        The number of imputations: 20 for Within and 200 for Across. "auto" doubles it until the
        adjusted sample settles.
    combine : {"within", "across"} or Blend
        Adjust in each table and pool, or adjust once on averaged scores.
    score
        A formula for the logistic score (main effects by default), a classifier with ``fit`` and
        ``predict_proba``, or each unit's score.
    adjust : Matching, Subclassification or Weighting
        By default 1:1 nearest-neighbour matching for the effect on the treated.
    outcome_model : OutcomeModel
    bootstrap
        A number of resamples, such as 200, each imputed twice, in place of Rubin's rules.
    draws, tune, chains, thin, cores, progressbar, mp_ctx
        As in `LocationMixture.fit`. Unless `draws` is given, chains that have not converged are
        run on if that could help: to four times their length, or sixteen with two classes.
    random_seed
        Makes the result repeatable, on any number of cores.

    Returns
    -------
    Result

    Examples
    --------
    >>> result = lcgl.analyze(study, random_seed=1)
    >>> lcgl.analyze(study, impute=result.fit, adjust=lcgl.Weighting(estimand="ATE")).effect
    """
    require_treatment(study)
    require_choice("recipe", recipe, RECIPES)
    rng = np.random.default_rng(require_seed(random_seed))
    lengths = {"draws": draws, "tune": tune, "chains": chains, "thin": thin}
    given = lengths | {"cores": cores, "mp_ctx": mp_ctx, "progressbar": progressbar}
    sampling = {name: value for name, value in given.items() if value is not None}
    _refuse_unused(recipe, impute, lengths, {"m": m, "combine": combine})

    whole, score = study, checked_score(score, study)
    if recipe == "complete-cases":
        kept = subsets.complete_cases(whole)
        study = whole.take(np.flatnonzero(kept))
        score = score[kept[analysed_rows(whole)]] if isinstance(score, pd.Series) else score
    source = imputing.ready_tables(study, impute)
    settles = isinstance(m, str) and m == "auto"
    if settles and (isinstance(combine, Blend) or (source and source.count)):
        raise DataError("m='auto' needs Within or Across, and a model to draw more tables from.")
    blend = resolve_blend(recipe, combine, 10 if settles else m, source.count if source else None)
    if RECIPES[recipe].imputer is None or not np.isnan(study.values).any():
        source, blend, settles = imputing.as_it_stands(study), Blend(1, 1), False
    adjust = resolve_adjust(adjust)
    plan = Plan(recipe, blend, score, adjust, resolve_outcome(outcome_model, study, recipe, adjust))
    require_values_to_match_on(plan, study)
    if bootstrap is not None:
        require_bootstrap(bootstrap, study, plan, impute)
    is_optional = plan.outcome.regression and getattr(outcome_model, "regression", None) is None
    support = _SUPPORT_BY_DEFAULT if is_optional else 1
    estimator = Estimator(study, plan, support)  # a faulty formula fails now, before the long part

    with one_blas_thread():
        if recipe == "winnow":
            study = whole.take(np.flatnonzero(subsets.winnowed(whole, plan, impute, sampling, rng)))
            estimator = Estimator(study, plan, support)
            source = None if np.isnan(study.values).any() else imputing.as_it_stands(study)
        if source is None:
            mixture = imputing.model_for(study, recipe, impute)
            fit = imputing.fit_until_usable(mixture, sampling, rng)
            source = imputing.CompletedTables.of(fit, study)
        combiner, changes = Combiner(estimator, rng), []
        try:
            adjusted, blend, settling = _combine(combiner, source, settles, progressbar)
        except TooLittleData as error:
            if not is_optional:
                raise
            changes.append(f"The regression of {study.outcome!r} is left out: {error.reason}.")
            plan = replace(plan, outcome=replace(plan.outcome, regression=False, by_arm=False))
            combiner = Combiner(Estimator(study, plan), rng)
            adjusted, blend, settling = _combine(combiner, source, settles, progressbar)
        plan = replace(plan, blend=blend)
        resampled = None
        if bootstrap is not None:
            resampled = resampled_estimates(study, plan, source.fit, bootstrap, sampling, rng)
        effect = _effect(plan, adjusted, combiner, resampled)
        result = Result(
            effect=effect,
            fit=source.fit,
            settling=settling,
            _samples=AdjustedSamples(study, plan, adjusted),
            _changes=tuple(changes),
            _arms_at_first=np.bincount(np.asarray(whole.is_treated), minlength=2),
            _resamples=0 if resampled is None else len(resampled),
            _seed=int(random_seed) if isinstance(random_seed, int | np.integer) else None,
        )
        for caution in result.warnings:
            warn(caution, ResultWarning)
    return result


def _refuse_unused(
    recipe: str, impute: Any, lengths: dict[str, Any], combining: dict[str, Any]
) -> None:
    needs_fitting = imputing.needs_fitting(impute)
    if RECIPES[recipe].imputer is None:
        for name, value in (combining | {"impute": impute}).items():
            if value is not None:
                raise DataError(f"The recipe {recipe!r} imputes nothing. Drop {name}=.")
    if needs_fitting:
        return
    if recipe == "winnow":
        raise DataError("Winnowing imputes again and again. Give impute= a LocationMixture.")
    for name, value in lengths.items():
        if value is not None:
            raise DataError(f"The imputations are already drawn, so {name}= would do nothing.")


def _combine(
    combiner: Combiner, source: imputing.CompletedTables, settles: bool, progressbar: bool
) -> tuple[list[Adjusted], Blend, pd.DataFrame | None]:
    blend = combiner.estimator.plan.blend
    if settles:
        return combiner.until_settled(source.tables, "within" if blend.m == 1 else "across")
    with progress("Adjusting", blend.tables, progressbar and blend.tables > 1) as advance:
        return combiner.run(source.tables(blend.tables), blend, advance), blend, None


def _effect(
    plan: Plan, adjusted: list[Adjusted], combiner: Combiner, resampled: Floats | None
) -> Effect | None:
    if plan.outcome.measure is None:
        return None
    pooled, blend = pool(adjusted), plan.blend
    imputes = RECIPES[plan.recipe].imputer is not None and bool(combiner.gaps.any())
    fmi = pooled.missing_information if blend.m == 1 and (blend.r > 1 or not imputes) else None
    mcse = None if imputes and blend.tables == 1 else pooled.monte_carlo_error
    control, treated = np.concatenate([each.estimates for each in adjusted])[:, 3:].mean(axis=0)
    if resampled is not None and imputes:
        estimate, se, degrees, mcse = bootstrap_then_impute(resampled[:, :, 0])
        pooled, fmi = Pooled(estimate, se, degrees, 0.0, mcse), None
        control, treated = resampled[:, :, 1:].mean(axis=(0, 1))
    elif resampled is not None:
        se = float(resampled[:, 0, 0].std(ddof=1))
        pooled = pooled._replace(se=se, degrees=len(resampled) - 1.0)
    elif blend.m > 1 and blend.r == 1:
        mcse = (combiner.across_variance(adjusted[0]) + pooled.monte_carlo_error**2) ** 0.5
    return Effect.of(
        pooled,
        plan.outcome.measure,
        plan.adjust.estimand,
        plan.outcome.level,
        means=(float(control), float(treated)),
        fmi=fmi,
        mcse=mcse,
    )
