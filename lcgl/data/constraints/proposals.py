"""A normal working model of the constrained columns given the rest of a completed table."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from lcgl.data.columns import Column
from lcgl.data.linear import LinearPredictor

_RIDGE = 1e-6
_LEAST_CHANCE = 0.01


@dataclass(frozen=True)
class Support:
    """The values that a cell may take: any of `points`, or else numbers from `low` to `high`."""

    low: float
    high: float
    whole: bool = False
    points: np.ndarray | None = None

    def snap(self, x: np.ndarray, uniforms: np.ndarray | float = 0.5) -> np.ndarray:
        """The nearest such value; or with uniform variates, a neighbour that keeps the mean."""
        x = x.clip(self.low, self.high)
        if self.points is not None:
            ranks = np.interp(x, self.points, np.arange(len(self.points)))
            return self.points[np.floor(np.nan_to_num(ranks).round(6) + uniforms).astype(np.intp)]
        return np.floor(x.round(6) + uniforms) if self.whole else x


class WorkingModel:
    """Each column is one coordinate, but for unordered labels, which are drawn on their own.

    Parameters
    ----------
    numbers
        The completed columns, as numbers or codes.
    unordered
        The columns among them that hold unordered labels, by position.
    predictor, own
        The table's features, and the owners among them that are these columns.
    """

    def __init__(
        self,
        numbers: np.ndarray,
        unordered: dict[int, Column],
        predictor: LinearPredictor,
        own: list[int],
    ) -> None:
        self.unordered = unordered
        self.means = np.column_stack([predictor.predict(each, own) for each in numbers.T])
        residuals = np.nan_to_num(numbers - self.means)
        residuals[:, list(unordered)] = 0.0
        self.scales = np.sqrt(np.mean(residuals**2, axis=0))
        self.scales[self.scales == 0] = 1.0
        residuals /= self.scales
        correlation = residuals.T @ residuals / len(residuals)
        np.fill_diagonal(correlation, 1 + _RIDGE)
        self._precision = np.linalg.inv(correlation)
        self._numbers, self._predictor, self._own = numbers, predictor, own
        self._chances: dict[int, np.ndarray] = {}

    def conditional(
        self, x: np.ndarray, rows: np.ndarray, movable: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's mean and covariance of its movable cells, given its others."""
        pairs = movable[:, :, None] & movable[:, None, :]
        covariance = np.linalg.inv(np.where(pairs, self._precision, np.eye(x.shape[1]))) * pairs
        given = np.where(movable, 0.0, np.nan_to_num(x - self.means[rows]) / self.scales)
        shift = np.einsum("ijk,ik->ij", covariance, given @ self._precision) * self.scales
        means = np.where(movable, self.means[rows] - shift, x)
        return means, covariance * np.outer(self.scales, self.scales)

    def draw(
        self,
        x: np.ndarray,
        rows: np.ndarray,
        movable: np.ndarray,
        supports: list[Support],
        spread: float,
        rng: Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the movable cells, `spread` times as widely as the model says.

        Also return their covariance, which is 0 for labels.
        """
        means, covariance = self.conditional(x, rows, movable)
        fixed = np.eye(x.shape[1]) * ~movable[:, None, :]
        noise = np.einsum(
            "ijk,ik->ij", np.linalg.cholesky(covariance + fixed), rng.normal(size=x.shape)
        )
        drawn = means + spread * noise
        for j, support in enumerate(supports):
            if j in self.unordered:
                weights = self._level_chances(j)[rows] ** (1 / spread)
                drawn[:, j] = (weights / rng.exponential(size=weights.shape)).argmax(axis=1)
                covariance[:, j] = covariance[:, :, j] = 0.0
            elif support.points is not None and len(support.points) == 2:
                share = (means[:, j] - support.low) / (support.high - support.low)
                chance = 0.5 + (share.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE) - 0.5) / spread
                drawn[:, j] = np.where(rng.random(len(x)) < chance, support.high, support.low)
            else:
                drawn[:, j] = support.snap(drawn[:, j])
        return np.where(movable, drawn, x), covariance

    def _level_chances(self, j: int) -> np.ndarray:
        if j not in self._chances:
            cells = self._numbers[:, j]
            chances = [
                self._predictor.predict(np.where(np.isnan(cells), np.nan, cells == code), self._own)
                for code in range(len(self.unordered[j].levels))
            ]
            self._chances[j] = np.column_stack(chances).clip(min=_LEAST_CHANCE / len(chances))
        return self._chances[j]
