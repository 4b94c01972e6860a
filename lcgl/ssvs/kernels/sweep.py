"""The compiled sweep: every block of the Gibbs sampler in turn."""

import numpy as np
from numpy.random import Generator

from lcgl.numerics.compiled import Bools, Floats, Int, Ints, kernel, one_blas_thread
from lcgl.numerics.inner import in_place, part
from lcgl.ssvs.kernels.arrays import CONSTANT, Nodes, State
from lcgl.ssvs.kernels.levels import combine, complete_design, list_bins
from lcgl.ssvs.kernels.missing_values import RowForm, draw_gaps, latent_precision, level_effects
from lcgl.ssvs.kernels.probit import draw_latents, rescale, shift_thresholds, stretch_thresholds
from lcgl.ssvs.kernels.regression import (
    draw_coefficients,
    draw_included,
    draw_inclusion_rate,
    draw_precision,
    draw_slab_precisions,
    residual_squares,
)

# The blocks, as bits. Those of the predictors' equations are the response's, shifted.
SELECTION, VARIANCE, THRESHOLDS = 1, 2, 4
RESCALE = 8  # follows SELECTION, whose slab precisions it uses, and changes several blocks at once
_SHIFT = 4
GRAPH, PREDICTOR_VARIANCES, PREDICTOR_THRESHOLDS, PREDICTOR_RESCALE = 16, 32, 64, 128
INCLUSION_RATE, LATENT = 256, 512
EVERY_BLOCK = 1023
DECODE = 1024  # first, read the gaps' levels and design from latents that were set from outside

# A row's gaps cost the cube of their number, so a wide table's columns are dealt into groups.
_GAPS_A_GROUP = 12


def run(state: State, blocks: int, sweeps: int, rng: Generator, groups: int = 1) -> None:
    """Run the blocks `sweeps` times. The rows' `forecast` holds only if `groups` is 1."""
    with one_blas_thread():
        _sweep(state, blocks, sweeps, groups, rng)


def group_count(state: State) -> int:
    """Into how many groups to deal the columns."""
    gaps = state.rows.missing[state.nodes.node_of[:-1]].sum(axis=0)
    return max(1, round(np.cbrt(np.mean(gaps**3.0)) / _GAPS_A_GROUP))


@kernel
def _sweep(state: State, blocks: int, sweeps: int, groups: int, rng: Generator) -> None:
    nodes, prior, parameters, rows = state
    response, (size, n) = len(nodes.starts) - 2, rows.latent.shape
    means, scratch, bins = np.empty(n), np.empty(n), np.empty(n, np.int64)
    omega, effects = np.empty((size, size)), np.empty((response, nodes.coding.shape[1]))
    columns, group_of = np.empty(size, np.int64), np.empty(response, np.int64)
    work = RowForm(
        np.empty(size, np.int64),
        np.empty((size, size)),
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(nodes.coding.shape[1]),
        np.empty(size),
    )
    beta = parameters.coefficients[-1]
    if blocks & DECODE:
        for node in range(1, response):
            complete_design(nodes, parameters.thresholds, rows, node)

    for _ in range(sweeps):
        # The response's latent is no variable of the model, so each block that uses it draws it.
        if nodes.bin_counts[-1] and blocks & (SELECTION | THRESHOLDS | LATENT):
            combine(beta, rows.design, means)
            moving = blocks & THRESHOLDS
            _draw_probit(state, rows.design[-1], size - 1, means, 1.0, moving, bins, scratch, rng)
        if blocks & (SELECTION | VARIANCE):
            gram = _gram(_answered(rows.design, rows.missing[-1]))
            _regress(state, rows.design, gram, response, response + 1, blocks, rng)
        if blocks & INCLUSION_RATE and prior.rate_in > 0.0:
            draw_inclusion_rate(prior, parameters, rng)
        if blocks & (GRAPH | PREDICTOR_VARIANCES):
            gram = _gram(rows.latent)
            _regress(state, rows.latent, gram, np.int64(1), response, blocks >> _SHIFT, rng)
        if not blocks & (LATENT | PREDICTOR_THRESHOLDS):
            continue

        latent_precision(parameters, omega)
        for column in range(1, size - 1):
            if nodes.bin_counts[column]:
                values, precision = rows.latent[column], omega[column, column]
                combine(omega[column], rows.latent, means)
                for row in range(n):
                    means[row] = values[row] - means[row] / precision
                moving = blocks & PREDICTOR_THRESHOLDS
                _draw_probit(state, values, column, means, precision, moving, bins, scratch, rng)
        if not blocks & LATENT:
            continue

        level_effects(nodes, beta, effects)
        for node in range(response):
            group_of[node] = int(groups * rng.random())
        for group in range(groups):
            count = _list_columns(nodes, group_of, group, columns)
            combine(beta, rows.design, rows.forecast[0])
            draw_gaps(nodes, parameters, rows, columns[:count], omega, effects, work, rng)
            for node in range(1, response):
                if group_of[node] == group:
                    complete_design(nodes, parameters.thresholds, rows, node)


@in_place
def _list_columns(nodes: Nodes, group_of: Ints, group: int, columns: Ints) -> int:
    """A group's continuous columns, then its others; children first, which keeps U sparse."""
    count = 0
    for categorical in range(2):
        for column in range(len(nodes.node_of) - 2, 0, -1):
            if (nodes.bin_counts[column] > 0) == categorical:
                columns[count] = column
                count += group_of[nodes.node_of[column]] == group
    return count


@in_place
def _draw_probit(
    state: State,
    values: Floats,
    column: int,
    means: Floats,
    precision: float,
    move_thresholds: int,
    bins: Ints,
    scratch: Floats,
    rng: Generator,
) -> None:
    """Draw a column of latents within their current levels, then perhaps move its thresholds."""
    nodes, prior, parameters, rows = state
    node, bin_count = nodes.node_of[column], nodes.bin_counts[column]
    first, end = nodes.starts[node], nodes.starts[node + 1]
    list_bins(rows.levels[node], end - first, column - first, bins)
    cuts = parameters.thresholds[column][: bin_count + 1]
    draw_latents(values, means, precision, bins, cuts, rng)
    if move_thresholds:
        prior_precision = 1.0 / prior.location_scale**2
        shift_thresholds(values, means, precision, bins, cuts, prior_precision, rng)
        if bin_count > 2:
            stretch_thresholds(values, means, precision, bins, cuts, prior_precision, scratch, rng)


@part
def _regress(
    state: State, matrix: Floats, gram: Floats, first: Int, end: int, blocks: int, rng: Generator
) -> None:
    """Update the equations of the nodes from `first` to `end`, whose data are in `matrix`."""
    nodes, prior, parameters, _ = state
    starts, count, squares = nodes.starts, gram[CONSTANT, CONSTANT], np.empty(len(gram))
    for node in range(first, end):
        if blocks & SELECTION:
            draw_slab_precisions(starts, prior, parameters, node, rng)
            draw_included(gram, starts, parameters, node, rng)
            draw_coefficients(gram, starts, parameters, node, rng)
        for column in range(starts[node], starts[node + 1]):
            squares[column] = residual_squares(gram, parameters.coefficients, column)
            if blocks & VARIANCE and not nodes.bin_counts[column]:
                parameters.precisions[column] = draw_precision(squares[column], count, prior, rng)
    if blocks & RESCALE:
        # Rescaling one latent leaves the residuals of every other equation as they were.
        for column in range(starts[first], starts[end]):
            if nodes.bin_counts[column]:
                factor = rescale(nodes, prior, parameters, column, squares[column], count, rng)
                for row in range(matrix.shape[1]):
                    matrix[column, row] *= factor


@part
def _gram(matrix: Floats) -> Floats:
    return np.dot(matrix, matrix.T)


@part
def _answered(design: Floats, unanswered: Bools) -> Floats:
    """The design, with 0 in the rows whose response is missing."""
    count = 0
    for row in range(len(unanswered)):
        count += unanswered[row]
    if count == 0:
        return design
    kept = np.empty(design.shape)
    for column in range(len(design)):
        for row in range(len(unanswered)):
            kept[column, row] = 0.0 if unanswered[row] else design[column, row]
    return kept
