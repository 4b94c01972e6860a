"""What the sensitivity model is made from: the pairs, the prior, and the names to report by."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lcgl.numerics.compiled import Bools, Floats, Ints
from lcgl.sensitivity.bounds import Pairs
from lcgl.sensitivity.kernels.sweep import Prior


@dataclass(frozen=True)
class Stack:
    """The pairs of every imputation, end to end. Each imputation has parameters of its own."""

    differences: Floats  # treated minus control
    missing: Bools
    starts: Ints
    signs: Floats  # V: +1 where the treated unit is called the first

    @classmethod
    def of(cls, designs: Sequence[Pairs]) -> Self:
        differences, missing = map(np.concatenate, zip(*designs, strict=True))
        starts = np.cumsum([0, *(len(pairs.missing) for pairs in designs)])
        # The model is the same whichever unit is called the first, so they take turns.
        return cls(differences, missing, starts, np.resize([1.0, -1.0], len(missing)))

    @property
    def imputations(self) -> int:
        return len(self.starts) - 1

    @property
    def imputation_of_pair(self) -> Ints:
        return np.repeat(np.arange(self.imputations), np.diff(self.starts))

    @property
    def first(self) -> Pairs:
        """The first imputation's pairs."""
        return Pairs(self.differences[: self.starts[1]], self.missing[: self.starts[1]])


@dataclass(frozen=True)
class Specification:
    """Attributes
    ----------
    stand_ins
        The beliefs that the user did not give.
    hidden_values
        Their distribution, in words.
    doubts
        What the study has and the model leaves out.
    """

    stack: Stack
    prior: Prior
    treatment: str
    outcome: str
    covariate: str
    has_binary_outcome: bool
    stand_ins: tuple[str, ...]
    hidden_values: str
    doubts: tuple[str, ...]
