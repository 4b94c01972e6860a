"""What boosted trees are given: standardised columns, and the ranks of those that are skewed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lcgl.numerics.compiled import Floats

_KNOTS = 101
_LIKE_ITS_RANKS = 0.96  # a correlation; a normal column's is 0.98


@dataclass(frozen=True, eq=False)
class Features:
    """A skewed covariate often acts through its logarithm or the like, which its ranks follow."""

    centre: Floats
    scale: Floats
    ranks: dict[int, tuple[Floats, Floats]]  # by column: values, and their standardised ranks

    @classmethod
    def of(cls, design: Floats) -> Self:
        """The design starts with the intercept, which stays as it is."""
        varies, ranks = np.ptp(design, axis=0) > 0, {}
        quantiles = np.quantile(design, np.linspace(0, 1, _KNOTS), axis=0, method="nearest")
        for j in np.flatnonzero(varies):
            values, counts = np.unique(quantiles[:, j], return_counts=True)
            if len(values) > 2:
                middles = counts.cumsum() - counts / 2
                ranked = np.interp(design[:, j], values, middles)
                if np.corrcoef(design[:, j], ranked)[0, 1] < _LIKE_ITS_RANKS:
                    ranks[int(j)] = values, (middles - ranked.mean()) / ranked.std()
        centre = np.append(0.0, design[:, 1:].mean(axis=0))
        return cls(centre, np.where(varies, design.std(axis=0), 1.0), ranks)

    def __call__(self, design: Floats) -> Floats:
        ranked = (np.interp(design[:, j], *knots) for j, knots in self.ranks.items())
        return np.column_stack([(design - self.centre) / self.scale, *ranked])
