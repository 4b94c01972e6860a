"""Each model's fit, in the common form that the checks take."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from lcgl.data.columns import Column
from lcgl.numerics.compiled import Floats

if TYPE_CHECKING:
    from lcgl.location.fit import MixtureFit
    from lcgl.sensitivity.fit import SensitivityFit
    from lcgl.ssvs.fit import SelectionFit


@dataclass(frozen=True)
class Subject:
    """The data that a model describes, with a way to draw whole new tables like them."""

    columns: Sequence[Column]
    values: Floats
    groups: np.ndarray  # each row's label; groups are compared one by one
    replicate: Callable[[int, Generator], Iterable[Floats]]
    advice: str


@dataclass(frozen=True)
class Imputer:
    """The columns that a model imputes, with a way to fit it to other values of them."""

    columns: Sequence[Column]
    values: Floats
    refit: Callable[[Floats, dict[str, Any]], Any]


def mixture_subject(fit: "MixtureFit") -> Subject:
    study, settings = fit.study, fit.mixture.settings
    sources = fit.mixture._representation.columns
    columns, values = [s.column for s in sources], np.column_stack([s.values for s in sources])
    groups = np.full(study.n, "all")
    if study.is_treated is not None:
        groups = np.where(study.is_treated, "treated", "control")
    advice = (
        "For means and shapes, try more classes, or a transform or bins in the Study; for counts, "
        "an interaction in cells=."
    )
    if study.is_treated is not None and not settings.use_treatment:
        advice += " With use_treatment=True the arms may differ within a class."

    def replicate(count: int, rng: Generator) -> Iterable[Floats]:
        return fit._replicated_at(fit._positions(count), rng)

    return Subject(columns, values, groups, replicate, advice)


def mixture_imputer(fit: "MixtureFit") -> Imputer:
    def refit(values: Floats, sampling: dict[str, Any]) -> "MixtureFit":
        study = copy.copy(fit.study)
        study.values = values
        return fit.mixture.with_study(study).fit(**_lengths(fit), **sampling)

    return Imputer(fit.study.columns, fit.study.values, refit)


def selection_subject(fit: "SelectionFit") -> Subject:
    structure = fit._structure
    advice = "The model is normal and linear: transform a skewed column, or cut it into levels."
    groups = np.full(len(structure.values), "all")
    return Subject(structure.columns, structure.values, groups, fit._replicated, advice)


def selection_imputer(fit: "SelectionFit") -> Imputer:
    structure = fit._structure

    def refit(values: Floats, sampling: dict[str, Any]) -> "SelectionFit":
        model = fit.ssvs._with_values(np.column_stack([values, structure.values[:, -1]]))
        return model.fit(**_lengths(fit), **sampling)

    return Imputer(structure.predictors, structure.values[:, :-1], refit)


def sensitivity_subject(fit: "SensitivityFit") -> Subject:
    differences, missing = fit.sensitivity.specification.stack.first
    advice = "The model's noise is normal: transform the outcome, or rely on the bounds."
    groups = np.where(missing, "incomplete pairs", "complete pairs")

    def replicate(count: int, rng: Generator) -> Iterable[Floats]:
        return fit._replicated(count, rng)[:, :, None]

    columns = [Column("difference", "continuous")]
    return Subject(columns, differences[:, None], groups, replicate, advice)


def _lengths(fit: "MixtureFit | SelectionFit") -> dict[str, Any]:
    return {"draws": fit.draws, "tune": fit.tune, "chains": fit.chains, "thin": fit.thin}


# By the kinds of `lcgl.storage.store.KINDS`, which spares importing a model to recognise another.
SUBJECTS: dict[str, Callable[[Any], Subject]] = {
    "mixture_fit": mixture_subject,
    "selection_fit": selection_subject,
    "sensitivity_fit": sensitivity_subject,
}
IMPUTERS: dict[str, Callable[[Any], Imputer]] = {
    "mixture_fit": mixture_imputer,
    "selection_fit": selection_imputer,
}
