"""A probit's latent values, and the moves that carry thresholds and latents together.

Given its latents a threshold can move only as far as the nearest of them, about 1/n. Each move
here drags the latents along so that no row changes level, and takes steps of about 1/sqrt(n).
"""

import numpy as np
from numpy.random import Generator

from lcgl.numerics.compiled import Floats, Ints
from lcgl.numerics.inner import in_place
from lcgl.ssvs.kernels.arrays import FREE, Nodes, Parameters, Prior
from lcgl.ssvs.kernels.variates import truncated_normal


@in_place
def draw_latents(
    values: Floats, means: Floats, precision: float, bins: Ints, cuts: Floats, rng: Generator
) -> None:
    """z ~ N(mean, 1/precision), within each row's bin."""
    sd = 1.0 / np.sqrt(precision)
    for row in range(len(values)):
        if bins[row] == FREE:
            values[row] = means[row] + sd * rng.standard_normal()
        else:
            low, high = cuts[bins[row]], cuts[bins[row] + 1]
            values[row] = truncated_normal(rng, means[row], sd, low, high)


@in_place
def shift_thresholds(
    values: Floats,
    means: Floats,
    precision: float,
    bins: Ints,
    cuts: Floats,
    prior_precision: float,
    rng: Generator,
) -> None:
    """Add one normal draw to every threshold and every confined latent."""
    curvature, slope = 0.0, 0.0
    for row in range(len(values)):
        if bins[row] != FREE:
            curvature += precision
            slope += precision * (means[row] - values[row])
    for k in range(1, len(cuts) - 1):
        curvature += prior_precision
        slope -= prior_precision * cuts[k]
    shift = slope / curvature + rng.standard_normal() / np.sqrt(curvature)
    for row in range(len(values)):
        if bins[row] != FREE:
            values[row] += shift
    for k in range(1, len(cuts) - 1):
        cuts[k] += shift


@in_place
def stretch_thresholds(
    values: Floats,
    means: Floats,
    precision: float,
    bins: Ints,
    cuts: Floats,
    prior_precision: float,
    weights: Floats,
    rng: Generator,
) -> None:
    """Move each threshold by d, and a latent beside it by w d: w falls to 0 across its bin."""
    for k in range(1, len(cuts) - 1):
        below, above = cuts[k] - cuts[k - 1], cuts[k + 1] - cuts[k]
        rows_below, rows_above = 0.0, 0.0
        curvature, slope = prior_precision, -prior_precision * cuts[k]
        for row in range(len(values)):
            weight = 0.0
            if bins[row] == k - 1:
                weight = 1.0 - (cuts[k] - values[row]) / below
                rows_below += 1.0
            elif bins[row] == k:
                weight = 1.0 - (values[row] - cuts[k]) / above
                rows_above += 1.0
            weights[row] = weight
            curvature += precision * weight * weight
            slope += precision * weight * (means[row] - values[row])
        move = _slice_move(curvature, slope, rows_below, below, rows_above, above, rng)
        for row in range(len(values)):
            values[row] += weights[row] * move
        cuts[k] += move


@in_place
def _slice_move(
    curvature: float,
    slope: float,
    rows_below: float,
    below: float,
    rows_above: float,
    above: float,
    rng: Generator,
) -> float:
    """A slice-sampling move from d = 0, for a log density that includes the stretch's Jacobian:

    slope d - curvature d^2/2 + rows_below log(1 + d/below) + rows_above log(1 - d/above).

    It is concave, and log(1 + x) <= x bounds it by a parabola whose roots bracket the slice.
    """
    depth = rng.standard_exponential()
    centre = (slope + rows_below / below - rows_above / above) / curvature
    reach = np.sqrt(centre * centre + 2.0 * depth / curvature)
    low, high = max(centre - reach, -below), min(centre + reach, above)
    while True:
        move = low + (high - low) * rng.random()
        height = move * (slope - 0.5 * curvature * move)
        height += rows_below * np.log1p(move / below) + rows_above * np.log1p(-move / above)
        if not height < -depth:
            return move
        if move < 0.0:
            low = move
        else:
            high = move


@in_place
def rescale(
    nodes: Nodes,
    prior: Prior,
    parameters: Parameters,
    column: int,
    squares: float,
    rows: float,
    rng: Generator,
) -> float:
    """Multiply a probit's coefficients and thresholds by g, and divide by g those on its latent.

    Returns g, by which the caller multiplies the latent. With k numbers multiplied (latents
    included) and m divided, g has density g^(k - m - 1) exp(-(own g^2 + others / g^2) / 2).
    The part without m and `others` is a gamma for g^2, and is the proposal.
    """
    coefficients, cuts, node = parameters.coefficients, parameters.thresholds, nodes.node_of[column]
    multiplied, own = rows, squares
    for k in range(1, nodes.bin_counts[column]):
        multiplied += 1.0
        own += (cuts[column, k] / prior.location_scale) ** 2
    for parent in range(nodes.starts[node]):
        term = nodes.node_of[parent]
        multiplied += parameters.included[node, term]
        own += parameters.slab_precisions[node, term] * coefficients[column, parent] ** 2
    children = range(nodes.starts[node + 1], len(coefficients) - 1)  # the response sees levels
    divided, others = 0.0, 0.0
    for child in children:
        user = nodes.node_of[child]
        divided += parameters.included[user, node]
        others += parameters.slab_precisions[user, node] * coefficients[child, column] ** 2

    square = 2.0 * rng.standard_gamma(0.5 * multiplied) / own
    log_ratio = -0.5 * (divided * np.log(square) + others * (1.0 / square - 1.0))
    if not -rng.standard_exponential() <= log_ratio:
        return 1.0
    factor = np.sqrt(square)
    for k in range(1, nodes.bin_counts[column]):
        cuts[column, k] *= factor
    for parent in range(nodes.starts[node]):
        coefficients[column, parent] *= factor
    for child in children:
        coefficients[child, column] /= factor
    return factor
