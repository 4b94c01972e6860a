"""A table with gaps, as the figures of missing values take it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.study import Study

type Completed = Callable[[int], Iterable[np.ndarray]]


@dataclass(frozen=True, eq=False)
class IncompleteTable:
    """`values` has NaN for a gap, and for a cell that is `skipped` because it does not apply.

    `completed` gives so many completed copies, if any were made.
    """

    columns: Sequence[Column]
    values: np.ndarray
    is_treated: np.ndarray | None = None
    completed: Completed | None = None
    skipped: np.ndarray | None = None

    @classmethod
    def of(cls, study: Study, completed: Completed | None = None) -> Self:
        return cls(
            study.columns,
            study.values,
            study.is_treated,
            completed,
            np.isnan(study.values) & ~study.gaps,
        )

    @property
    def gaps(self) -> np.ndarray:
        empty = np.isnan(self.values)
        return empty if self.skipped is None else empty & ~self.skipped


@runtime_checkable
class Incomplete(Protocol):
    """A fit or a result whose covariates may have gaps."""

    def _incomplete_(self) -> IncompleteTable: ...
