"""The flexible part of the outcome model: boosted trees, or the user's regressor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from lcgl.analysis.terms import Terms
from lcgl.analysis.units import Units
from lcgl.causal.boosting import Training, boost, could_help
from lcgl.causal.cross_fitting import (
    FOLDS,
    Predictor,
    chances_from,
    draw_folds,
    fit_copy,
    out_of_fold,
)
from lcgl.causal.features import Features
from lcgl.causal.regression import LOGISTIC, POISSON, Family
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats, Ints

FEWEST_TO_LEARN_FROM = 100  # units in an arm; and a fifth as many with the rarer outcome
_FEWEST_IF_ASKED = 4 * FOLDS
_MOST_TRAINING_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Learner:
    """Predicts each unit's outcome under an arm, from a model of that arm that did not see it.

    The models are trained on one completed table, and predict in all. The predictions enter the
    outcome's regression as one more covariate, which is valid however good they are.
    """

    terms: Terms
    features: Callable[[Floats], Floats]  # from the design
    folds: Ints
    predictors: dict[int, list[Predictor]]  # by arm, and fold
    positions: Ints  # of the units that it serves, among those that it was trained with

    def columns(self, values: Floats, positions: Ints) -> dict[int, Floats]:
        """By arm, the predictions on the link's scale for the units at these positions."""
        if not self.predictors:
            return {}
        positions = self.positions[positions]
        features = self.features(self.terms.design(values, positions))
        folds = self.folds[positions]
        return {arm: out_of_fold(each, features, folds) for arm, each in self.predictors.items()}

    def take(self, positions: Ints) -> Self:
        """The same models, for some of the units."""
        return replace(self, positions=self.positions[positions])


def train_learner(
    model: Any,
    terms: Terms,
    values: Floats,
    units: Units,
    arms: Sequence[int],
    family: Family,
    rng: Generator,
) -> Learner:
    """`model` is "auto", "boosted" or a regressor. `arms` has 0 for controls, and 1 for treated."""
    design = terms.design(values)
    features = Features.of(design) if isinstance(model, str) else np.asarray
    exposure = np.ones(len(values)) if units.exposure is None else units.exposure
    data = Training(features(design), units.outcome / exposure, exposure)
    rare = (units.outcome > 0) & (family in (LOGISTIC, POISSON))
    folds = draw_folds(4 * units.followed + 2 * units.treated + rare, units.fold_groups, rng)
    predictors = {}
    for arm in arms:
        rows = rng.permutation(np.flatnonzero(units.followed & (units.treated == arm)))
        rows = rows[:_MOST_TRAINING_ROWS]
        if found := _learn(model, data.take(rows), design.shape[1], folds[rows], family, rng):
            predictors[arm] = found
    return Learner(terms, features, folds, predictors, np.arange(len(values)))


def _learn(
    model: Any, data: Training, width: int, folds: Ints, family: Family, rng: Generator
) -> list[Predictor] | None:
    is_optional = isinstance(model, str) and model == "auto"
    fewest = FEWEST_TO_LEARN_FROM if is_optional else _FEWEST_IF_ASKED
    commonest = np.unique(data.outcome, return_counts=True)[1].max(initial=0)
    if (
        len(folds) < fewest
        or len(folds) - commonest < fewest / 5
        or any(not (folds == k).any() or not np.ptp(data.outcome[folds != k]) for k in range(FOLDS))
    ):
        if is_optional:
            return None
        raise DataError(
            f"An arm has too few units, events or clusters to cross-fit a model in {FOLDS} folds. "
            "Use lcgl.OutcomeModel(regression=True)."
        )
    if is_optional and not could_help(data, width, family):
        return None
    if isinstance(model, str):
        _require_lightgbm()
        boosted = boost(data, width, folds, family)
        return boosted.predictors if boosted.helps or not is_optional else None
    trained = (data.take(folds != k) for k in range(FOLDS))
    copies = [fit_copy(model, x.features[:, 1:], x.outcome, None, rng) for x in trained]
    return [partial(_predict, each, family) for each in copies]


def _require_lightgbm() -> None:
    try:
        import_module("lightgbm")
    except OSError as error:  # its wheels leave the OpenMP library to the system
        raise DataError(
            f"LightGBM, which grows the trees, could not be loaded ({error}). Install OpenMP (on "
            "macOS, brew install libomp), or use lcgl.OutcomeModel(regression=True)."
        ) from error


def _predict(model: Any, family: Family, features: Floats) -> Floats:
    if family is LOGISTIC and hasattr(model, "predict_proba"):
        return family.link(chances_from(model, features[:, 1:]))
    expected = np.ravel(np.asarray(model.predict(features[:, 1:]), dtype=float))
    if len(expected) != len(features) or not np.isfinite(expected).all():
        raise DataError(f"{type(model).__name__}.predict must give a finite number for each row.")
    return family.link(expected)
