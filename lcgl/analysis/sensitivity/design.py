"""Lu and Ashmead's design: pairs that agree on the gap, and then on the generalised score."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from lcgl.analysis.arguments import require_treatment
from lcgl.analysis.matched_data import free_name
from lcgl.analysis.plan import Blend, Plan
from lcgl.analysis.scoring import Scorer
from lcgl.analysis.units import Units, analysed_rows
from lcgl.causal.matching import match_units
from lcgl.causal.options import Matching, OutcomeModel
from lcgl.data.columns import Column
from lcgl.data.encoding import require_names
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats, Ints

DEFAULT_MATCHING = Matching(caliper=0.25)


def require_pair_outcome(study: Any) -> None:
    require_treatment(study)
    if study.outcome_kind not in ("continuous", "binary"):
        raise DataError(
            "The bounds need a continuous or binary outcome. Name one with outcome=; for survival, "
            "take whether the event came by a fixed time."
        )


def require_pair_matching(adjust: Any) -> None:
    is_paired = isinstance(adjust, Matching) and adjust.ratio == 1 and adjust.method != "full"
    if not is_paired or adjust.replace:
        raise DataError(
            f"The bounds need separate pairs, which {adjust} does not give. Use lcgl.Matching with "
            "ratio=1 and replace=False."
        )


def position_of_incomplete(study: Study, covariate: Any) -> int:
    if isinstance(covariate, list | tuple):
        raise DataError(
            "The bound takes one covariate. For several, use lcgl.analyze(study).tipping_point()."
        )
    if covariate in study.left_out:
        raise DataError(f"Column {covariate!r} is no covariate: it {study.left_out[covariate]}.")
    require_names(study.covariates, [covariate], "The covariate")
    position = study.covariates.index(covariate)
    if not np.isnan(study.values[analysed_rows(study), position]).any():
        raise DataError(
            f"Column {covariate!r} has no gaps among the rows with an outcome, so none of it is "
            "hidden. Name an incomplete covariate; for a confounder that was never measured, use "
            "result.unmeasured_confounding()."
        )
    return position


def matched_rows(
    study: Study, values: Floats, position: int, score: Any, adjust: Matching, rng: Generator
) -> Ints:
    """Return pairs x (treated, control) as row positions. `values` has gaps at `position` only.

    The score is their 3.8: the covariate where it is observed, and an indicator where it is not.
    """
    completed = copy.copy(study)
    completed.values, completed.survey_weights = values, None
    rows = np.flatnonzero(analysed_rows(study))
    treated, ones = np.asarray(study.is_treated)[rows], np.ones(len(rows))
    plan = Plan("indicators", Blend(1, 1), score, adjust, OutcomeModel())
    scores = Scorer(plan, completed, replace(Units.of(study, "drop"), survey=ones))(
        values[rows], rng
    )

    gaps = np.isnan(values[rows, position])
    indicator = Column(
        free_name("missing", pd.DataFrame(columns=study.covariates)), "binary", (0, 1)
    )
    cells = np.column_stack([np.nan_to_num(values[rows]), gaps])
    exactly = replace(adjust, exact=[*adjust.exact, indicator.name])
    adjustment = match_units(
        exactly, scores, treated, [*study.columns, indicator], cells, ones, rng
    )
    pairs = np.column_stack(adjustment.pairs(treated))
    if not gaps[pairs[:, 0]].any():
        controls, exposed = np.bincount(treated[gaps], minlength=2)
        cure = "Widen the caliper" if controls and exposed else "Use result.tipping_point() instead"
        raise DataError(
            f"No pair could be matched among the rows that lack {study.covariates[position]!r} "
            f"({exposed:,} treated, {controls:,} controls), so there is nothing to bound. {cure}."
        )
    return rows[pairs]
