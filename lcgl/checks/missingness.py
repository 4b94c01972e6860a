"""Give a replicated table gaps like the real table's.

When values are missing at random but not completely at random, the observed cells are no random
sample: copying the real table's gaps onto a replicate would fail even the true model. So the gaps
are replicated too, from a model of who has them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from lcgl.data.columns import Column
from lcgl.numerics.compiled import Floats
from lcgl.numerics.logistic import fit_logistic

# Each coefficient's prior is worth this many rows: it keeps a column with few gaps estimable.
_PRIOR_ROWS = 2.0


class MissingnessModel:
    """A sequence of logistic regressions, from the most complete column to the least.

    Whether a cell is missing depends on the earlier columns' gaps, and on their observed values
    and squares. That is missing at random, and covers dropout and columns that go missing together.
    """

    def __init__(self, columns: Sequence[Column], values: Floats) -> None:
        gaps = np.isnan(values)
        self.columns = columns
        self.order = np.argsort(gaps.sum(axis=0), kind="stable")
        self.never_seen = gaps.all(axis=0)
        self.scales = {
            j: _Scale(values[~gaps[:, j], j])
            for j, column in enumerate(columns)
            if not column.categorical and not self.never_seen[j]
        }
        self.coefficients: dict[int, Floats] = {}
        features = [np.ones((len(values), 1))]
        for j in self.order[~self.never_seen[self.order]]:
            if gaps[:, j].any():
                self.coefficients[j] = _fit(np.hstack(features), gaps[:, j])
            features.append(self._features(j, values[:, j]))

    def ampute(self, table: Floats, rng: Generator) -> Floats:
        """Return a copy of a complete table, with gaps drawn for it."""
        table = np.array(table, order="F")
        table[:, self.never_seen] = np.nan
        if not self.coefficients:
            return table
        design = np.ones((len(table), max(map(len, self.coefficients.values()))), order="F")
        width = 1
        for j in self.order[~self.never_seen[self.order]]:
            if j in self.coefficients:
                chance = expit(design[:, :width] @ self.coefficients[j])
                table[rng.random(len(table)) < chance, j] = np.nan
            if width < design.shape[1]:
                block = self._features(j, table[:, j])
                design[:, width : width + block.shape[1]] = block
                width += block.shape[1]
        return table

    def _features(self, j: int, cells: Floats) -> Floats:
        column = self.columns[j]
        if column.categorical:
            features = [cells == level for level in range(1, len(column.levels))]
        else:
            standard = self.scales[j].standardise(cells)
            features = [standard, standard**2 / 2]
        if j in self.coefficients:
            features.append(np.isnan(cells))
        return np.array(features, dtype=float).reshape(-1, len(cells)).T


class _Scale:
    def __init__(self, observed: Floats) -> None:
        self.low, self.high = observed.min(), observed.max()
        self.centre, self.sd = observed.mean(), observed.std() or 1.0

    def standardise(self, cells: Floats) -> Floats:
        """A gap counts as 0, and nothing is extrapolated beyond the observed range."""
        return np.nan_to_num((np.clip(cells, self.low, self.high) - self.centre) / self.sd)


def _fit(design: Floats, missing: np.ndarray) -> Floats:
    """The prior enters as a half-missing pseudo-row for each coefficient but the intercept."""
    pseudo = np.eye(design.shape[1])[1:]
    return fit_logistic(
        np.vstack([design, pseudo]),
        np.append(missing, np.full(len(pseudo), 0.5)),
        np.append(np.ones(len(design)), np.full(len(pseudo), _PRIOR_ROWS)),
    ).coefficients
