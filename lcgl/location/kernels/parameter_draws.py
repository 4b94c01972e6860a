"""Kernels that draw the parameters from their conditionals, given the sufficient statistics."""

import numpy as np
from numpy.random import Generator

from lcgl.location.kernels.arrays import (
    CONTROL_WEIGHT,
    TREATED_WEIGHT,
    Margins,
    Parameters,
    Prior,
    Statistics,
    Workspace,
)
from lcgl.numerics.compiled import Floats, Ints, kernel
from lcgl.numerics.linalg import cholesky, solve_lower, solve_upper
from lcgl.numerics.variates import log_dirichlet


@kernel
def draw_class_weights(
    prior: Prior, statistics: Statistics, parameters: Parameters, rng: Generator
) -> None:
    """Each arm's weights ~ Dirichlet(prior + its rows by class), over the classes open to it."""
    classes = len(prior.shapes)
    shapes, drawn = np.empty(classes), np.empty(classes)
    for arm in range(CONTROL_WEIGHT, TREATED_WEIGHT + 1):
        for k in range(classes):
            shapes[k] = prior.shapes[k, arm] + statistics.counts[k, arm]
        log_dirichlet(rng, shapes, drawn)
        for k in range(classes):
            parameters.log_probs[k, arm] = drawn[k]


@kernel
def draw_cell_probs(
    prior: Prior, margins: Margins, statistics: Statistics, parameters: Parameters, rng: Generator
) -> None:
    """A saturated table is Dirichlet(prior + counts); a log-linear one takes a cycle of margins."""
    shapes = np.empty(prior.shapes.shape[1])
    for k in range(len(prior.shapes)):
        for entry in range(len(shapes)):
            shapes[entry] = prior.shapes[k, entry] + statistics.counts[k, entry]
        for i in range(len(margins.starts)):
            start, size, mapped = margins.starts[i], margins.sizes[i], margins.map_starts[i]
            table = parameters.log_probs[k, start : start + size]
            if mapped < 0:
                log_dirichlet(rng, shapes[start : start + size], table)
            else:
                margin = margins.cell_to_margin[mapped : mapped + size]
                _redraw_margin(shapes[start : start + size], margin, table, rng)


@kernel
def _redraw_margin(shapes: Floats, margin: Ints, log_probs: Floats, rng: Generator) -> None:
    """Bayesian iterative proportional fitting: rescale the table to a Dirichlet margin."""
    size = margin[-1] + 1
    margin_shapes, old, new = np.zeros(size), np.zeros(size), np.empty(size)
    for cell in range(len(margin)):
        margin_shapes[margin[cell]] += shapes[cell]
        old[margin[cell]] += np.exp(log_probs[cell])
    log_dirichlet(rng, margin_shapes, new)
    for i in range(size):
        if margin_shapes[i] > 0.0:
            new[i] -= np.log(old[i])
    for cell in range(len(margin)):
        log_probs[cell] += new[margin[cell]]


@kernel
def draw_locations(
    prior: Prior, statistics: Statistics, parameters: Parameters, work: Workspace, rng: Generator
) -> None:
    """Draw each class's covariance with its means integrated out, and then its means.

    Add the prior to the Gram matrix of (u, w) and factor it as [[F, 0], [H, S]]. Then
    Sigma ~ inverse Wishart(degrees + rows, S S') and B = inv(F') (H' + noise L').
    """
    classes, t, q = parameters.means.shape
    factor, column, noise = work.square, work.vector, np.empty((t, q))
    for k in range(classes if q else 0):
        _add_prior(prior, parameters.common_means, statistics.gram[k], factor)
        if cholesky(factor, t + q, 0.0) >= 0:
            raise FloatingPointError("a class's covariance is singular")
        root = parameters.roots[k]
        _draw_covariance_root(factor, prior.degrees + statistics.gram[k, 0, 0], root, rng)
        invert_lower(root, parameters.whiteners[k])
        for a in range(q):
            for j in range(t):
                noise[j, a] = rng.standard_normal()
                column[j] = factor[t + a, j]
                for b in range(a + 1):
                    column[j] += root[a, b] * noise[j, b]
            solve_upper(factor, column, t)
            for j in range(t):
                parameters.means[k, j, a] = column[j]


@kernel
def _add_prior(prior: Prior, centre: Floats, gram: Floats, out: Floats) -> None:
    """The prior acts as one row (unit vector j, centre[j]) of weight mean_weights[j] for each j."""
    t, q = centre.shape
    for i in range(t + q):
        for j in range(i + 1):
            out[i, j] = gram[i, j]
    for j in range(t):
        out[j, j] += prior.mean_weights[j]
        for a in range(q):
            weighted = prior.mean_weights[j] * centre[j, a]
            out[t + a, j] += weighted
            for b in range(a + 1):
                out[t + a, t + b] += weighted * centre[j, b]
    for a in range(q):
        for b in range(a + 1):
            out[t + a, t + b] += prior.scale[a, b]


@kernel
def _draw_covariance_root(factor: Floats, degrees: float, root: Floats, rng: Generator) -> None:
    """L = S inv(A), where A is lower triangular and A'A ~ Wishart(degrees, I) (Bartlett)."""
    q = len(root)
    t = len(factor) - q
    bartlett = np.zeros((q, q))
    for a in range(q):
        bartlett[a, a] = np.sqrt(2.0 * rng.standard_gamma(0.5 * (degrees - q + 1 + a)))
        for b in range(a):
            bartlett[a, b] = rng.standard_normal()
    for a in range(q):
        for b in range(a + 1):
            root[a, b] = factor[t + a, t + b]
        solve_upper(bartlett, root[a], a + 1)


@kernel
def invert_lower(factor: Floats, out: Floats) -> None:
    for a in range(len(factor)):
        for b in range(len(factor)):
            out[a, b] = 1.0 if a == b else 0.0
        solve_upper(factor, out[a], a + 1)


@kernel
def draw_common_means(
    prior: Prior, statistics: Statistics, parameters: Parameters, rng: Generator
) -> None:
    """Update each row of the common means twice: alone, and carrying the classes' rows along.

    Alone it crawls when classes have few rows at that level, since each holds the other in
    place. The second move, which keeps their differences fixed, is quick exactly then.
    """
    classes, t, q = parameters.means.shape
    means, common, gram = parameters.means, parameters.common_means, statistics.gram
    precisions = np.empty((classes, q, q))
    for k in range(classes):
        np.dot(parameters.whiteners[k].T, parameters.whiteners[k], precisions[k])
    weights, pulls = np.empty(classes), np.empty((classes, q))
    shift, scratch = np.empty(q), np.empty((q, q))
    for j in range(t):
        for k in range(classes):
            weights[k] = prior.mean_weights[j]
            for a in range(q):
                pulls[k, a] = weights[k] * (means[k, j, a] - common[j, a])
        _shift_common_row(prior, common, j, precisions, weights, pulls, shift, scratch, rng)

        for k in range(classes):
            weights[k] = gram[k, j, j]
            for a in range(q):
                pulls[k, a] = gram[k, j, t + a]
            for i in range(t):
                for a in range(q):
                    pulls[k, a] -= gram[k, j, i] * means[k, i, a]
        _shift_common_row(prior, common, j, precisions, weights, pulls, shift, scratch, rng)
        for k in range(classes):
            for a in range(q):
                means[k, j, a] += shift[a]


@kernel
def _shift_common_row(
    prior: Prior,
    common: Floats,
    j: int,
    precisions: Floats,
    weights: Floats,
    pulls: Floats,
    shift: Floats,
    scratch: Floats,
    rng: Generator,
) -> None:
    """Add d ~ N(inv(A) b, inv(A)) to row j, and leave d in `shift`.

    A = P0 + sum_k weights[k] P_k, and b = P0 (centre[j] - common[j]) + sum_k P_k pulls[k].
    """
    q = len(shift)
    for a in range(q):
        total = 0.0
        for b in range(q):
            scratch[a, b] = prior.centre_precision[a, b]
            total += prior.centre_precision[a, b] * (prior.centre[j, b] - common[j, b])
        for k in range(len(weights)):
            for b in range(q):
                scratch[a, b] += weights[k] * precisions[k, a, b]
                total += precisions[k, a, b] * pulls[k, b]
        shift[a] = total
    cholesky(scratch, q, 0.0)
    solve_lower(scratch, shift, q)
    for a in range(q):
        shift[a] += rng.standard_normal()
    solve_upper(scratch, shift, q)
    for a in range(q):
        common[j, a] += shift[a]
