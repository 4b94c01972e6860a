"""The choices of one analysis: the recipe's defaults, overridden by the user, and checked."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from lcgl.analysis.recipes import RECIPES
from lcgl.causal.effects import TooLittleData
from lcgl.causal.options import (
    LEARNERS,
    MEASURES,
    Adjust,
    Matching,
    OutcomeModel,
    Subclassification,
    Weighting,
)
from lcgl.data.notes import quoted
from lcgl.data.study import Study
from lcgl.errors import DataError, require_choice, require_count

_ADJUSTMENTS = {each.__name__: each for each in (Matching, Subclassification, Weighting)}


@dataclass(frozen=True)
class Blend:
    """Average the score over `m` imputations and adjust; do that `r` times, and pool.

    Within is ``Blend(1, r)``, and Across is ``Blend(m, 1)`` (Mitra 2008, section 3.6).
    """

    m: int
    r: int

    def __post_init__(self) -> None:
        require_count("m", self.m)
        require_count("r", self.r)

    @property
    def tables(self) -> int:
        return self.m * self.r

    def __str__(self) -> str:
        if self.tables == 1:
            return "one table"
        if self.m == 1:
            return f"Within: adjusted in each of {self.r:,} imputations, pooled by Rubin's rules"
        if self.r == 1:
            return f"Across: adjusted once, on scores averaged over {self.m:,} imputations"
        return f"Blend: adjusted {self.r:,} times, on scores averaged over {self.m:,} imputations"


@dataclass(frozen=True)
class Unsaved:
    """Stands, in a loaded result, for a classifier or a regressor: a file holds no code."""

    name: str


@dataclass(frozen=True)
class Choices:
    """What an analysis left to the first completed table to decide. None is not yet decided.

    Attributes
    ----------
    cross_fits_score
        Whether the user's classifier overfitted, and so was cross-fitted.
    learnt_arms
        Those whose learnt predictions are in the regression: 0 for controls, 1 for the treated.
    dropout_terms
        The terms of the model for the chance of having an outcome, in words.
    """

    cross_fits_score: bool | None = None
    learnt_arms: tuple[int, ...] | None = None
    dropout_terms: str | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """The defaults are what a file of format 1 means.

    Attributes
    ----------
    score
        None for main effects, a formula, a classifier, or a value for each unit.
    outcome
        Its regression is False, True or a formula.
    learner
        What adds to that regression: None, "auto", "boosted" or a regressor.
    seed
        Of the learner's folds, so that it can be trained again to the same result.
    """

    recipe: str
    blend: Blend
    score: Any
    adjust: Adjust
    outcome: OutcomeModel
    learner: Any = None
    missing_outcomes: str = "drop"
    seed: int = 0
    choices: Choices = Choices()

    @property
    def regressor_name(self) -> str | None:
        if isinstance(self.learner, Unsaved):
            return self.learner.name
        return None if isinstance(self.learner, str | None) else type(self.learner).__name__

    @property
    def indicators(self) -> str | None:
        return RECIPES[self.recipe].indicators

    @property
    def classifier_name(self) -> str | None:
        if isinstance(self.score, Unsaved):
            return self.score.name
        return type(self.score).__name__ if hasattr(self.score, "predict_proba") else None

    def to_state(self) -> dict[str, Any]:
        return {
            "recipe": self.recipe,
            "blend": asdict(self.blend),
            "score": None if self.classifier_name else self.score,
            "classifier": self.classifier_name,
            "adjust": [type(self.adjust).__name__, asdict(self.adjust)],
            "outcome": asdict(self.outcome),
            "learner": None if self.regressor_name else self.learner,
            "regressor": self.regressor_name,
            "missing_outcomes": self.missing_outcomes,
            "seed": self.seed,
            "choices": asdict(self.choices),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        kind, options = state["adjust"]
        return cls(
            state["recipe"],
            Blend(**state["blend"]),
            Unsaved(state["classifier"]) if state["classifier"] else state["score"],
            _ADJUSTMENTS[kind](**options),
            OutcomeModel(**state["outcome"]),
            Unsaved(state["regressor"]) if state.get("regressor") else state.get("learner"),
            state.get("missing_outcomes", "drop"),
            state.get("seed", 0),
            Choices(**state.get("choices", {})),
        )


def needs_imputing(study: Study, recipe: str, missing_outcomes: str) -> bool:
    """Gaps in auxiliary variables matter only to the model of dropout."""
    if RECIPES[recipe].imputer is None:
        return False
    models_dropout = missing_outcomes == "weight" and study.n_without_outcome > 0
    return bool(study.gaps.any() or (models_dropout and np.isnan(study.auxiliary_values).any()))


def resolve_blend(recipe: str, combine: Any, m: Any, supplied: int | None) -> Blend:
    """`supplied` is the number of tables that the user brought, if any."""
    if isinstance(combine, Blend):
        if m is not None:
            raise DataError("A Blend has its own m and r. Drop m=.")
        blend = combine
    else:
        combine = RECIPES[recipe].combine if combine is None else combine
        require_choice("combine", combine, ("within", "across"))
        if m is None and RECIPES[recipe].m == 1:
            m = 1
        elif m is None:
            m = supplied or RECIPES["recommended" if combine == "within" else "mitra-reiter"].m
        require_count("m", m)
        blend = Blend(1, int(m)) if combine == "within" else Blend(int(m), 1)
    if supplied is not None and blend.tables > supplied:
        raise DataError(
            f"{blend.tables:,} imputations are asked for, and {supplied:,} were given. Lower m."
        )
    return blend


def resolve_adjust(adjust: Any) -> Adjust:
    if adjust is None:
        return Matching()
    if not isinstance(adjust, Matching | Subclassification | Weighting):
        raise DataError(
            "adjust takes lcgl.Matching(), lcgl.Subclassification() or lcgl.Weighting(); "
            f"got {adjust!r}."
        )
    return adjust


def resolve_outcome(model: Any, study: Study, recipe: str) -> tuple[OutcomeModel, Any]:
    """Return the outcome model with nothing left open, and the learner that adds to it."""
    model = OutcomeModel() if model is None else model
    if not isinstance(model, OutcomeModel):
        raise DataError(
            f"outcome_model takes lcgl.OutcomeModel(regression=..., measure=...); got {model!r}."
        )
    if study.outcome_kind is None:
        return replace(model, regression=False, by_arm=False, measure=None), None
    regression, learner = model.regression, None
    if regression is None:
        regression = study.outcome_kind != "survival" and RECIPES[recipe].regression
    if not isinstance(regression, bool | str) or (
        # A covariate of that name makes it a formula.
        regression in LEARNERS and (model.regression is None or regression not in study.covariates)
    ):
        regression, learner = True, regression
    if study.outcome_kind == "survival" and regression:
        raise DataError(
            "Covariates in a Cox model would make the hazard ratio conditional, which is another "
            "quantity. Leave regression unset, or fit your own model with result.pool."
        )
    by_arm = bool(regression) and model.by_arm is not False
    measure = _resolve_measure(model.measure, study)
    return replace(model, regression=regression or False, by_arm=by_arm, measure=measure), learner


def _resolve_measure(measure: str | None, study: Study) -> str:
    measures = MEASURES[str(study.outcome_kind)]
    if study.exposure is not None and measure not in (None, "rate ratio"):
        raise DataError(
            f"The {measure} would ignore the exposure time {study.exposure!r}. Use the rate ratio, "
            "or make the study without exposure=."
        )
    if measure not in (None, *measures):
        raise DataError(
            f"The outcome {study.outcome!r} is {study.outcome_kind}, so it has no {measure}. "
            f"Choose among: {', '.join(measures)}."
        )
    measure = measure or (measures[0] if study.exposure is None else "rate ratio")
    if measure == "rate ratio" and (negative := np.asarray(study.outcome_values) < 0).any():
        raise DataError(
            f"A rate ratio needs counts, and {study.outcome!r} is negative in row "
            f"{quoted(study.table.index[negative.argmax()])}. Use the mean difference."
        )
    return measure


def simpler_plan(plan: Plan, asked: OutcomeModel, lack: TooLittleData) -> tuple[Plan, str]:
    """Share the slopes, or else leave the regression out; and say which. Never overrule `asked`."""
    if plan.outcome.by_arm and asked.by_arm is None:
        return replace(plan, outcome=replace(plan.outcome, by_arm=False)), (
            f"has the same slopes in both arms, because {lack.reason}. If the effect varies, this "
            f"is not quite the {plan.adjust.estimand}: name fewer terms, or use more of the sample."
        )
    if asked.regression is not None or not plan.outcome.regression:
        raise lack
    outcome = replace(plan.outcome, regression=False, by_arm=False)
    return replace(plan, outcome=outcome, learner=None), f"is left out: {lack.reason}."
