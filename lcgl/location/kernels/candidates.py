"""Kernels that list the ways to fill a row's missing categories."""

import numpy as np
from numpy.random import Generator

from lcgl.location.kernels.arrays import (
    IMPOSSIBLE,
    WIDE,
    Indexing,
    Patterns,
    Places,
    Units,
    Workspace,
)
from lcgl.numerics.compiled import Floats, Ints, kernel
from lcgl.numerics.inner import in_place
from lcgl.numerics.lanes import WIDTH
from lcgl.numerics.variates import log_sum_exp

_PROPOSALS = 4


@kernel
def list_candidates(
    patterns: Patterns, units: Units, work: Workspace, start: int, stop: int, rng: Generator
) -> None:
    """Rewrite these rows' candidates around their chosen levels, which stay chosen.

    The candidates vary a block of the missing categories: all of them where the row has room,
    and otherwise a random subset, so that any two that constrain each other come to move together.
    """
    indexing, levels, block = patterns.indexing, work.row_levels, work.block
    t = patterns.features.shape[1] - units.continuous.shape[1]
    for row in range(start, stop):
        first, end = patterns.row_candidates[row], patterns.row_candidates[row + 1]
        gaps = 0
        for j in range(len(levels)):
            levels[j] = patterns.levels[units.chosen[row], j]
            if patterns.missing_levels[row, j]:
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
            _write_candidate(patterns, candidate, levels, t)
        for spare in range(first + ways, end):
            patterns.entries[spare, 0] = IMPOSSIBLE


@in_place
def propose_candidates(
    patterns: Patterns, log_probs: Floats, units: Units, work: Workspace, start: int, rng: Generator
) -> None:
    """Keep each row's levels as one candidate, and draw others from p(levels | those held).

    Levels are held unless their whole table is missing. Varying a few at a time would leave the
    many others to pin the row's class. `draw_group` must then divide by p(levels).
    """
    factors, levels, sizes = patterns.indexing.factors, work.row_levels, work.free_cells
    t = patterns.features.shape[1] - units.continuous.shape[1]
    of_class = work.of_class
    for row in range(start, len(units.classes)):
        first, end = patterns.row_candidates[row], patterns.row_candidates[row + 1]
        for j in range(len(levels)):
            levels[j] = patterns.levels[units.chosen[row], j]
        _write_candidate(patterns, first, levels, t)
        units.chosen[row] = first
        of_class.fill(0.0)
        for factor in range(len(sizes)):
            sizes[factor] = _free_cells(patterns, row, factor)
            for k in range(0 if sizes[factor] > 1 else len(of_class)):
                of_class[k] += log_probs[k, patterns.entries[first, factor]]
        total = log_sum_exp(of_class)
        for candidate in range(first + 1, min(first + _PROPOSALS, end)):
            k = _pick(of_class, 0, len(of_class), total, rng)
            for factor in range(len(sizes)):
                if sizes[factor] > 1:
                    held = patterns.entries[first, factor]
                    origin = held - (held - factors.offsets[factor]) % sizes[factor]
                    cell = _pick(log_probs[k], origin, sizes[factor], 0.0, rng)
                    _set_levels(patterns.indexing, factor, cell, levels)
            _write_candidate(patterns, candidate, levels, t)
        for spare in range(first + _PROPOSALS, end):
            patterns.entries[spare, 0] = IMPOSSIBLE


@kernel
def transpose_chunks(patterns: Patterns) -> None:
    """Copy the candidates that stay as they are into `by_column`."""
    for chunk in range(patterns.group_chunks[WIDE]):
        transpose_chunk(patterns, chunk)


@in_place
def transpose_chunk(patterns: Patterns, chunk: int) -> None:
    origin, tile = _first_candidate(patterns, chunk), first_tile(patterns, chunk)
    for c in range(_first_candidate(patterns, chunk + 1) - origin):
        for column in range(patterns.features.shape[1]):
            value = patterns.features[origin + c, column]
            patterns.by_column[tile + c // WIDTH, column, c % WIDTH] = value


@in_place
def first_tile(patterns: Patterns, chunk: int) -> int:
    """Where a chunk starts in `by_column`. The wide rows' chunks take turns at its end."""
    chunk = min(chunk, patterns.group_chunks[WIDE])
    return _first_candidate(patterns, chunk) // WIDTH + chunk


@in_place
def _first_candidate(patterns: Patterns, chunk: int) -> int:
    return patterns.row_candidates[patterns.run_rows[patterns.chunk_runs[chunk]]]


@in_place
def _free_cells(patterns: Patterns, row: int, factor: int) -> int:
    """The size of the factor's table if the row lacks all of it, and else 1."""
    indexing, size = patterns.indexing, 1
    for i, j in enumerate(indexing.factors.variables[factor]):
        if indexing.leaves[factor, i]:
            if not patterns.missing_levels[row, j]:
                return 1
            size *= indexing.level_counts[j]
    return size


@in_place
def _set_levels(indexing: Indexing, factor: int, cell: int, levels: Ints) -> None:
    for i, j in enumerate(indexing.factors.variables[factor]):
        if indexing.leaves[factor, i]:
            levels[j] = cell // indexing.factors.strides[factor, i] % indexing.level_counts[j]


@in_place
def _pick(logs: Floats, origin: int, size: int, log_total: float, rng: Generator) -> int:
    target = rng.random() * (1.0 - 1e-12)
    for i in range(size - 1):
        target -= np.exp(logs[origin + i] - log_total)
        if target < 0.0:
            return i
    return size - 1


@in_place
def _write_candidate(patterns: Patterns, candidate: int, levels: Ints, t: int) -> None:
    indexing = patterns.indexing
    for j in range(len(levels)):
        patterns.levels[candidate, j] = levels[j]
    for column in range(t):
        patterns.features[candidate, column] = 1.0 if column == 0 else 0.0
    for term in range(len(indexing.terms.offsets)):
        column = indexing.term_columns[_place(indexing.terms, term, levels)]
        patterns.features[candidate, column] = 1.0
    for factor in range(len(indexing.factors.offsets)):
        patterns.entries[candidate, factor] = _place(indexing.factors, factor, levels)


@in_place
def _place(places: Places, term: int, levels: Ints) -> int:
    place = places.offsets[term]
    for i in range(places.variables.shape[1]):
        place += places.strides[term, i] * levels[places.variables[term, i]]
    return place
