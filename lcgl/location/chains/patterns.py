"""Sort the rows by their gaps and allocate the arrays that the kernels use."""

import numpy as np

from lcgl.location.kernels.arrays import COMPLETE, ENUMERATED, WIDE, Patterns, Workspace
from lcgl.location.specification.structure import Structure
from lcgl.numerics.compiled import Bools, Ints
from lcgl.numerics.lanes import WIDTH, padded_zeros

MAX_CANDIDATES = 24
"""A row with more ways to fill its categories has a subset of them redrawn in each sweep."""

_CHUNK = 256  # candidates whitened at once: their residuals stay in the processor's cache
_BATCH = 64
_FEATURE_BYTES = 1.5e9


def ways_to_fill(structure: Structure) -> np.ndarray:
    """How many combinations each row's missing categories have (as floats, which cannot wrap)."""
    data = structure.data
    ways = np.ones(len(data.levels))
    for j, count in enumerate(data.level_counts):
        ways[data.levels[:, j] < 0] *= count
    return ways


def sort_by_pattern(structure: Structure, limit: int = MAX_CANDIDATES) -> tuple[Patterns, Ints]:
    """Return the patterns, with their candidates yet to be listed, and the order of the rows."""
    data = structure.data
    _, t, q = structure.sizes
    ways = ways_to_fill(structure)
    while limit > 2 and np.minimum(ways, limit).sum() * (t + q) * 8 > _FEATURE_BYTES:
        limit //= 2
    # A row needs room for its largest variable at least.
    largest = np.where(data.levels < 0, np.array(data.level_counts, dtype=np.int16), 1).max(axis=1)
    room = np.minimum(ways, np.maximum(largest.astype(np.int64), limit)).astype(np.int64)
    group = np.select([data.complete_rows, ways == room], [COMPLETE, ENUMERATED], WIDE)
    gaps = np.isnan(data.values)
    # Rows with as many candidates sit together, so that the processor predicts their branches.
    order = np.lexsort((room, *np.packbits(gaps, axis=1).T, group))
    group, gaps, room = group[order], gaps[order], room[order]

    row_candidates = np.concatenate([[0], room.cumsum()])
    new_chunk = _changes(np.column_stack([group, row_candidates[:-1] // _CHUNK]))
    run_starts = np.flatnonzero(new_chunk | _changes(gaps))
    chunk_starts = np.flatnonzero(new_chunk)
    count, ends = row_candidates[-1], row_candidates[np.append(chunk_starts, len(order))]
    tiles = (room[group < WIDE].sum() + np.diff(ends).max()) // WIDTH + len(ends)
    features = np.zeros((count + WIDTH, t + q))
    for a in range(q):
        features[:count, t + a] = np.repeat(np.nan_to_num(data.values[order, a]), room)
    patterns = Patterns(
        indexing=structure.indexing,
        features=features,
        by_column=padded_zeros(tiles, t + q, WIDTH),
        entries=np.zeros((count, len(structure.cells.tables) + 1), dtype=np.uint32),
        levels=np.zeros((count, data.levels.shape[1]), dtype=np.int16),
        missing_levels=np.ascontiguousarray(data.levels[order] < 0),
        row_candidates=row_candidates,
        run_rows=np.append(run_starts, len(order)),
        run_gaps=np.ascontiguousarray(np.argsort(~gaps[run_starts], axis=1, kind="stable")),
        run_gap_counts=gaps[run_starts].sum(axis=1),
        chunk_runs=np.append(np.searchsorted(run_starts, chunk_starts), len(run_starts)),
        group_chunks=np.searchsorted(group[chunk_starts], np.arange(WIDE + 2)),
    )
    return patterns, order


def build_workspace(structure: Structure, patterns: Patterns) -> Workspace:
    classes, t, q = structure.sizes
    span = int(np.diff(patterns.row_candidates[patterns.run_rows[patterns.chunk_runs]]).max())
    variables = patterns.levels.shape[1]
    return Workspace(
        projection=np.zeros((classes * q, t + q)),
        whitened=padded_zeros(classes * q, span),
        weights=padded_zeros(classes, span),
        largest=np.zeros(span),
        totals=np.zeros(span),
        along_gaps=np.zeros((classes, q, span)),
        gap_roots=np.zeros((classes, q, q)),
        gap_basis=np.zeros((q, q)),
        vector=np.zeros(t + q),
        of_class=np.zeros(classes),
        batches=padded_zeros(classes, _BATCH, t + q),
        products=padded_zeros(classes, t + q, t + q),
        batch_sizes=np.zeros(classes, dtype=np.int64),
        square=np.zeros((t + q, t + q)),
        complete_gram=np.zeros((t + q, t + q)),
        complete_counts=np.zeros(structure.cells.entry_count),
        saved_classes=np.zeros(structure.data.complete_rows.sum(), dtype=np.int64),
        row_levels=np.zeros(variables, dtype=np.int64),
        block=np.zeros(variables, dtype=np.int64),
        free_cells=np.zeros(patterns.entries.shape[1], dtype=np.int64),
    )


def _changes(rows: np.ndarray) -> Bools:
    """Which rows differ from the one before; the first does."""
    return np.concatenate([[True], (rows[1:] != rows[:-1]).any(axis=1)])
