"""How a categorical node's level follows from its latents, and what a level says about them.

A binary or ordinal node has one latent, and its level is that latent's bin. A nominal node's level
is k if its k-th latent is the first to pass its threshold, and 0 if none does.
"""

from lcgl.core.compiled import Floats, Ints, kernel
from lcgl.ssvs.arrays import FREE, Nodes, Rows


@kernel
def level_of(latent: Floats, thresholds: Floats, first: int, end: int) -> int:
    """The level of the node whose latents are latent[first:end]."""
    if end - first == 1:
        level = 0
        while latent[first] > thresholds[first, level + 1]:
            level += 1
        return level
    for column in range(first, end):
        if latent[column] > thresholds[column, 1]:
            return column - first + 1
    return 0


@kernel
def list_bins(starts: Ints, levels: Ints, node: int, column: int, bins: Ints) -> None:
    """Write the bin to which each row's level confines this column's latent."""
    nominal, own_level = starts[node + 1] - starts[node] > 1, column - starts[node] + 1
    for row in range(len(bins)):
        level = levels[row, node]
        if not nominal:
            bins[row] = level
        elif 0 < level < own_level:
            bins[row] = FREE
        else:
            bins[row] = level == own_level


@kernel
def complete_design(nodes: Nodes, thresholds: Floats, rows: Rows) -> None:
    """Bring the levels and the design of every missing predictor into line with the latents."""
    starts, node_of, bin_counts, coding = nodes
    missing, levels, latent, design, _ = rows
    for row in range(len(latent)):
        values = latent[row]
        for column in range(1, len(node_of) - 1):
            node = node_of[column]
            if not missing[row, node]:
                continue
            if bin_counts[column] == 0:
                design[row, column] = values[column]
                continue
            if column == starts[node]:
                levels[row, node] = level_of(values, thresholds, column, starts[node + 1])
            design[row, column] = coding[column, levels[row, node]]
