"""How a categorical node's level follows from its latents, and what a level says about them.

A binary or ordinal node has one latent, and its level is that latent's bin. A nominal node's level
is k if its k-th latent is the first to pass its threshold, and 0 if none does.
"""

from lcgl.numerics.compiled import Floats, Ints
from lcgl.numerics.inner import in_place
from lcgl.ssvs.kernels.arrays import FREE, Nodes, Rows


@in_place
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


@in_place
def list_bins(levels: Ints, width: int, offset: int, bins: Ints) -> None:
    """Write the bin to which each level confines the latent at this offset within its node."""
    for row in range(len(bins)):
        if width == 1:
            bins[row] = levels[row]
        else:
            bins[row] = FREE if 0 < levels[row] <= offset else levels[row] == offset + 1


@in_place
def complete_design(nodes: Nodes, thresholds: Floats, rows: Rows, node: int) -> None:
    """Bring a predictor's levels and design into line with the latents of its gaps."""
    missing, levels, latent, design, _ = rows
    first, end = nodes.starts[node], nodes.starts[node + 1]
    if not nodes.bin_counts[first]:
        for row in range(latent.shape[1]):
            design[first, row] = latent[first, row]
        return
    for row in range(latent.shape[1]):
        if missing[node, row]:
            levels[node, row] = level_of(latent[:, row], thresholds, first, end)
            for column in range(first, end):
                design[column, row] = nodes.coding[column, levels[node, row]]


@in_place
def combine(weights: Floats, matrix: Floats, out: Floats) -> None:
    """out = weights @ matrix, where most weights are 0."""
    for row in range(len(out)):
        out[row] = 0.0
    for column in range(len(weights)):
        weight = weights[column]
        if weight != 0.0:
            for row in range(len(out)):
                out[row] += weight * matrix[column, row]
