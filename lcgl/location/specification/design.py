"""The linear design u(v) of the continuous variables' means."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod

import numpy as np

from lcgl.errors import DataError
from lcgl.location.kernels.arrays import Places
from lcgl.location.specification.observations import Observations
from lcgl.numerics.compiled import Bools, Floats, Ints

type Term = tuple[int, ...]
"""Categorical variables that are crossed."""

type Zero = dict[int, tuple[int, ...]]
"""A structural zero: no unit has, for all of these variables, one of these levels."""

MAX_MEAN_COLUMNS = 1000


@dataclass(frozen=True)
class MeanDesign:
    """An intercept, and 0/1 columns of which each term sets at most one."""

    places: Places
    columns: Ints
    labels: tuple[str, ...]

    def matrix(self, levels: Ints) -> Floats:
        design = np.zeros((len(levels), len(self.labels)))
        design[:, 0] = 1.0
        np.put_along_axis(design, self.columns[locate(self.places, levels)], 1.0, axis=1)
        return design


def mean_design(
    data: Observations, terms: Sequence[Term], zeros: Sequence[Zero], *, saturated: bool
) -> MeanDesign:
    """Give a column to each combination that avoids the first levels, or to each cell but one."""
    if not saturated:
        terms = with_lower_orders(terms)
    shapes = [tuple(data.level_counts[j] for j in term) for term in terms]
    width = sum(prod(shape if saturated else (size - 1 for size in shape)) for shape in shapes)
    if width > MAX_MEAN_COLUMNS:
        raise DataError(
            f"The model for the means has {width:,} columns, and the limit is "
            f"{MAX_MEAN_COLUMNS:,}. Give means= a formula with fewer terms, or merge rare levels."
        )
    labels, columns = ["intercept"], []
    for term, shape in zip(terms, shapes, strict=True):
        cells = list(np.ndindex(shape))
        wanted = allowed_cells(term, shape, zeros)
        if saturated:
            wanted[wanted.argmax()] = False
        else:
            wanted &= np.array([all(cell) for cell in cells])
        for cell, has_column in zip(cells, wanted, strict=True):
            columns.append(len(labels) if has_column else 0)
            if has_column:
                labels.append(data.describe(term, cell))
    return MeanDesign(places(data, terms), np.array(columns, dtype=np.int64), tuple(labels))


def with_lower_orders(terms: Iterable[Term]) -> list[Term]:
    """Close the terms under subsets, which makes the model hierarchical."""
    closed = {
        subset
        for term in terms
        for size in range(1, len(term) + 1)
        for subset in combinations(sorted(term), size)
    }
    return sorted(closed, key=lambda term: (len(term), term))


def allowed_cells(term: Term, shape: tuple[int, ...], zeros: Sequence[Zero]) -> Bools:
    """Which cells of this term's table, in row-major order, no structural zero rules out."""
    allowed = np.ones(shape, dtype=bool)
    for zero in zeros:
        if set(zero) <= set(term):
            sides = (zero.get(j, range(size)) for j, size in zip(term, shape, strict=True))
            allowed[np.ix_(*map(list, sides))] = False
    return allowed.ravel()


def places(data: Observations, terms: Sequence[Term], offsets: Ints | None = None) -> Places:
    """Lay the terms' tables out in row-major order, end to end unless `offsets` says where."""
    arity = max(map(len, terms), default=1)
    variables, strides = np.zeros((2, len(terms), arity), dtype=np.int64)
    sizes = np.ones(len(terms), dtype=np.int64)
    for i, term in enumerate(terms):
        for position, j in reversed(list(enumerate(term))):
            variables[i, position], strides[i, position] = j, sizes[i]
            sizes[i] *= data.level_counts[j]
    return Places(variables, strides, sizes.cumsum() - sizes if offsets is None else offsets)


def locate[Array](where: Places, levels: Array) -> Array:
    """Each row's place for each term. `levels` may be a NumPy array or a PyTensor tensor."""
    picked = levels[:, where.variables]  # type: ignore[index]
    return (picked * where.strides).sum(axis=-1) + where.offsets
