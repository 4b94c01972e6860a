"""Rough linear predictions of one column from the others, for checks and small repairs."""

from collections.abc import Sequence

import numpy as np

from lcgl.data.columns import Column

_FITTED_ON = 5_000
_MOST_LEVELS = 12
_RIDGE = 1e-6


def features(columns: Sequence[Column], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return standardised values and level indicators, 0 at a gap; and the column each is from."""
    blocks, owners = [np.ones(len(values), dtype=np.float32)], [-1]
    for j, (column, cells) in enumerate(zip(columns, values.T, strict=True)):
        seen = ~np.isnan(cells)
        observed = cells[seen]
        parts = [observed]
        if column.kind == "nominal":
            commonest = np.argsort(-np.bincount(observed.astype(np.intp)), kind="stable")
            parts = [observed == code for code in commonest[1:_MOST_LEVELS]]
        for part in parts:
            if len(part) and (spread := part.std()) > 0:
                blocks.append(np.zeros(len(values), dtype=np.float32))
                blocks[-1][seen] = (part - part.mean()) / spread
                owners.append(j)
    return np.array(blocks).T, np.array(owners)


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """A fixed choice of rows; not every k-th, which would follow a table's repeating pattern."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]


class LinearPredictor:
    """Least squares on `features`, fitted to a bounded number of rows."""

    def __init__(self, design: np.ndarray, owners: np.ndarray) -> None:
        self.design, self.owners, self.width = design, owners, len(owners)
        self._rows = thinned(np.arange(len(design)), _FITTED_ON)
        self._sample = design[self._rows].astype(float)
        self._gram = self._sample.T @ self._sample

    def predict(self, target: np.ndarray, without: Sequence[int]) -> np.ndarray:
        """Predict every row, from those where `target` is not NaN and all columns but these."""
        used, sampled = ~np.isin(self.owners, without), target[self._rows]
        unseen, centre = self._sample[np.isnan(sampled)], np.nanmean(target)
        gram = (self._gram - unseen.T @ unseen)[np.ix_(used, used)]
        gram += _RIDGE * len(sampled) * np.eye(len(gram))
        moments = np.nan_to_num(sampled - centre) @ self._sample
        coefficients = np.zeros(self.width)
        coefficients[used] = np.linalg.solve(gram, moments[used])
        scale = np.abs(coefficients).max() or 1.0
        return centre + scale * (self.design @ (coefficients / scale).astype(np.float32)).astype(
            float
        )
