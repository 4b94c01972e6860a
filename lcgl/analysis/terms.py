"""The design matrices of an analysis's models."""

from typing import Any

import numpy as np

from lcgl.data.formula.design import Formula
from lcgl.data.study import Study
from lcgl.numerics.compiled import Bools, Floats

FEWEST_IN_PATTERN = 20


class Terms:
    """A formula's design on some of a study's `rows`, with indicators of the gaps if wanted."""

    def __init__(
        self,
        text: str | None,
        study: Study,
        rows: Bools,
        response: str | None = None,
        indicators: str | None = None,
    ) -> None:
        self.formula = Formula(text, study.columns, study.values[rows], response=response)
        self.indicators, extra = _indicators(study.gaps[rows], study.covariates, indicators)
        self.names = (*self.formula.names, *extra)
        self._width, self._gaps, self._fillers = len(study.columns), study.gaps[rows], None
        if indicators == "columns":
            # Any constant will do, since the column's indicator takes up what it adds.
            self._fillers = np.nanquantile(study.values, 0.5, axis=0, method="lower")

    def design(self, values: Floats, positions: Any = slice(None)) -> Floats:
        """`values` are those of the units at these positions among the rows."""
        values = values[:, : self._width]
        if self._fillers is not None:
            values = np.where(self._gaps[positions], self._fillers, values)
        design = self.formula.design(values)
        return np.hstack([design, self.indicators[positions]]) if self.indicators.size else design


def _indicators(gaps: Bools, names: tuple[str, ...], kind: str | None) -> tuple[Bools, list[str]]:
    if kind is None:
        return gaps[:, :0], []
    if kind == "columns":
        incomplete = np.flatnonzero(gaps.any(axis=0))
        return gaps[:, incomplete], [f"{names[j]} is missing" for j in incomplete]
    _, pattern, counts = np.unique(gaps, axis=0, return_inverse=True, return_counts=True)
    pooled = np.where(counts[pattern] < FEWEST_IN_PATTERN, -1, pattern)
    labels = np.unique(pooled[gaps.any(axis=1)])
    marked = (pooled[:, None] == labels) & gaps.any(axis=1)[:, None]
    return marked, ["a pattern of gaps"] * len(labels)
