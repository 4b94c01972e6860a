"""Kernels that list the ways to fill a row's missing categories."""

from numpy.random import Generator

from lcgl.core.compiled import Ints, kernel
from lcgl.location.arrays import IMPOSSIBLE, Layout, Places, Units, Workspace


@kernel
def list_candidates(
    layout: Layout, units: Units, work: Workspace, start: int, stop: int, rng: Generator
) -> None:
    """Rewrite these rows' candidates around their chosen levels, which stay chosen.

    The candidates vary a block of the missing categories: all of them where the row has room,
    and otherwise a random subset, so that any two that constrain each other come to move together.
    """
    indexing, levels, block = layout.indexing, work.row_levels, work.block
    t = layout.features.shape[1] - units.continuous.shape[1]
    for row in range(start, stop):
        first, end = layout.row_candidates[row], layout.row_candidates[row + 1]
        gaps = 0
        for j in range(len(levels)):
            levels[j] = layout.levels[units.chosen[row], j]
            if layout.missing_levels[row, j]:
                block[gaps] = j
                gaps += 1
        size, ways, current = 0, 1, 0
        for i in range(gaps):
            pick = i + int(rng.random() * (gaps - i))
            j, block[pick] = block[pick], block[i]
            if ways * indexing.level_counts[j] <= end - first:
                current += ways * levels[j]
                ways *= indexing.level_counts[j]
                block[size] = j
                size += 1
        units.chosen[row] = first + current

        for candidate in range(first, first + ways):
            rest = candidate - first
            for j in block[:size]:
                rest, levels[j] = divmod(rest, indexing.level_counts[j])
            for j in range(len(levels)):
                layout.levels[candidate, j] = levels[j]
            for column in range(t):
                layout.features[candidate, column] = 1.0 if column == 0 else 0.0
            for term in range(len(indexing.terms.offsets)):
                column = indexing.term_columns[_place(indexing.terms, term, levels)]
                layout.features[candidate, column] = 1.0
            for factor in range(len(indexing.factors.offsets)):
                layout.entries[candidate, factor] = _place(indexing.factors, factor, levels)
        for spare in range(first + ways, end):
            layout.entries[spare, 0] = IMPOSSIBLE


@kernel
def _place(places: Places, term: int, levels: Ints) -> int:
    place = places.offsets[term]
    for i in range(places.variables.shape[1]):
        place += places.strides[term, i] * levels[places.variables[term, i]]
    return place
