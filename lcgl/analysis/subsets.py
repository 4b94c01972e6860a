"""The recipes that set rows aside before the analysis: complete cases, and winnowing."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from lcgl.analysis.combining import Combiner
from lcgl.analysis.estimator import Estimator
from lcgl.analysis.imputing import model_for
from lcgl.analysis.plan import Blend, Plan
from lcgl.analysis.units import analysed_rows
from lcgl.causal.options import Matching
from lcgl.data.notes import counted
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools

WINNOWING_RATIOS = (3, 2)


def complete_cases(study: Study) -> Bools:
    gaps, treated = study.gaps, np.asarray(study.is_treated)
    kept = ~gaps.any(axis=1)
    controls, exposed = np.bincount(treated[kept & analysed_rows(study)], minlength=2)
    if min(controls, exposed) < 2:
        raise DataError(
            f"Too few units: the complete rows hold {counted(exposed, 'treated unit')} and "
            f"{counted(controls, 'control')}. Leave out "
            f"{study.covariates[gaps.sum(axis=0).argmax()]!r}, which has the most gaps, or impute."
        )
    return kept


def winnowed(
    study: Study, plan: Plan, impute: Any, sampling: dict[str, Any], rng: Generator
) -> Bools:
    """Impute, and keep three controls for each treated unit; then two (Mitra 2008, 2.6.1)."""
    if isinstance(plan.score, pd.Series) or plan.adjust.estimand != "ATT":
        raise DataError(
            "Winnowing estimates its own scores, and keeps the controls that resemble the treated. "
            "Use it for the ATT, with a formula or a classifier."
        )
    rows = np.arange(study.n)
    for ratio in WINNOWING_RATIOS:
        pool = study.take(rows)
        tables, blend = iter([pool.values]), Blend(1, 1)
        if pool.gaps.any():
            fit = model_for(pool, plan.recipe, impute).fit(random_seed=rng, **sampling)
            tables, blend = fit.iter_completed(plan.blend.tables), Blend(plan.blend.tables, 1)
        estimator = Estimator(pool, replace(plan, adjust=Matching(ratio=ratio)))
        (adjusted,) = Combiner(estimator, rng, estimating=False).run(tables, blend)
        rows = rows[estimator.rows][estimator.treated | (adjusted.adjustment.weights > 0)]
    return np.isin(np.arange(study.n), rows)
