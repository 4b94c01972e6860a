"""What a linear model misses in an outcome, learnt in folds that leave each unit out.

Each fold's model is linear terms + selected steps, hinges and products + boosted trees. Trees
shrink what they find, and that shrinkage would stay in the effect as confounding. So whatever is
strong enough to be selected is fitted in full, and trees are spent on the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from lcgl.causal.cross_fitting import FOLDS, Predictor
from lcgl.causal.features import Features
from lcgl.causal.regression import LINEAR, LOGISTIC, Family
from lcgl.causal.ridge import RidgeFit
from lcgl.causal.term_search import Term, TermSearch, term_values
from lcgl.numerics.compiled import Floats, Ints

_TREES = {
    "objective": "none",
    "max_depth": 4,
    "num_leaves": 6,
    "learning_rate": 0.2,
    "min_data_in_leaf": 10,
    "max_bin": 63,
    "lambda_l2": 1.0,
    "num_threads": 1,
    "force_col_wise": True,
    "deterministic": True,
    "feature_pre_filter": False,
    "verbosity": -1,
}
_MOST_ROUNDS, _PATIENCE = 600, 5
_PROGRESS = 1e-3  # of the loss, without which a round counts against the patience
_CLEAR_HELP = 2.5  # standard errors


class FoldModel(NamedTuple):
    features: Features
    slopes: Floats
    terms: list[Term]
    coefficients: Floats
    limits: tuple[float, float]  # of the terms' sum in training: two extremes may never have met
    booster: Any
    rounds: int
    scale: float

    def predict(self, design: Floats) -> Floats:
        """The part of the link that is not linear in the design."""
        lines = self.features.lines(design)
        line = np.clip(
            self.coefficients @ term_values(self.terms, self.features, design), *self.limits
        )
        if self.rounds:
            line += self.booster.predict(lines, num_iteration=self.rounds, num_threads=1)
        return self.scale * (line + lines @ self.slopes)


class Boosted(NamedTuple):
    """`helps` if, on the rows that it did not see, it predicts the linear model's residuals.

    `discord` is the variance between the folds' predictions, over that of the residuals.
    """

    predictors: list[Predictor]
    helps: bool
    discord: float


class Booster:
    """Learns from one arm's units. A rate's weight is its exposure."""

    def __init__(self, design: Floats, outcome: Floats, weights: Floats, family: Family) -> None:
        unit = outcome.std() if family is LINEAR else np.average(outcome, weights=weights)
        self._unit = 1.0 if family is LOGISTIC else float(unit) or 1.0
        self._outcome, self._weights = outcome / self._unit, weights / weights.mean()
        self._family, self._features = family, Features.of(design)
        self._lines = np.ascontiguousarray(self._features.lines(design).T)
        self._search = TermSearch(self._features, design)
        self._whole = RidgeFit(self._lines, self._outcome, self._weights, family)
        self._dataset: Any = None

    def could_help(self) -> bool:
        """False if all the rows together show no term: that spares the folds' time."""
        return self._search.finds_any(self._whole)

    def cross_fit(self, folds: Ints, groups: Ints | None) -> Boosted:
        """`groups` are those that the folds keep whole."""
        about = self._lines, self._outcome
        fits = [RidgeFit(*about, self._weights * (folds != k), self._family) for k in range(FOLDS)]
        terms = [self._search.extend(fit) for fit in fits]
        boosters, rounds, states = self._grow_trees(fits, folds)
        # The effect's regression has the lines, and the folds' differing slopes would be noise.
        whole, links = self._whole, np.array([line for _, line in states])
        slopes = (links * whole.curvatures) @ self._lines.T @ whole.inverse
        bends = links - slopes @ self._lines
        discord = bends.var(axis=0, ddof=1) @ whole.curvatures
        helps = _is_clear(np.choose(folds, bends) * whole.residuals, groups)
        models: list[Predictor] = []
        scale = self._unit if self._family is LINEAR else 1.0
        for k, fit in enumerate(fits):
            own, coefficients = np.split(states[k][0], [fit.width])
            seen = (coefficients @ fit.design[fit.width :])[folds != k]
            selected = terms[k], coefficients, (seen.min(), seen.max())
            trees = boosters[k] if rounds else None, rounds
            model = FoldModel(self._features, own - slopes[k], *selected, *trees, scale)
            models.append(model.predict)
        noise = len(folds) * np.mean([fit.dispersion for fit in fits])
        return Boosted(models, helps, float(discord / noise))

    def _held_out_losses(self, fits: list[RidgeFit], folds: Ints) -> Floats:
        expected = self._family.mean(np.choose(folds, [fit.line for fit in fits]))
        return self._weights * self._family.deviance(self._outcome, expected)

    def _grow_trees(
        self, fits: list[RidgeFit], folds: Ints
    ) -> tuple[list[Any], int, list[tuple[Floats, Floats]]]:
        """Grow all folds' trees together, for as long as the held-out loss falls.

        Returns the trees; the best round, and each fold's coefficients and line in that round.
        """
        import lightgbm  # a second to import, and not every analysis needs it

        if self._dataset is None:
            self._dataset = lightgbm.Dataset(self._lines.T, params=_TREES)
        boosters = [lightgbm.Booster(_TREES, self._dataset) for _ in fits]
        best, states = self._held_out_losses(fits, folds), [(x.coefficients, x.line) for x in fits]
        rounds, last_progress, mark = 0, 0, best.sum()
        for done in range(1, _MOST_ROUNDS + 1):
            for fit, booster in zip(fits, boosters, strict=True):
                _add_tree(booster, fit)
            if (losses := self._held_out_losses(fits, folds)).sum() < best.sum():
                best, rounds, states = losses, done, [(x.coefficients, x.line) for x in fits]
            if best.sum() < (1 - _PROGRESS) * mark:
                last_progress, mark = done, best.sum()
            if done - last_progress >= _PATIENCE:
                break
        return boosters, rounds, states


def _is_clear(pulls: Floats, groups: Ints | None) -> bool:
    """Whether their sum is clearly above 0, also if a group's pulls go together."""
    error = np.linalg.norm(pulls)
    if groups is not None:
        error = max(error, np.linalg.norm(np.bincount(groups, pulls - pulls.mean())))
    return bool(pulls.sum() > _CLEAR_HELP * error)


def _add_tree(booster: Any, fit: RidgeFit) -> None:
    """The lines and terms are fitted again after it, so that the next is not spent on them."""

    def take(predictions: Floats, _: Any) -> list[Any]:
        fit.shift(predictions.copy())
        return []

    booster.update(fobj=lambda *_: (-fit.residuals, fit.curvatures))
    booster.eval_train(take)
