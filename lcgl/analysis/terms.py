"""The design matrices of an analysis's models."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from lcgl.causal.gathering import gathered
from lcgl.data.columns import Column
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
        values, gaps = study.values, study.gaps
        if not rows.all():
            values, gaps = values[rows], gaps[rows]
        self.formula = Formula(text, study.columns, values, response=response)
        self.indicators, extra = _indicators(gaps, study.covariates, indicators)
        self.names = (*self.formula.names, *extra)
        self._width, self._gaps, self._fillers = len(study.columns), gaps, None
        is_plain = text is None and not any(each.skippable for each in study.columns)
        self._main_effects = _MainEffects(study.columns) if is_plain else None
        if indicators == "columns":
            # Any constant will do, since the column's indicator takes up what it adds.
            self._fillers = np.nanquantile(study.values, 0.5, axis=0, method="lower")

    def design(self, values: Floats, positions: Any = slice(None)) -> Floats:
        """`values` are those of the units at these positions among the rows."""
        values = values[:, : self._width]
        if self._fillers is not None:
            values = np.where(self._gaps[positions], self._fillers, values)
        design = None if self._main_effects is None else self._main_effects.design(values)
        if design is None:
            design = self.formula.design(values)
        return np.hstack([design, self.indicators[positions]]) if self.indicators.size else design


class _MainEffects:
    """The default formula's design, made all at once and stored by columns, as the fits read it."""

    def __init__(self, columns: Sequence[Column]) -> None:
        codes = [range(1, len(each.levels)) if each.levels else [0] for each in columns]
        self.sources = np.repeat([0, *range(len(columns))], [1, *map(len, codes)])
        self.codes = [0, *chain(*codes)]

    def design(self, values: Floats) -> Floats | None:
        """None if a value is not finite, which the formula explains."""
        design = gathered(values, self.sources)
        for column, code in zip(design, self.codes, strict=True):
            if code:
                np.equal(column, code, out=column, casting="unsafe")
        design[0] = 1.0
        return design.T if np.isfinite(design.sum()) else None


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
