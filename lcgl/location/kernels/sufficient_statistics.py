"""Kernels that sum completed rows into sufficient statistics."""

import numpy as np

from lcgl.location.kernels.arrays import COMPLETE, Patterns, Statistics, Units, Workspace
from lcgl.numerics.compiled import Floats, Int, kernel
from lcgl.numerics.inner import in_place
from lcgl.numerics.lanes import WIDTH, load, repeated, store
from lcgl.numerics.linalg import cholesky
from lcgl.numerics.products import multiply_lanes

NO_CLASS = -1
SINGULAR = 1e-10
"""A column is inestimable if those before it leave no more than this share of its squares."""


@kernel
def clear(statistics: Statistics) -> None:
    statistics.gram.fill(0.0)
    statistics.counts.fill(0.0)


@kernel
def add_group(
    patterns: Patterns,
    units: Units,
    statistics: Statistics,
    work: Workspace,
    group: Int,
    skipped: Int,
) -> None:
    """Add a group's rows but one class's, in batches by class, each of which is one product."""
    features, entries, batches, sizes = (
        patterns.features,
        patterns.entries,
        work.batches,
        work.batch_sizes,
    )
    width = features.shape[1]
    t = width - units.continuous.shape[1]
    first_run = patterns.chunk_runs[patterns.group_chunks[group]]
    for run in range(first_run, patterns.chunk_runs[patterns.group_chunks[group + 1]]):
        for row in range(patterns.run_rows[run], patterns.run_rows[run + 1]):
            if units.classes[row] == skipped:
                continue
            k, candidate = np.uint64(units.classes[row]), np.uint64(units.chosen[row])
            slot = np.uint64(sizes[k])
            for factor in range(entries.shape[1]):
                statistics.counts[k, entries[candidate, factor]] += 1.0
            for column in range(0, width, WIDTH):
                store(batches, (k, slot, column), load(features, (candidate, column)))
            for i in range(patterns.run_gap_counts[run]):
                gap = patterns.run_gaps[run, i]
                batches[k, slot, t + gap] = units.continuous[row, gap]
            sizes[k] += 1
            if sizes[k] == batches.shape[1]:
                _add_batch(work, np.int64(k))
    for each in range(len(sizes)):
        if each != skipped:
            _add_batch(work, each)
            _move_products(work.products[each], statistics.gram[each])


@in_place
def restart_with_complete_rows(
    patterns: Patterns, units: Units, statistics: Statistics, work: Workspace
) -> None:
    """Their total never changes, so the largest class is what the others leave of it."""
    gram, counts = statistics
    largest: Int = np.int64(0)
    for k in range(len(gram)):
        largest = k if gram[k, 0, 0] > gram[largest, 0, 0] else largest
    clear(statistics)
    add_group(patterns, units, statistics, work, np.int64(COMPLETE), largest)
    _set_remainder(gram.reshape(len(gram), -1), work.complete_gram.reshape(-1), largest)
    _set_remainder(counts, work.complete_counts, largest)


@in_place
def _set_remainder(parts: Floats, total: Floats, chosen: Int) -> None:
    for i in range(len(total)):
        parts[chosen, i] = total[i]
    for k in range(len(parts)):
        for i in range(0 if k == chosen else len(total)):
            parts[chosen, i] -= parts[k, i]


@in_place
def _add_batch(work: Workspace, k: Int) -> None:
    """The lower triangle of the batch's Gram matrix, and whatever shares its lanes."""
    batch, width = work.batches[k], work.products.shape[1]
    for first in range(0, width, WIDTH):
        left = batch[: work.batch_sizes[k], first:width].T
        multiply_lanes(left, batch, first, work.products[k, first:], first, True)
    work.batch_sizes[k] = 0


@in_place
def _move_products(products: Floats, gram: Floats) -> None:
    for i in range(len(gram)):
        for j in range(i + 1):
            gram[j, i] = gram[i, j] = gram[i, j] + products[i, j]
        for j in range(0, i + 1, WIDTH):
            store(products, (i, j), repeated(0.0))


@kernel
def inestimable_column(statistics: Statistics, work: Workspace) -> int:
    """The first column of (u, w) that some class's rows do not determine, or -1."""
    size = len(work.square)
    for gram in statistics.gram:
        for i in range(size):
            for j in range(i + 1):
                work.square[i, j] = gram[i, j]
        column = cholesky(work.square, size, SINGULAR)
        if column >= 0:
            return column
    return -1
