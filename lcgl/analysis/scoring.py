"""Scores for a completed table: from a formula, from a classifier, or as supplied."""

import copy
import inspect
from typing import Any

import numpy as np
import pandas as pd

from lcgl.analysis.plan import Plan, Unsaved
from lcgl.causal.propensity import Score, is_separated, logistic_score
from lcgl.causal.supplied_scores import aligned, numbers_for
from lcgl.data.formula.design import Formula
from lcgl.data.notes import listed, quoted
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools, Floats

FEWEST_IN_PATTERN = 20


def checked_score(score: Any, study: Study) -> Any:
    """Return `score=` as a plan holds it: supplied scores become a Series on the study's rows."""
    if score is None or isinstance(score, str) or hasattr(score, "predict_proba"):
        return score
    if np.ndim(score) != 1:
        raise DataError(
            "score takes a formula, a classifier with fit and predict_proba, or a score for each "
            f"unit; got {type(score).__name__}."
        )
    index, rows = study.table.index, analysed_rows(study)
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


def analysed_rows(study: Study) -> Bools:
    """Rows without an outcome take no part in the score, the adjustment or the effect."""
    return np.ones(study.n, dtype=bool) if study.outcome is None else study.has_outcome


class Terms:
    """A formula's design on the analysed rows, with indicators of the gaps if they are wanted."""

    def __init__(self, text: str | None, study: Study, response: str | None, indicators: Any):
        values = study.values[analysed_rows(study)]
        self.formula = Formula(text, study.columns, values, response=response)
        gaps = np.isnan(values)
        self.indicators, extra = _indicators(gaps, study.covariates, indicators)
        self.names = (*self.formula.names, *extra)
        # Any constant will do, since the column's indicator takes up what it adds.
        self._fillers = None
        if indicators == "columns":
            self._fillers = np.nanquantile(study.values, 0.5, axis=0, method="lower")

    def design(self, values: Floats, rows: Any = slice(None)) -> Floats:
        values = values[rows]
        if self._fillers is not None:
            values = np.where(np.isnan(values), self._fillers, values)
        design = self.formula.design(values)
        return np.hstack([design, self.indicators[rows]]) if self.indicators.size else design


def _indicators(gaps: Bools, names: tuple[str, ...], kind: str | None) -> tuple[Bools, list[str]]:
    if kind is None:
        return gaps[:, :0], []
    if kind == "columns":
        incomplete = np.flatnonzero(gaps.any(axis=0))
        return gaps[:, incomplete], [f"{names[j]} is missing" for j in incomplete]
    _, pattern, counts = np.unique(gaps, axis=0, return_inverse=True, return_counts=True)
    pooled = np.where(counts[pattern] < FEWEST_IN_PATTERN, -1, pattern)
    labels = np.unique(pooled[gaps.any(axis=1)])
    marked = (pooled[:, None] == labels) & gaps.any(axis=1)[:, None]
    return marked, ["a pattern of gaps"] * len(labels)


class Scorer:
    def __init__(self, plan: Plan, study: Study, treated: Bools, survey: Floats) -> None:
        if isinstance(plan.score, Unsaved):
            raise DataError(
                f"This result's scores came from a {plan.score.name}, which a saved file does not "
                "hold. Run lcgl.analyze again with the classifier."
            )
        self.given, self.treatment = plan.score, study.treatment
        self.treated, self.survey = treated, survey
        self.is_weighted = study.survey_weights is not None
        formula = plan.score if isinstance(plan.score, str) else None
        self.terms = Terms(formula, study, study.treatment, plan.indicators)

    def __call__(self, values: Floats, rng: np.random.Generator) -> Score:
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

    def _classify(self, features: Floats, rng: np.random.Generator) -> Floats:
        model, weights = copy.deepcopy(self.given), {}
        parameters = model.get_params() if hasattr(model, "get_params") else {}
        for name, value in parameters.items():
            if name.split("__")[-1] == "random_state" and value is None:
                model.set_params(**{name: int(rng.integers(2**31))})
        if self.is_weighted:
            if "sample_weight" not in inspect.signature(model.fit).parameters:
                raise DataError(
                    f"{type(model).__name__}.fit takes no sample_weight, so it would ignore the "
                    "survey weights. Use another classifier, or a formula."
                )
            weights = {"sample_weight": self.survey}
        model.fit(features, self.treated.astype(int), **weights)
        chances = np.asarray(model.predict_proba(features), dtype=float)[:, 1]
        if not ((chances >= 0) & (chances <= 1)).all():
            raise DataError(f"{type(model).__name__}.predict_proba gave no probabilities.")
        return chances
