"""Predictions for each unit from a model that did not see it."""

import copy
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats, Ints

FOLDS = 5

type Predictor = Callable[[Floats], Floats]


def draw_folds(strata: Ints, clusters: Ints | None, rng: Generator) -> Ints:
    """Deal units, or whole clusters, into folds at random, sharing each stratum out evenly."""
    clusters = np.arange(len(strata)) if clusters is None else clusters
    _, members, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    order = np.lexsort((rng.random(len(sizes)), np.bincount(members, strata) / sizes))
    folds = np.empty(len(sizes), dtype=np.int64)
    folds[order] = np.arange(len(sizes)) % FOLDS
    return folds[members]


def out_of_fold(predictors: Sequence[Predictor], features: Floats, folds: Ints) -> Floats:
    """The k-th predictor was trained without fold k."""
    predictions = np.zeros(len(features))
    for fold, predict in enumerate(predictors):
        if (rows := folds == fold).any():
            predictions[rows] = predict(features[rows])
    return predictions


def variance_from_folds(
    predictors: Sequence[Predictor], features: Floats, folds: Ints, slopes: Floats
) -> float:
    """The variance of `slopes @ out_of_fold(...)`, were each fold given any of the predictors."""
    parts = [np.bincount(folds, slopes * predict(features), FOLDS) for predict in predictors]
    return float(np.var(parts, axis=0, ddof=1).sum())


def fit_copy(
    model: Any, features: Floats, response: np.ndarray, survey: Floats | None, rng: Generator
) -> Any:
    """Fit a copy of a user's model, seeded, on shuffled rows: some models read their order."""
    model, order, weights = copy.deepcopy(model), rng.permutation(len(response)), {}
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    for name, value in parameters.items():
        if name.split("__")[-1] == "random_state" and value is None:
            model.set_params(**{name: int(rng.integers(2**31))})
    if survey is not None:
        if "sample_weight" not in inspect.signature(model.fit).parameters:
            raise DataError(
                f"{type(model).__name__}.fit takes no sample_weight, so it would ignore the "
                "survey weights. Use another classifier, or a formula."
            )
        weights = {"sample_weight": survey[order]}
    model.fit(features[order], response[order], **weights)
    return model


def chances_from(classifier: Any, features: Floats) -> Floats:
    chances = np.asarray(classifier.predict_proba(features), dtype=float)[:, -1]
    if not ((chances >= 0) & (chances <= 1)).all():
        raise DataError(f"{type(classifier).__name__}.predict_proba gave no probabilities.")
    return chances
