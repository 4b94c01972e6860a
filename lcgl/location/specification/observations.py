"""The table as the mixture sees it: level codes and standardised values."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lcgl.numerics.compiled import Bools, Floats, Ints

ARM = 0
"""The categorical variable that holds the treatment; it is all 0 in a study without one."""


@dataclass(frozen=True)
class Observations:
    levels: Ints  # n x r, -1 where missing
    level_names: tuple[tuple[str, ...], ...]
    categorical_names: tuple[str, ...]
    values: Floats  # n x q, NaN where missing
    continuous_names: tuple[str, ...]
    centre: Floats  # values = (original - centre) / scale
    scale: Floats
    imputed_levels: Bools  # the gaps that are the user's: a covariate's, and a real one
    imputed_values: Bools

    @property
    def level_counts(self) -> tuple[int, ...]:
        return tuple(map(len, self.level_names))

    @property
    def complete_rows(self) -> Bools:
        return (self.levels >= 0).all(axis=1) & ~np.isnan(self.values).any(axis=1)

    def level_shares(self, variable: int) -> Floats:
        codes = self.levels[:, variable]
        counts = np.bincount(codes[codes >= 0], minlength=self.level_counts[variable])
        return counts / counts.sum()

    def describe(self, variables: tuple[int, ...], levels: tuple[int, ...]) -> str:
        """Name a combination of levels, as "race=black, smoker=1"."""
        return ", ".join(
            f"{self.categorical_names[j]}={self.level_names[j][level]}"
            for j, level in zip(variables, levels, strict=True)
        )


class Completion(NamedTuple):
    """Every row's class, levels and standardised values."""

    classes: Ints
    levels: Ints
    values: Floats
