"""What a linear model misses in an outcome, learnt by cross-fitted boosted trees.

Each fold's model is linear terms + products of two covariates + trees. The linear part is refitted
after every tree, so trees are spent only on what it cannot fit.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lcgl.causal.cross_fitting import FOLDS, Predictor
from lcgl.causal.lack_of_fit import least_p_value, product_p_value, product_scores
from lcgl.causal.regression import LINEAR, LOGISTIC, Family
from lcgl.numerics.compiled import Floats, Ints

_TREES = {
    "objective": "none",
    "max_depth": 4,
    "num_leaves": 6,
    "learning_rate": 0.2,
    "min_data_in_leaf": 10,
    "max_bin": 127,
    "lambda_l2": 1.0,
    "num_threads": 1,
    "force_col_wise": True,
    "deterministic": True,
    "feature_pre_filter": False,
    "verbosity": -1,
}
_MOST_ROUNDS, _PATIENCE = 600, 15
_PROGRESS = 1e-3  # of the loss, without which a round counts against the patience
_MOST_PRODUCTS, _FALSE_PRODUCT = 12, 0.01
_CLEAR_GAIN = 1.5  # standard errors
_FAINTEST_PATTERN = 0.05  # the least of four p-values
_NEWTON_STEPS = 8


class Boosted(NamedTuple):
    """`predictors` give each fold's link, up to a change of origin and scale."""

    predictors: list[Predictor]
    helps: bool


class Training(NamedTuple):
    """`features` are standardised, after the intercept. A rate's weight is its exposure."""

    features: Floats
    outcome: Floats
    weights: Floats

    def take(self, rows: Any) -> "Training":
        return Training(*(each[rows] for each in self))

    def narrowed(self, width: int) -> "Training":
        return self._replace(features=self.features[:, :width])


def could_help(data: Training, width: int, family: Family) -> bool:
    """False if the linear fit's residuals show no pattern at all: that spares the trees' time."""
    data = _rescaled(data, family)
    linear = data.narrowed(width)
    fit = _Fold(linear, linear.take(slice(0)), family)
    line = linear.features @ fit.coefficients
    return least_p_value(data.features[:, 1:], line, fit.residuals()) < _FAINTEST_PATTERN


def _rescaled(data: Training, family: Family) -> Training:
    scale = data.outcome.std() if family is LINEAR else np.average(data.outcome, None, data.weights)
    outcome = data.outcome if family is LOGISTIC else data.outcome / (scale or 1.0)
    return Training(data.features, outcome, data.weights / data.weights.mean())


def boost(data: Training, width: int, folds: Ints, family: Family) -> Boosted:
    """Grow all folds' trees together, for as long as the loss on the held-out rows falls.

    They help if they beat the linear model of the first `width` features.
    """
    data = _rescaled(data, family)
    plain, fits = (
        [_Fold(each.take(folds != k), each.take(folds == k), family) for k in range(FOLDS)]
        for each in (data.narrowed(width), data)
    )
    linear = np.concatenate([fit.losses() for fit in plain])
    for fit in fits:
        fit.add_products()
    best, rounds, stalled, mark = np.concatenate([fit.losses() for fit in fits]), 0, 0, np.inf
    for done in range(1, _MOST_ROUNDS + 1):
        losses = np.concatenate([fit.add_tree() for fit in fits])
        if losses.sum() < best.sum():
            best, rounds = losses, done
        stalled += 1
        if best.sum() < (1 - _PROGRESS) * mark:
            stalled, mark = 0, best.sum()
        if stalled >= _PATIENCE:
            break
    gain = linear - best
    helps = gain.mean() > _CLEAR_GAIN * gain.std() / np.sqrt(len(gain))
    return Boosted([fit.predictor(rounds) for fit in fits], bool(helps))


class _Fold:
    def __init__(self, train: Training, test: Training, family: Family) -> None:
        self.train, self.test, self.family = train, test, family
        self.limits = train.features.min(axis=0), train.features.max(axis=0)
        self.pairs: list[tuple[int, int]] = []
        self.trees_on_train, self.trees_on_test = np.zeros(len(train[0])), np.zeros(len(test[0]))
        self.booster: Any = None
        self.coefficients = np.zeros(train.features.shape[1])
        self.coefficients[0] = family.link(np.average(train.outcome, weights=train.weights))
        self._fit_linear_part()
        self.history = [self.coefficients]

    def _fit_linear_part(self) -> None:
        self.design, self.test_design = (
            np.hstack([each.features, _products(each.features, self.pairs, self.limits)])
            for each in (self.train, self.test)
        )
        width = self.design.shape[1]
        self.coefficients = np.pad(self.coefficients, (0, width - len(self.coefficients)))
        # A slight ridge keeps rare levels finite.
        self.ridge = np.append(1e-8, np.ones(width - 1))
        for _ in range(1 if self.family is LINEAR else _NEWTON_STEPS):
            curvature = self.train.weights * self.family.variance(self._expected())
            hessian = self.design.T @ (self.design * curvature[:, None]) + np.diag(self.ridge)
            self.inverse = np.linalg.inv(hessian)
            self._newton_step()

    def _expected(self) -> Floats:
        return self.family.mean(self.design @ self.coefficients + self.trees_on_train)

    def residuals(self) -> Floats:
        return self.train.weights * (self.train.outcome - self._expected())

    def _newton_step(self) -> None:
        step = self.inverse @ (self.residuals() @ self.design - self.ridge * self.coefficients)
        if self.family is not LINEAR:
            step /= max(1.0, np.abs(self.design @ step).max() / 3)
        self.coefficients = self.coefficients + step

    def add_products(self) -> None:
        """Take squares and products, one at a time, while a robust score test finds one."""
        for _ in range(_MOST_PRODUCTS):
            scores = product_scores(self.train.features[:, 1:], self.residuals())
            if product_p_value(scores) > _FALSE_PRODUCT:
                break
            first, second = np.unravel_index(scores.argmax(), scores.shape)
            self.pairs.append((int(first) + 1, int(second) + 1))
            self._fit_linear_part()
        self.history = [self.coefficients]

    def add_tree(self) -> Floats:
        import lightgbm  # a second to import, and not every analysis needs it

        if self.booster is None:
            train = lightgbm.Dataset(self.train.features, params=_TREES)
            self.booster = lightgbm.Booster(_TREES, train)
            test = lightgbm.Dataset(self.test.features, reference=train, params=_TREES)
            self.booster.add_valid(test, "test")
        expected = self._expected()
        slopes = self.train.weights * (expected - self.train.outcome)
        curvatures = self.train.weights * self.family.variance(expected)
        self.booster.update(fobj=lambda *_: (slopes, curvatures))
        sums: list[Floats] = []

        def keep(predictions: Floats, _: Any) -> list[Any]:
            sums.append(predictions)
            return []

        self.booster.eval_train(keep)
        self.booster.eval_valid(keep)
        self.trees_on_train, self.trees_on_test = sums
        self._newton_step()
        self.history.append(self.coefficients)
        return self.losses()

    def losses(self) -> Floats:
        line = self.test_design @ self.coefficients + self.trees_on_test
        return self.test.weights * self.family.deviance(self.test.outcome, self.family.mean(line))

    def predictor(self, rounds: int) -> Predictor:
        return partial(
            _predict, self.history[rounds], self.pairs, self.limits, self.booster, rounds
        )


type _Pairs = list[tuple[int, int]]


def _products(features: Floats, pairs: _Pairs, limits: tuple[Floats, Floats]) -> Floats:
    """Within the range that was seen: a parabola must not be followed beyond it."""
    (low, high), factors = limits, np.reshape(pairs, (-1, 2)).astype(int).T
    return np.prod([features[:, j].clip(low[j], high[j]) for j in factors], axis=0)


def _predict(
    coefficients: Floats,
    pairs: _Pairs,
    limits: tuple[Floats, Floats],
    booster: Any,
    rounds: int,
    features: Floats,
) -> Floats:
    line = np.hstack([features, _products(features, pairs, limits)]) @ coefficients
    return line + booster.predict(features, num_iteration=rounds, num_threads=1) if rounds else line
