"""The compiled sweep: every block of the Gibbs sampler in turn."""

import numpy as np
from numpy.random import Generator

from lcgl.core.compiled import Bools, Floats, kernel
from lcgl.ssvs.arrays import CONSTANT, State
from lcgl.ssvs.gaps import draw_gaps, latent_precision
from lcgl.ssvs.levels import complete_design, list_bins
from lcgl.ssvs.probit import draw_latents, rescale, shift_thresholds, stretch_thresholds
from lcgl.ssvs.regression import (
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


@kernel
def sweep(state: State, blocks: int, sweeps: int, rng: Generator) -> None:
    """Run the blocks `sweeps` times."""
    nodes, prior, parameters, rows = state
    response = len(nodes.starts) - 2
    for _ in range(sweeps):
        # The response's latent is no variable of the model, so each block that uses it draws it.
        if nodes.bin_counts[-1] and blocks & (SELECTION | THRESHOLDS | LATENT):
            means = np.dot(rows.design, parameters.coefficients[-1])
            column = len(nodes.node_of) - 1
            _draw_probit(state, rows.design, column, means, 1.0, blocks & THRESHOLDS, rng)
        if blocks & (SELECTION | VARIANCE):
            _regress(state, rows.design, response, response + 1, blocks, rng)
        if blocks & INCLUSION_RATE and prior.rate_in > 0.0:
            draw_inclusion_rate(prior, parameters, rng)
        if blocks & (GRAPH | PREDICTOR_VARIANCES):
            _regress(state, rows.latent, np.int64(1), response, blocks >> _SHIFT, rng)
        if blocks & (LATENT | PREDICTOR_THRESHOLDS):
            omega = latent_precision(parameters)
            for column in range(1, len(omega) - 1):
                if nodes.bin_counts[column]:
                    means = _conditional_means(rows.latent, omega, column)
                    moving = blocks & PREDICTOR_THRESHOLDS
                    _draw_probit(
                        state, rows.latent, column, means, omega[column, column], moving, rng
                    )
            if blocks & LATENT:
                draw_gaps(nodes, parameters, rows, omega, rng)
                complete_design(nodes, parameters.thresholds, rows)


@kernel
def _conditional_means(latent: Floats, omega: Floats, column: int) -> Floats:
    """The mean of one latent given the rest of its row: z_j - (Omega z)_j / Omega_jj."""
    means = np.dot(latent, omega[column])
    for row in range(len(means)):
        means[row] = latent[row, column] - means[row] / omega[column, column]
    return means


@kernel
def _draw_probit(
    state: State,
    matrix: Floats,
    column: int,
    means: Floats,
    precision: float,
    move_thresholds: int,
    rng: Generator,
) -> None:
    """Draw a column of latents within their current levels, then perhaps move its thresholds."""
    nodes, bin_count = state.nodes, state.nodes.bin_counts[column]
    values, bins = np.empty(len(means)), np.empty(len(means), np.int64)
    list_bins(nodes.starts, state.rows.levels, nodes.node_of[column], column, bins)
    cuts = state.parameters.thresholds[column][: bin_count + 1]
    draw_latents(values, means, precision, bins, cuts, rng)
    if move_thresholds:
        prior_precision = state.prior.location_scale**-2
        shift_thresholds(values, means, precision, bins, cuts, prior_precision, rng)
        if bin_count > 2:
            stretch_thresholds(values, means, precision, bins, cuts, prior_precision, rng)
    for row in range(len(values)):
        matrix[row, column] = values[row]


@kernel
def _regress(
    state: State, matrix: Floats, first: int, end: int, blocks: int, rng: Generator
) -> None:
    """Update the equations of the nodes from `first` to `end`, whose data are in `matrix`."""
    nodes, prior, parameters, rows = state
    starts = nodes.starts
    used = _answered(matrix, rows.missing) if end == len(starts) - 1 else matrix
    gram = np.dot(used.T, used)
    count, squares = gram[CONSTANT, CONSTANT], np.empty(len(gram))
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
                for row in range(len(matrix)):
                    matrix[row, column] *= factor


@kernel
def _answered(design: Floats, missing: Bools) -> Floats:
    """The rows whose response is observed."""
    count = 0
    for row in range(len(design)):
        count += not missing[row, -1]
    if count == len(design):
        return design
    kept, count = np.empty((count, design.shape[1])), 0
    for row in range(len(design)):
        if not missing[row, -1]:
            for column in range(design.shape[1]):
                kept[count, column] = design[row, column]
            count += 1
    return kept
