"""From the arguments of `analyze` to a plan, with every refusal that can come before the work."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcgl.analysis import imputing, subsets
from lcgl.analysis.arguments import Impute, Scoring, require_treatment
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
from lcgl.analysis.scoring import analysed_rows, checked_score
from lcgl.causal.options import Adjust, OutcomeModel
from lcgl.data.study import Study
from lcgl.errors import DataError, require_choice

_SUPPORT_BY_DEFAULT = 2  # units or events for each coefficient of a regression nobody asked for


@dataclass(frozen=True)
class Request:
    """`tables` is None while a model has yet to be fitted. `settles` stands for ``m="auto"``."""

    study: Study
    plan: Plan
    tables: imputing.CompletedTables | None
    settles: bool
    regression_is_optional: bool

    def estimator(self) -> Estimator:
        support = _SUPPORT_BY_DEFAULT if self.regression_is_optional else 1
        return Estimator(self.study, self.plan, support)


def checked_request(
    study: Study,
    recipe: str,
    lengths: dict[str, int | None],
    *,
    impute: Impute | None,
    m: int | str | None,
    combine: str | Blend | None,
    score: Scoring | None,
    adjust: Adjust | None,
    outcome_model: OutcomeModel | None,
) -> Request:
    require_treatment(study)
    require_choice("recipe", recipe, RECIPES)
    _refuse_unused(recipe, impute, lengths, {"m": m, "combine": combine})
    scores = checked_score(score, study)
    if recipe == "complete-cases":
        kept = subsets.complete_cases(study)
        scores = scores[kept[analysed_rows(study)]] if isinstance(scores, pd.Series) else scores
        study = study.take(np.flatnonzero(kept))
    tables = imputing.ready_tables(study, impute)
    settles = isinstance(m, str) and m == "auto"
    if settles and (isinstance(combine, Blend) or (tables and tables.count)):
        raise DataError("m='auto' needs Within or Across, and a model to draw more tables from.")
    blend = resolve_blend(recipe, combine, 10 if settles else m, tables.count if tables else None)
    if RECIPES[recipe].imputer is None or not np.isnan(study.values).any():
        tables, blend, settles = imputing.as_it_stands(study), Blend(1, 1), False
    adjust = resolve_adjust(adjust)
    outcome = resolve_outcome(outcome_model, study, recipe, adjust)
    plan = Plan(recipe, blend, scores, adjust, outcome)
    require_values_to_match_on(plan, study)
    is_optional = bool(outcome.regression) and (outcome_model or OutcomeModel()).regression is None
    request = Request(study, plan, tables, settles, is_optional)
    request.estimator()  # a faulty formula fails now, before the long part
    return request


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
