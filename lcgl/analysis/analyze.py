"""`lcgl.analyze`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from lcgl.analysis import imputing, subsets
from lcgl.analysis.arguments import Impute, Scoring
from lcgl.analysis.bootstrap import require_bootstrap, resampled_estimates
from lcgl.analysis.combining import Combiner
from lcgl.analysis.inference import pooled_effect
from lcgl.analysis.plan import (
    Blend,
    needs_imputing,
)
from lcgl.analysis.request import Request, checked_request
from lcgl.analysis.result import Result
from lcgl.analysis.samples import AdjustedSamples
from lcgl.causal.effects import TooLittleData
from lcgl.causal.options import Adjust, OutcomeModel
from lcgl.causal.scan import compile_scan
from lcgl.data.study import Study
from lcgl.display.progress import progress
from lcgl.errors import ResultWarning, require_seed, warn
from lcgl.numerics.ahead import compile_ahead, compiling_ahead
from lcgl.numerics.compiled import one_blas_thread
from lcgl.numerics.logistic import logistic_state, refit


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
    missing_outcomes: str | None = None,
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
        The defaults of the other arguments: "recommended", the first release's "linear-match",
        the paper's "mitra-reiter", or for comparison "one-class", "hnr", "ql", "winnow",
        "indicators" and "complete-cases".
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
    missing_outcomes : {"weight", "drop"}
        By default units without an outcome stay in the target population, and the others are
        weighted by one over their chance of having one. "drop" leaves them out.
    bootstrap
        A number of resamples, such as 200, each imputed twice, in place of Rubin's rules.
    draws, tune, chains, thin, cores, progressbar, mp_ctx
        As in `LocationMixture.fit`. Unless their length is given, chains that have not converged
        are added to or run on, if that could help, for up to sixteen times the work.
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
    lengths = {"draws": draws, "tune": tune, "chains": chains, "thin": thin}
    request = checked_request(
        study,
        recipe,
        lengths,
        impute=impute,
        m=m,
        combine=combine,
        score=score,
        adjust=adjust,
        outcome_model=outcome_model,
        missing_outcomes=missing_outcomes,
    )
    if bootstrap is not None:
        require_bootstrap(bootstrap, request.study, request.plan, impute)
    rng = np.random.default_rng(require_seed(random_seed))
    given = lengths | {"cores": cores, "mp_ctx": mp_ctx, "progressbar": progressbar}
    sampling = {name: value for name, value in given.items() if value is not None}

    with one_blas_thread(), progress("Preparing", 0, progressbar), compiling_ahead(cores):
        if request.tables is None:  # the score is not needed until the imputer has run
            compile_ahead(refit, logistic_state(np.ones((2, 2)), np.ones(2), np.ones(2)), 0.0)
        if isinstance(request.plan.learner, str):
            compile_scan()
        request, tables = _impute(request, impute, sampling, rng)
        request = replace(request, plan=replace(request.plan, seed=int(rng.integers(2**62))))
        run = _adjust(request, tables, progressbar, rng)
        samples, resampled = run.samples, None
        if bootstrap is not None:
            resampled = resampled_estimates(
                samples.study, samples.plan, tables.fit, bootstrap, sampling, rng
            )
        result = Result(
            effect=pooled_effect(samples, run.combiner, resampled),
            fit=tables.fit,
            settling=run.settling,
            _samples=samples,
            _changes=run.changes,
            _arms_at_first=np.bincount(np.asarray(study.is_treated), minlength=2),
            _resamples=0 if resampled is None else len(resampled),
            _seed=int(random_seed) if isinstance(random_seed, int | np.integer) else None,
        )
        for caution in result.warnings:
            warn(caution, ResultWarning)
    return result


def _impute(
    request: Request, impute: Impute | None, sampling: dict[str, Any], rng: Generator
) -> tuple[Request, imputing.CompletedTables]:
    """Winnow the study if the recipe does, and fit the imputation model if it is needed."""
    study, recipe, tables = request.study, request.plan.recipe, request.tables
    if recipe == "winnow":
        kept = subsets.winnowed(study, request.plan, impute, sampling, rng)
        study = study.take(np.flatnonzero(kept))
        has_gaps = needs_imputing(study, recipe, request.plan.missing_outcomes)
        tables = None if has_gaps else imputing.as_it_stands(study)
    if tables is None:
        fit = imputing.fit_until_usable(imputing.model_for(study, recipe, impute), sampling, rng)
        tables = imputing.CompletedTables.of(fit, study)
    return replace(request, study=study), tables


class _Run(NamedTuple):
    samples: AdjustedSamples
    combiner: Combiner
    settling: pd.DataFrame | None
    changes: tuple[str, ...]


def _adjust(
    request: Request, tables: imputing.CompletedTables, progressbar: bool, rng: Generator
) -> _Run:
    """Adjust and estimate in every table. A regression that nobody asked for may give way."""
    combiner, blend, settling = Combiner(request.estimator(), rng), request.plan.blend, None
    try:
        if request.settles:
            combine = "within" if blend.m == 1 else "across"
            adjusted, blend, settling = combiner.until_settled(tables.tables, combine)
        else:
            with progress("Adjusting", blend.tables, progressbar and blend.tables > 1) as advance:
                adjusted = combiner.run(tables.tables(blend.tables), blend, advance)
    except TooLittleData as lack:
        return _adjust(request.simplified(lack), tables, progressbar, rng)
    plan = replace(combiner.estimator.decided_plan(), blend=blend)
    return _Run(AdjustedSamples(request.study, plan, adjusted), combiner, settling, request.changes)
