"""From the arguments of `analyze` to a plan, with every refusal that can come before the work."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lcgl.analysis import imputing, subsets
from lcgl.analysis.adjusting import other_columns
from lcgl.analysis.arguments import Impute, Scoring, require_treatment
from lcgl.analysis.estimator import Estimator
from lcgl.analysis.plan import (
    Blend,
    Plan,
    needs_imputing,
    resolve_adjust,
    resolve_blend,
    resolve_outcome,
    simpler_plan,
)
from lcgl.analysis.recipes import RECIPES
from lcgl.analysis.scoring import checked_score, scores_every_unit
from lcgl.analysis.units import analysed_rows
from lcgl.causal.effects import TooLittleData
from lcgl.causal.options import Adjust, OutcomeModel
from lcgl.data.study import Study
from lcgl.errors import DataError, require_choice

_SUPPORT_BY_DEFAULT = 2  # units or events for each coefficient of a regression nobody asked for


@dataclass(frozen=True)
class Request:
    """`tables` is None while a model has yet to be fitted. `settles` stands for ``m="auto"``.

    `changes` says where the plan departs from what was asked, or from the recipe.
    """

    study: Study
    plan: Plan
    tables: imputing.CompletedTables | None
    settles: bool
    asked: OutcomeModel
    changes: tuple[str, ...]

    def estimator(self) -> Estimator:
        support = _SUPPORT_BY_DEFAULT if self.asked.regression is None else 1
        return Estimator(self.study, self.plan, support)

    def simplified(self, lack: TooLittleData) -> Self:
        """The request with a regression that needs less data, if the user left that open."""
        simpler, change = simpler_plan(self.plan, self.asked, lack)
        said = f"The regression of {self.study.outcome!r} {change}"
        others = (each for each in self.changes if not each.startswith("The regression of"))
        return replace(self, plan=simpler, changes=(*others, said))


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
    missing_outcomes: str | None,
) -> Request:
    require_treatment(study)
    require_choice("recipe", recipe, RECIPES)
    _refuse_unused(recipe, impute, lengths, {"m": m, "combine": combine})
    missing_outcomes, changes = _resolve_missing_outcomes(missing_outcomes, study, recipe, score)
    scores, adjust = checked_score(score, study, missing_outcomes), resolve_adjust(adjust)
    if recipe == "complete-cases":
        kept = subsets.complete_cases(study)
        if isinstance(scores, pd.Series):
            scores = scores[kept[analysed_rows(study, missing_outcomes)]]
        study = study.take(np.flatnonzero(kept))
    tables = imputing.ready_tables(study, impute)
    settles = isinstance(m, str) and m == "auto"
    if settles and (isinstance(combine, Blend) or (tables and tables.count)):
        raise DataError("m='auto' needs Within or Across, and a model to draw more tables from.")
    blend = resolve_blend(recipe, combine, 10 if settles else m, tables.count if tables else None)
    if not needs_imputing(study, recipe, missing_outcomes):
        tables, blend, settles = imputing.as_it_stands(study), Blend(1, 1), False
    outcome, learner = resolve_outcome(outcome_model, study, recipe)
    plan = Plan(recipe, blend, scores, adjust, outcome, learner, missing_outcomes)
    study = study.keeping(other_columns(adjust, study))
    request = Request(study, plan, tables, settles, outcome_model or OutcomeModel(), changes)
    request.estimator()  # a faulty formula fails now, before the long part
    return request


def _resolve_missing_outcomes(
    asked: str | None, study: Study, recipe: str, score: Scoring | None
) -> tuple[str, tuple[str, ...]]:
    require_choice("missing_outcomes", asked, (None, "weight", "drop"))
    if asked is not None or recipe in ("complete-cases", "linear-match"):
        return asked or "drop", ()
    if not study.n_without_outcome or scores_every_unit(score, study):
        return "weight", ()
    return "drop", (
        f"The supplied scores leave out units without the outcome {study.outcome!r}, so dropout is "
        "not corrected for. Score every unit, or pass missing_outcomes='drop'.",
    )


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
