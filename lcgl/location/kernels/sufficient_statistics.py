"""Kernels that sum completed rows into sufficient statistics."""

import numpy as np

from lcgl.location.kernels.arrays import COMPLETE, Patterns, Statistics, Units, Workspace
from lcgl.numerics.compiled import Floats, Int, kernel
from lcgl.numerics.linalg import cholesky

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
    """Add a group's rows but one class's, in batches by class so that BLAS forms the products."""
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
            for column in range(width):
                batches[k, slot, column] = features[candidate, column]
            for i in range(patterns.run_gap_counts[run]):
                gap = patterns.run_gaps[run, i]
                batches[k, slot, t + gap] = units.continuous[row, gap]
            sizes[k] += 1
            if sizes[k] == batches.shape[1]:
                _add_batch(statistics, work, np.int64(k))
    for each in range(len(sizes)):
        if sizes[each]:
            _add_batch(statistics, work, each)


@kernel
def restart_with_complete_rows(
    patterns: Patterns, units: Units, statistics: Statistics, work: Workspace
) -> None:
    """Their total never changes, so the largest class is what the others leave of it."""
    gram, counts = statistics
    largest = np.argmax(gram[:, 0, 0])
    clear(statistics)
    add_group(patterns, units, statistics, work, np.int64(COMPLETE), largest)
    _set_remainder(gram.reshape(len(gram), -1), work.complete_gram.ravel(), largest)
    _set_remainder(counts, work.complete_counts, largest)


@kernel
def _set_remainder(parts: Floats, total: Floats, chosen: Int) -> None:
    for i in range(len(total)):
        parts[chosen, i] = total[i]
    for k in range(len(parts)):
        for i in range(0 if k == chosen else len(total)):
            parts[chosen, i] -= parts[k, i]


@kernel
def _add_batch(statistics: Statistics, work: Workspace, k: Int) -> None:
    batch, product = work.batches[k, : work.batch_sizes[k]], work.square
    np.dot(batch.T, batch, product)
    for i in range(len(product)):
        for j in range(len(product)):
            statistics.gram[k, i, j] += product[i, j]
    work.batch_sizes[k] = 0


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
