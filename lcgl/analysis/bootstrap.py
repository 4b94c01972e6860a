"""Bootstrap, then impute (von Hippel and Bartlett 2021)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from lcgl.analysis.arguments import ImputerFit
from lcgl.analysis.combining import Combiner
from lcgl.analysis.estimator import Estimator
from lcgl.analysis.imputing import CompletedTables, can_impute_a_resample
from lcgl.analysis.plan import Blend, Plan
from lcgl.causal.options import Matching
from lcgl.data.study import Study
from lcgl.display.progress import progress
from lcgl.errors import DataError, LcglWarning, require_count, silenced, warn
from lcgl.mcmc.imputation import ImputationModel
from lcgl.numerics.compiled import Bools, Floats, Ints
from lcgl.numerics.tasks import spread

IMPUTATIONS_EACH = 2
_FEWEST_RESAMPLES = 20
_MOST_FAILED = 0.1


class _Imputer(NamedTuple):
    """What a worker needs to impute a resample, without the first fit's draws."""

    model_for: Callable[[Study], ImputationModel]
    draws: int
    tune: int
    thin: int

    def tables(self, resample: Study, blend: Blend, rng: Generator) -> Iterator[Floats]:
        quietly = {"cores": 1, "progressbar": False, "random_seed": rng}
        draws = min(blend.m, self.draws)
        fit = self.model_for(resample).fit(draws, self.tune, blend.r, thin=self.thin, **quietly)
        return CompletedTables.of(fit, resample).tables(blend.tables)


def require_bootstrap(resamples: Any, study: Study, plan: Plan, impute: Any) -> None:
    require_count("bootstrap", resamples, minimum=_FEWEST_RESAMPLES)
    reason = None
    if study.outcome is None:
        reason = "the study has no outcome. Give it one"
    elif not can_impute_a_resample(impute):
        reason = "each resample must be imputed afresh. Let a LocationMixture impute"
    elif isinstance(plan.score, pd.Series):
        reason = "each resample must be scored afresh. Give a formula or a classifier"
    elif plan.recipe == "winnow":
        reason = "it would take the winnowed pool as fixed. Use another recipe"
    elif isinstance(plan.adjust, Matching) and plan.adjust.replace:
        reason = (
            "it is invalid for matching with replacement (Abadie and Imbens 2008). Match without"
        )
    if reason:
        raise DataError(f"The bootstrap cannot be used here, because {reason}, or drop bootstrap=.")


def resampled_estimates(
    study: Study,
    plan: Plan,
    fit: ImputerFit | None,
    resamples: int,
    sampling: dict[str, Any],
    rng: Generator,
) -> Floats:
    """Return resamples x imputations x (estimate, control mean, treated mean).

    Each resample has its own seed, so the workers make no difference.
    """
    imputer = None
    if fit is not None and (model_for := fit._imputation_().model_for):
        imputer = _Imputer(model_for, fit.draws, fit.tune, fit.thin)
    seeds = rng.integers(2**62, size=resamples).tolist()
    results = []
    with progress("Bootstrap", resamples, sampling["progressbar"]) as advance:
        for result in spread(
            partial(_one_resample, study, plan, imputer), seeds, sampling.get("cores")
        ):
            results.append(result)
            advance()
    if failures := [result for result in results if isinstance(result, str)]:
        failed = f"{len(failures)} of {resamples} resamples could not be analysed"
        if len(failures) > _MOST_FAILED * resamples:
            raise DataError(f"{failed}, too many for a bootstrap. The first: {failures[0]}")
        warn(f"{failed}, and are left out. The first: {failures[0]}")
    return np.array([result for result in results if not isinstance(result, str)])


def _one_resample(
    study: Study, plan: Plan, imputer: _Imputer | None, seed: int
) -> list[Floats] | str:
    """Two estimates from a resample, or why there are none."""
    rng = np.random.default_rng(seed)
    rows, origins, copies = _resample(np.asarray(study.is_treated), study.cluster_codes, rng)
    resample = study.take(rows, cluster_codes=None if study.clusters is None else copies)
    blend = Blend(plan.blend.m, IMPUTATIONS_EACH)
    with silenced(LcglWarning):
        try:
            tables = imputer.tables(resample, blend, rng) if imputer else repeat(resample.values)
            estimator = Estimator(resample, replace(plan, blend=blend, seed=seed), 1, origins)
            adjusted = Combiner(estimator, rng).run(tables, blend)
            return [each.estimates[:, [0, 3, 4]].mean(axis=0) for each in adjusted]
        except DataError as error:
            return str(error)


def _resample(treated: Bools, clusters: Ints | None, rng: Generator) -> tuple[Ints, Ints, Ints]:
    """Draw whole clusters, or units, among those that are treated, untreated and mixed.

    Returns the rows, shuffled, with the cluster that each came from and the draw that brought it.
    """
    clusters = np.arange(len(treated)) if clusters is None else clusters
    sizes, members = np.bincount(clusters), np.argsort(clusters, kind="stable")
    shares = np.bincount(clusters, treated) / sizes
    kinds = [np.flatnonzero(each) for each in (shares == 1, shares == 0, shares % 1 > 0)]
    if min(len(each) for each in kinds if len(each)) < 2:  # a lone cluster would never vary
        kinds = [np.arange(len(sizes))]
    drawn = np.concatenate([rng.choice(each, len(each)) for each in kinds if len(each)])
    copies = np.repeat(np.arange(len(drawn)), sizes[drawn])
    within = np.arange(len(copies)) - np.searchsorted(copies, copies)
    rows = members[(sizes.cumsum() - sizes)[drawn[copies]] + within]
    order = rng.permutation(len(rows))
    return rows[order], clusters[rows][order], copies[order]
