"""The model for the categorical variables: independent tables, each given its parents.

Variables that no margin or structural zero ties together fall into separate tables, so a
main-effects model never forms the full contingency table.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from lcgl.errors import DataError
from lcgl.location.kernels.arrays import FIRST_CELL, Margins, Places
from lcgl.location.specification.design import Term, Zero, allowed_cells, places
from lcgl.location.specification.observations import ARM, Observations
from lcgl.numerics.compiled import Bools, Floats, Ints

MAX_TABLE_CELLS = 100_000


@dataclass(frozen=True)
class Table:
    """The joint distribution of `children`, once for each combination of `parents`."""

    children: Term
    parents: Term
    shape: tuple[int, ...]
    parent_shape: tuple[int, ...]
    margins: tuple[Term, ...]  # positions among the children
    allowed: Bools
    start: int  # its first entry in the table of log probabilities

    @property
    def size(self) -> int:
        return len(self.allowed)

    @property
    def end(self) -> int:
        return self.start + self.size * prod(self.parent_shape)

    @property
    def saturated(self) -> bool:
        return len(self.margins[0]) == len(self.children)

    @cached_property
    def cells(self) -> Ints:
        """The children's levels in each cell."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    def margin_of_cells(self, margin: Term) -> Ints:
        shape = [self.shape[i] for i in margin]
        return np.asarray(np.ravel_multi_index(tuple(self.cells[:, margin].T), shape))

    def contexts(self) -> Iterator[tuple[int, tuple[int, ...]]]:
        """The first entry, and the parents' levels, of each of its distributions."""
        for i, levels in enumerate(np.ndindex(self.parent_shape)):
            yield self.start + i * self.size, levels


class CellModel:
    """Tables in an order in which parents come before their children."""

    def __init__(
        self, data: Observations, margins: Sequence[Term], zeros: Sequence[Zero], anchors: Term
    ) -> None:
        """Every other variable is modelled given the `anchors`: treatment and outcome."""
        self.tables: list[Table] = []
        for position, anchor in enumerate(anchors):
            if anchor != ARM:
                self._add(data, (anchor,), anchors[:position], [], [])
        others = [j for j in range(len(data.level_counts)) if j != ARM and j not in anchors]
        groups = DisjointSet(others)
        for tied in [*margins, *map(tuple, zeros)]:
            for j in tied[1:]:
                groups.merge(tied[0], j)
        for children in sorted(tuple(sorted(group)) for group in groups.subsets()):
            self._add(data, children, anchors, margins, zeros)
        terms = [(ARM,), *(table.parents + table.children for table in self.tables)]
        offsets = np.array([0, *(table.start for table in self.tables)], dtype=np.int64)
        self.factors: Places = places(data, terms, offsets)

    @property
    def leaves(self) -> Bools:
        """Beside `factors.variables`: each table's children, unless another table is given them."""
        parents = {ARM, *(j for table in self.tables for j in table.parents)}
        return (self.factors.strides > 0) & ~np.isin(self.factors.variables, list(parents))

    @property
    def entry_count(self) -> int:
        return self.tables[-1].end if self.tables else FIRST_CELL

    @cached_property
    def possible_entries(self) -> Ints:
        """The entries that hold the probability of a cell which can occur."""
        entries = (
            start + np.flatnonzero(table.allowed)
            for table in self.tables
            for start, _ in table.contexts()
        )
        return np.concatenate([np.empty(0, dtype=np.int64), *entries])

    def labels(self, data: Observations) -> list[str]:
        """Name each possible entry, as "race=black | treated=1"."""
        return [
            " | ".join(filter(None, (data.describe(table.children, tuple(cell)), context)))
            for table in self.tables
            for context in (data.describe(table.parents, given) for _, given in table.contexts())
            for cell in table.cells[table.allowed]
        ]

    def margins(self) -> Margins:
        rows = []
        maps: list[Ints] = [np.empty(0, dtype=np.int64)]
        for table in self.tables:
            for margin in table.margins:
                mapped = -1 if table.saturated else sum(map(len, maps))
                if not table.saturated:
                    maps.append(table.margin_of_cells(margin))
                rows += [(start, table.size, mapped) for start, _ in table.contexts()]
        starts, sizes, map_starts = np.array(rows, dtype=np.int64).reshape(-1, 3).T.copy()
        return Margins(starts, sizes, map_starts, np.concatenate(maps))

    def uniform_log_probs(self) -> Floats:
        """A valid start: equal probabilities lie in every log-linear model."""
        log_probs = np.full(self.entry_count, -np.inf)
        for table in self.tables:
            for start, _ in table.contexts():
                log_probs[start + np.flatnonzero(table.allowed)] = -np.log(table.allowed.sum())
        return log_probs

    def _add(
        self,
        data: Observations,
        children: Term,
        parents: Term,
        margins: Sequence[Term],
        zeros: Sequence[Zero],
    ) -> None:
        shape = tuple(data.level_counts[j] for j in children)
        if prod(shape) > MAX_TABLE_CELLS:
            names = ", ".join(repr(data.categorical_names[j]) for j in children)
            raise DataError(
                f"The cell model ties {names} into one table of {prod(shape):,} cells, and the "
                f"limit is {MAX_TABLE_CELLS:,}. Use cells='main-effects', or fewer interactions."
            )
        wanted = {frozenset(term) for term in margins if set(term) <= set(children)}
        wanted |= {frozenset([j]) for j in children}
        maximal = sorted(
            tuple(sorted(children.index(j) for j in term))
            for term in wanted
            if not any(term < other for other in wanted)
        )
        parent_shape = tuple(data.level_counts[j] for j in parents)
        allowed = allowed_cells(children, shape, zeros)
        self.tables.append(
            Table(children, parents, shape, parent_shape, tuple(maximal), allowed, self.entry_count)
        )


def fill_levels(data: Observations, cells: CellModel, rng: np.random.Generator) -> Ints:
    """Fill every missing category with a possible level, refusing rows that have none."""
    levels = data.levels.copy()
    for j in np.flatnonzero((levels < 0).any(axis=0)).tolist():
        gaps = levels[:, j] < 0
        levels[gaps, j] = rng.choice(data.level_counts[j], gaps.sum(), p=data.level_shares(j))
    for table in cells.tables:
        if table.allowed.all():
            continue
        possible = table.cells[table.allowed]
        patterns, which = np.unique(data.levels[:, table.children], axis=0, return_inverse=True)
        for i, pattern in enumerate(patterns):
            rows = np.flatnonzero(which == i)
            fitting = possible[((possible == pattern) | (pattern < 0)).all(axis=1)]
            if not len(fitting):
                seen = tuple(np.array(table.children)[pattern >= 0])
                raise DataError(
                    f"{len(rows)} row(s) have {data.describe(seen, tuple(pattern[pattern >= 0]))}, "
                    "which structural_zeros rules out. Correct those rows, or drop that zero."
                )
            levels[np.ix_(rows, table.children)] = rng.choice(fitting, len(rows))
    return levels
