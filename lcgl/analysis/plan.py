"""The choices of one analysis: the recipe's defaults, overridden by the user, and checked."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from lcgl.analysis.recipes import RECIPES
from lcgl.causal.matching import columns_in_use
from lcgl.causal.options import (
    MEASURES,
    Adjust,
    Matching,
    OutcomeModel,
    Subclassification,
    Weighting,
)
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
    """Stands, in a loaded result, for a classifier: a file holds no code."""

    name: str


@dataclass(frozen=True, eq=False)
class Plan:
    """`score` is None for main effects, a formula, a classifier, or a value for each unit."""

    recipe: str
    blend: Blend
    score: Any
    adjust: Adjust
    outcome: OutcomeModel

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
        )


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


def resolve_outcome(model: Any, study: Study, recipe: str, adjust: Adjust) -> OutcomeModel:
    model = OutcomeModel() if model is None else model
    if not isinstance(model, OutcomeModel):
        raise DataError(
            f"outcome_model takes lcgl.OutcomeModel(regression=..., measure=...); got {model!r}."
        )
    if study.outcome_kind is None:
        return replace(model, regression=False, by_arm=False, measure=None)
    measures = MEASURES[study.outcome_kind]
    if model.measure not in (None, *measures):
        raise DataError(
            f"The outcome {study.outcome!r} is {study.outcome_kind}, so it has no {model.measure}. "
            f"Choose among: {', '.join(measures)}."
        )
    if study.outcome_kind == "survival" and model.regression:
        raise DataError(
            "Covariates in a Cox model would make the hazard ratio conditional, which is another "
            "quantity. Leave regression unset, or fit your own model with result.pool."
        )
    regression = model.regression
    if regression is None:
        regression = RECIPES[recipe].regression and study.outcome_kind != "survival"
    by_arm = isinstance(adjust, Weighting) if model.by_arm is None else model.by_arm
    return replace(
        model,
        regression=regression,
        by_arm=bool(regression and by_arm),
        measure=model.measure or measures[0],
    )


def require_values_to_match_on(plan: Plan, study: Study) -> None:
    """One match for many tables has no single value of an incomplete covariate to look at."""
    if not isinstance(plan.adjust, Matching):
        return
    for name in columns_in_use(plan.adjust, study.columns):
        cells = study.values[:, study.covariates.index(name)]
        if (plan.blend.m > 1 or plan.indicators == "columns") and (cells != cells).any():
            raise DataError(
                f"Column {name!r} has gaps, so a single match cannot be exact, bounded or measured "
                "on it. Impute with combine='within', or match on complete covariates."
            )
