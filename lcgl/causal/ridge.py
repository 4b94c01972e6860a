"""A generalised linear model whose terms change as it is searched."""

import numpy as np

from lcgl.causal.regression import LINEAR, Family
from lcgl.numerics.compiled import Floats

_NEWTON_STEPS, _SETTLED = 12, 0.05


class RidgeFit:
    """Fitted to the rows that have weight; the others get predictions that did not see them.

    Its `design`, columns x rows, is the `width` standardised lines and then the terms. A slight
    ridge keeps rare levels finite.
    """

    def __init__(self, lines: Floats, outcome: Floats, weights: Floats, family: Family) -> None:
        self.outcome, self.weights, self.family = outcome, weights, family
        self.width, self.design, self.offset = len(lines), lines, np.zeros(len(outcome))
        self.line = np.full(len(outcome), family.link(np.average(outcome, weights=weights)))
        self._lines_gram: Floats | None = None
        self.use(lines[:0])

    def use(self, terms: np.ndarray) -> None:
        """Fit again with these terms, starting from the last fit's predictions."""
        self.design = np.vstack([self.design[: self.width], terms])
        self.ridge = np.concatenate([[1e-8], np.ones(self.width - 1), 0.1 * terms.var(axis=1)])
        self._update()
        for step in range(1 if self.family is LINEAR else _NEWTON_STEPS):
            self.inverse = np.linalg.inv(self._hessian() + np.diag(self.ridge + 1e-8))
            before = self.line
            target = self.inverse @ (self.design @ (self.residuals + self.curvatures * before))
            if not step:
                self.coefficients = self.inverse @ (self.design @ (self.curvatures * before))
            self._move_towards(target)
            if np.abs(self.line - before).max() < _SETTLED:
                break

    def shift(self, offset: Floats) -> None:
        """Take one step, with the last Hessian, to the fit that has this offset."""
        self.line, self.offset = self.line + offset - self.offset, offset
        self._update()
        slopes = self.design @ self.residuals - self.ridge * self.coefficients
        self._move_towards(self.coefficients + self.inverse @ slopes)

    def shares(self) -> Floats:
        """Each term's part in the line."""
        return self.design[self.width :] * self.coefficients[self.width :, None]

    @property
    def dispersion(self) -> float:
        return float(self.residuals @ self.residuals / self.curvatures.sum())

    def _hessian(self) -> Floats:
        if self.family is not LINEAR or self._lines_gram is None:
            scaled = self.design * np.sqrt(self.curvatures)
            hessian = scaled @ scaled.T
            self._lines_gram = hessian[: self.width, : self.width]
            return hessian
        lower = (self.design[self.width :] * self.curvatures) @ self.design.T
        return np.vstack([np.hstack([self._lines_gram, lower[:, : self.width].T]), lower])

    def _move_towards(self, target: Floats) -> None:
        step = target - self.coefficients
        if self.family is not LINEAR:
            step /= max(1.0, np.abs((step @ self.design)[self.weights > 0]).max() / 3)
        self._move_to(self.coefficients + step)

    def _move_to(self, coefficients: Floats) -> None:
        self.coefficients, self.line = coefficients, coefficients @ self.design + self.offset
        self._update()

    def _update(self) -> None:
        expected = self.family.mean(self.line)
        self.residuals = self.weights * (self.outcome - expected)
        self.curvatures = self.weights * self.family.variance(expected)
