"""Scores for a completed table: from a formula, from a classifier, or as supplied."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import xlog1py, xlogy

from lcgl.analysis.plan import Plan, Unsaved
from lcgl.analysis.terms import Terms
from lcgl.analysis.units import Units, analysed_rows
from lcgl.causal.cross_fitting import FOLDS, chances_from, draw_folds, fit_copy, out_of_fold
from lcgl.causal.propensity import Score, is_separated, logistic_score
from lcgl.causal.supplied_scores import aligned, numbers_for
from lcgl.data.notes import listed, quoted
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats

_NEAREST_CERTAINTY = 1e-6


def checked_score(score: Any, study: Study, missing_outcomes: str = "drop") -> Any:
    """Return `score=` as a plan holds it: supplied scores become a Series on the analysed rows."""
    if score is None or isinstance(score, str) or hasattr(score, "predict_proba"):
        return score
    if np.ndim(score) != 1:
        raise DataError(
            "score takes a formula, a classifier with fit and predict_proba, or a score for each "
            f"unit; got {type(score).__name__}."
        )
    index, rows = study.table.index, analysed_rows(study, missing_outcomes)
    if len(score) == rows.sum() < study.n:  # as result.scores gives them
        cells = aligned(score, index[rows], "score")
    else:
        cells = aligned(score, index, "score")[rows]
    numbers = numbers_for(cells, "score")
    if (wrong := (numbers < 0) | (numbers > 1)).any():
        raise DataError(
            f"score must be a probability, and is {numbers[wrong][0]:g} in row "
            f"{quoted(cells.index[wrong.argmax()])}. Convert logits with scipy.special.expit."
        )
    return pd.Series(numbers, cells.index)


def scores_every_unit(score: Any, study: Study) -> bool:
    """False for supplied scores that leave out units without an outcome."""
    try:
        checked_score(score, study, "weight")
    except DataError:
        return False
    return True


class Scorer:
    """`cross_fits` is whether a classifier is cross-fitted: None until the first table shows."""

    def __init__(self, plan: Plan, study: Study, units: Units) -> None:
        if isinstance(plan.score, Unsaved):
            raise DataError(
                f"This result's scores came from a {plan.score.name}, which a saved file does not "
                "hold. Run lcgl.analyze again with the classifier."
            )
        self.given, self.treatment = plan.score, study.treatment
        self.treated, self.survey, self.groups = units.treated, units.survey, units.fold_groups
        self.cross_fits = plan.choices.cross_fits_score
        self.is_weighted = study.survey_weights is not None
        formula = plan.score if isinstance(plan.score, str) else None
        self.terms = Terms(formula, study, units.rows, study.treatment, plan.indicators)

    def __call__(self, values: Floats, rng: Generator) -> Score:
        if isinstance(self.given, pd.Series):
            score, culprit = Score.given(self.given.to_numpy()), "The supplied score separates"
        elif self.given is None or isinstance(self.given, str):
            score = logistic_score(self.terms.design(values), self.treated, self.survey)
            culprit = ""
        else:
            score = Score.given(self._classify(self.terms.design(values)[:, 1:], rng))
            culprit = f"The {type(self.given).__name__} overfits, or the covariates separate"
        if is_separated(score.logit, self.treated):
            raise DataError(
                f"{culprit or self._strongest(score)} the treatment {self.treatment!r} perfectly: "
                "no control scores as high as any treated unit. Leave out what defines or follows "
                "the treatment, or use a simpler score."
            )
        return score

    def _strongest(self, score: Score) -> str:
        sizes = np.abs(np.asarray(score.coefficients)[1:])
        order = np.argsort(-sizes)[: max(np.count_nonzero(sizes > 0.25 * sizes.max()), 1)]
        return f"Together, {listed((self.terms.names[1 + j] for j in order), 4)} separate"

    def _classify(self, features: Floats, rng: Generator) -> Floats:
        def trained(rows: Any) -> Any:
            survey = self.survey[rows] if self.is_weighted else None
            return fit_copy(self.given, features[rows], self.treated[rows].astype(int), survey, rng)

        own = None if self.cross_fits else chances_from(trained(slice(None)), features)
        folds = draw_folds(self.treated.astype(int), self.groups, rng)
        if any(not np.ptp(self.treated[folds != k].astype(int)) for k in range(FOLDS)):
            self.cross_fits = False
        if self.cross_fits is False:
            return chances_from(trained(slice(None)), features) if own is None else own
        models = [partial(chances_from, trained(folds != k)) for k in range(FOLDS)]
        crossed = out_of_fold(models, features, folds)
        if own is not None:
            # A logistic regression flatters itself by about 1 for each coefficient.
            optimism = self._log_likelihood(own) - self._log_likelihood(crossed)
            self.cross_fits = bool(optimism > 20 + 3 * features.shape[1])
        return crossed if own is None or self.cross_fits else own

    def _log_likelihood(self, chances: Floats) -> float:
        chances = np.clip(chances, _NEAREST_CERTAINTY, 1 - _NEAREST_CERTAINTY)
        terms = xlogy(self.treated, chances) + xlog1py(~self.treated, -chances)
        return float(self.survey @ terms / np.mean(self.survey**2))
