"""The flexible part of the outcome model: selected terms and trees, or the user's regressor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from lcgl.analysis.terms import Terms
from lcgl.analysis.units import Units
from lcgl.causal.boosting import Booster
from lcgl.causal.cross_fitting import (
    FOLDS,
    Predictor,
    chances_from,
    draw_folds,
    fit_copy,
    out_of_fold,
    variance_from_folds,
)
from lcgl.causal.regression import LOGISTIC, POISSON, Family
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats, Ints

FEWEST_TO_LEARN_FROM = 100  # units in an arm; and a fifth as many with the rarer outcome
_FEWEST_IF_ASKED = 4 * FOLDS
_MOST_TRAINING_ROWS = 100_000
# Folds whose models disagree are drawn again, and the predictions averaged, where that is cheap.
_BEARABLE_DISCORD, _MOST_REPEATS, _MOST_CELLS_REPEATED = 0.02, 4, 200_000


class CrossFit(NamedTuple):
    folds: Ints
    predictors: Sequence[Predictor]


@dataclass(frozen=True, eq=False)
class Learner:
    """Predicts each unit's outcome under an arm, from models of that arm that did not see it.

    The models are trained on one completed table, and predict in all. The predictions enter the
    outcome's regression as one more covariate, which is valid however good they are.
    """

    fits: dict[int, list[CrossFit]]  # by arm, and repeat
    positions: Ints  # of the units that it serves, among those that it was trained with

    def columns(self, design: Floats, positions: Ints) -> dict[int, Floats]:
        """By arm, the predictions on the link's scale for the units at these positions."""
        positions = self.positions[positions]
        return {
            arm: np.mean([out_of_fold(x.predictors, design, x.folds[positions]) for x in fits], 0)
            for arm, fits in self.fits.items()
        }

    def variance(self, design: Floats, positions: Ints, slopes: Floats) -> float:
        """How an estimate would vary with other folds, given its `slopes` in each of `columns`."""
        positions = self.positions[positions]
        return sum(
            variance_from_folds(x.predictors, design, x.folds[positions], slope / len(fits))
            for fits, slope in zip(self.fits.values(), slopes, strict=True)
            for x in fits
        )

    def take(self, positions: Ints) -> Self:
        """The same models, for some of the units."""
        return replace(self, positions=self.positions[positions])


class _Arm(NamedTuple):
    """The units that an arm's model learns from. `deal` gives folds to all the study's units."""

    rows: Ints
    design: Floats
    outcome: Floats
    exposure: Floats
    groups: Ints | None
    deal: Callable[[], Ints]


def train_learner(
    model: Any,
    terms: Terms,
    values: Floats,
    units: Units,
    arms: Sequence[int],
    family: Family,
    seed: int,
) -> Learner:
    """`model` is "auto", "boosted" or a regressor. `arms` has 0 for controls, and 1 for treated."""
    exposure = np.ones(len(values)) if units.exposure is None else units.exposure
    rare = (units.outcome > 0) & (family in (LOGISTIC, POISSON))
    strata, fits = 4 * units.followed + 2 * units.treated + rare, {}
    for arm in arms:
        rng = np.random.default_rng([seed, arm])
        rows = np.flatnonzero(units.followed & (units.treated == arm))
        if len(rows) > _MOST_TRAINING_ROWS:
            rows = np.sort(rng.choice(rows, _MOST_TRAINING_ROWS, replace=False))
        design, rates = terms.design(values[rows], rows), units.outcome[rows] / exposure[rows]
        deal = partial(draw_folds, strata, units.fold_groups, rng)
        groups = None if units.fold_groups is None else units.fold_groups[rows]
        if found := _learn(
            model, _Arm(rows, design, rates, exposure[rows], groups, deal), family, rng
        ):
            fits[arm] = found
    return Learner(fits, np.arange(len(values)))


def _learn(model: Any, arm: _Arm, family: Family, rng: Generator) -> list[CrossFit]:
    is_optional = isinstance(model, str) and model == "auto"
    fewest = FEWEST_TO_LEARN_FROM if is_optional else _FEWEST_IF_ASKED
    commonest = np.unique(arm.outcome, return_counts=True)[1].max(initial=0)
    if len(arm.rows) < fewest or len(arm.rows) - commonest < fewest / 5:
        return _too_little(is_optional)
    booster = None
    if isinstance(model, str):
        booster = Booster(arm.design, arm.outcome, arm.exposure, family)
        if is_optional and not booster.could_help():
            return []
    if not _can_be_fitted(arm, folds := arm.deal()):
        return _too_little(is_optional)
    if booster is not None:
        return _boost(booster, arm, folds, is_optional)
    trained = (folds[arm.rows] != k for k in range(FOLDS))
    copies = [fit_copy(model, arm.design[x, 1:], arm.outcome[x], None, rng) for x in trained]
    return [CrossFit(folds, [partial(_predict, each, family) for each in copies])]


def _can_be_fitted(arm: _Arm, folds: Ints) -> bool:
    held_out = (folds[arm.rows] == k for k in range(FOLDS))
    return all(0 < x.sum() < len(x) and np.ptp(arm.outcome[~x]) for x in held_out)


def _too_little(is_optional: bool) -> list[CrossFit]:
    if is_optional:
        return []
    raise DataError(
        f"An arm has too few units, events or clusters to cross-fit a model in {FOLDS} folds. "
        "Use lcgl.OutcomeModel(regression=True)."
    )


def _boost(booster: Booster, arm: _Arm, folds: Ints, is_optional: bool) -> list[CrossFit]:
    _require_lightgbm()
    first = booster.cross_fit(folds[arm.rows], arm.groups)
    if is_optional and not first.helps:
        return []
    fits, wanted = [CrossFit(folds, first.predictors)], math.ceil(first.discord / _BEARABLE_DISCORD)
    for _ in range(1, min(wanted, _MOST_REPEATS, _MOST_CELLS_REPEATED // arm.design.size)):
        if _can_be_fitted(arm, folds := arm.deal()):
            fits.append(CrossFit(folds, booster.cross_fit(folds[arm.rows], arm.groups).predictors))
    return fits


def _require_lightgbm() -> None:
    try:
        import_module("lightgbm")
    except OSError as error:  # its wheels leave the OpenMP library to the system
        raise DataError(
            f"LightGBM, which grows the trees, could not be loaded ({error}). Install OpenMP (on "
            "macOS, brew install libomp), or use lcgl.OutcomeModel(regression=True)."
        ) from error


def _predict(model: Any, family: Family, design: Floats) -> Floats:
    if family is LOGISTIC and hasattr(model, "predict_proba"):
        return family.link(chances_from(model, design[:, 1:]))
    expected = np.ravel(np.asarray(model.predict(design[:, 1:]), dtype=float))
    if len(expected) != len(design) or not np.isfinite(expected).all():
        raise DataError(f"{type(model).__name__}.predict must give a finite number for each row.")
    return family.link(expected)
