"""One node's regression: which terms are in, their coefficients, and the residual precision.

With Gram matrix X'X, residual precision psi and slab precisions Phi, the terms A have
M = psi X_A'X_A + Phi_A and b = psi X_A'y. With the coefficients of r targets integrated out,

    log p(y | A) = r/2 log|Phi_A| - r/2 log|M| + 1/2 sum over targets of b' inv(M) b + constant.

The sweep operator keeps inv(M) at hand, so that weighing a change of A costs a few operations.
"""

import numpy as np
from numpy.random import Generator

from lcgl.numerics.compiled import Bools, Floats, Ints
from lcgl.numerics.inner import in_place, part
from lcgl.numerics.linalg import cholesky, solve_lower, solve_upper
from lcgl.ssvs.kernels.arrays import CONSTANT, Parameters, Prior
from lcgl.ssvs.kernels.variates import choose

_MOST_SWAPS = 4
_RIDGE = 1e-12  # relative: keeps M positive definite through rounding when terms are collinear


@in_place
def draw_slab_precisions(
    starts: Ints, prior: Prior, parameters: Parameters, node: int, rng: Generator
) -> None:
    """phi ~ Gamma((1 + d)/2, (s^2 + |beta|^2)/2), which is the prior for an excluded term."""
    parameters.slab_precisions[node, CONSTANT] = 1.0 / prior.location_scale**2
    for term in range(1, node):
        count, squares = 1, prior.slab_scale**2
        if parameters.included[node, term]:
            for target in range(starts[node], starts[node + 1]):
                for column in range(starts[term], starts[term + 1]):
                    count += 1
                    squares += parameters.coefficients[target, column] ** 2
        chi_square = 0.0
        for _ in range(count):
            chi_square += rng.standard_normal() ** 2
        parameters.slab_precisions[node, term] = chi_square / squares


@part
def draw_included(
    gram: Floats, starts: Ints, parameters: Parameters, node: int, rng: Generator
) -> None:
    """Draw each indicator in turn, then let some included terms give up their place."""
    included, log_odds = parameters.included[node], parameters.log_odds[node]
    precisions = parameters.slab_precisions[node]
    first, size = starts[node], starts[node + 1]
    open_terms, open_count = np.empty(node, np.int64), 0
    entry = np.empty(node)  # what a term adds to the log posterior, before the data are seen
    for term in range(node):
        if np.isfinite(log_odds[term]):
            coefficients = (starts[term + 1] - starts[term]) * (size - first)
            entry[term] = log_odds[term] + 0.5 * coefficients * np.log(precisions[term])
            open_terms[open_count] = term
            open_count += 1
    if open_count == 0:
        return

    swept, small = np.empty((size, size)), np.empty((size, size))
    picked = np.empty(size, np.int64)
    psi = parameters.precisions[first]
    for i in range(size):
        for j in range(size):
            swept[i, j] = psi * gram[i, j]
    for term in range(node):
        for column in range(starts[term], starts[term + 1]):
            swept[column, column] += precisions[term] + _RIDGE * swept[column, column]
            if included[term]:
                _pivot(swept, column)

    held = 0
    for k in range(open_count):
        term = open_terms[k]
        gain = _gain(swept, starts, node, term, term, picked, small)
        gain += -entry[term] if included[term] else entry[term]
        if rng.random() * (1.0 + np.exp(-gain)) < 1.0:
            _toggle(swept, starts, included, term)
        held += included[term]

    # Which term fills one slot is drawn from its conditional, so twins trade places freely.
    log_weights = np.empty(open_count)
    for _ in range(min(held, open_count - held, _MOST_SWAPS)):
        for k in range(open_count):
            log_weights[k] = 0.0 if included[open_terms[k]] else -np.inf
        leaving = open_terms[choose(rng, log_weights, open_count)]
        for k in range(open_count):
            term = open_terms[k]
            if included[term]:
                log_weights[k] = entry[term] if term == leaving else -np.inf
            else:
                log_weights[k] = entry[term] + _gain(
                    swept, starts, node, leaving, term, picked, small
                )
        entering = open_terms[choose(rng, log_weights, open_count)]
        if entering != leaving:
            _toggle(swept, starts, included, leaving)
            _toggle(swept, starts, included, entering)


@in_place
def _pivot(swept: Floats, k: int) -> None:
    """Move column k into the regression, or out of it. A column that is in has a negative pivot."""
    pivot = swept[k, k]
    for i in range(len(swept)):
        if i != k:
            factor = swept[i, k] / pivot
            edge = swept[i, k] / abs(pivot)
            for j in range(len(swept)):
                swept[i, j] -= factor * swept[k, j]
            swept[i, k] = edge
    for j in range(len(swept)):
        swept[k, j] = swept[j, k]
    swept[k, k] = -1.0 / pivot


@in_place
def _toggle(swept: Floats, starts: Ints, included: Bools, term: int) -> None:
    for column in range(starts[term], starts[term + 1]):
        _pivot(swept, column)
    included[term] = not included[term]


@in_place
def _gain(
    swept: Floats, starts: Ints, node: int, one: int, other: int, picked: Ints, small: Floats
) -> float:
    """The change in -r/2 log|M| + b' inv(M) b / 2 from toggling one term, or two."""
    pivots = 0
    for column in range(starts[one], starts[one + 1]):
        picked[pivots] = column
        pivots += 1
    if other != one:
        for column in range(starts[other], starts[other + 1]):
            picked[pivots] = column
            pivots += 1
    targets = starts[node + 1] - starts[node]
    for k in range(targets):
        picked[pivots + k] = starts[node] + k
    size = pivots + targets
    for i in range(pivots):
        for j in range(i, size):
            small[i, j] = swept[picked[i], picked[j]]
    gain = 0.0
    for k in range(pivots):
        pivot = small[k, k]
        gain -= 0.5 * targets * np.log(abs(pivot))
        for j in range(pivots, size):
            gain += 0.5 * small[k, j] ** 2 / pivot
        for i in range(k + 1, pivots):
            for j in range(i, size):
                small[i, j] -= small[k, i] * small[k, j] / pivot
    return gain


@part
def draw_coefficients(
    gram: Floats, starts: Ints, parameters: Parameters, node: int, rng: Generator
) -> None:
    """beta_A ~ N(inv(M) b, inv(M)) for each target, and 0 outside A."""
    first = starts[node]
    active, prior_precisions, count = np.empty(first, np.int64), np.empty(first), 0
    for term in range(node):
        if parameters.included[node, term]:
            for column in range(starts[term], starts[term + 1]):
                active[count] = column
                prior_precisions[count] = parameters.slab_precisions[node, term]
                count += 1
    psi = parameters.precisions[first]
    factor, vector = np.empty((count, count)), np.empty(count)
    for i in range(count):
        for j in range(i + 1):
            factor[i, j] = psi * gram[active[i], active[j]]
        factor[i, i] += prior_precisions[i] + _RIDGE * factor[i, i]
    cholesky(factor, count, 0.0)
    for target in range(first, starts[node + 1]):
        for i in range(count):
            vector[i] = psi * gram[target, active[i]]
        solve_lower(factor, vector, count)
        for i in range(count):
            vector[i] += rng.standard_normal()
        solve_upper(factor, vector, count)
        for column in range(first):
            parameters.coefficients[target, column] = 0.0
        for i in range(count):
            parameters.coefficients[target, active[i]] = vector[i]


@in_place
def residual_squares(gram: Floats, coefficients: Floats, target: int) -> float:
    """|y - X beta|^2."""
    total = gram[target, target]
    for i in range(target):
        if coefficients[target, i] != 0.0:
            fitted = 0.0
            for j in range(target):
                fitted += gram[i, j] * coefficients[target, j]
            total += coefficients[target, i] * (fitted - 2.0 * gram[target, i])
    return max(total, 0.0)


@in_place
def draw_precision(squares: float, rows: float, prior: Prior, rng: Generator) -> float:
    """psi ~ Gamma(shape + n/2, scale + squares/2)."""
    shape = prior.variance_shape + 0.5 * rows
    return rng.standard_gamma(shape) / (prior.variance_scale + 0.5 * squares)


@in_place
def draw_inclusion_rate(prior: Prior, parameters: Parameters, rng: Generator) -> None:
    """rate ~ Beta(a + terms in, b + terms out), among the response's terms open to selection."""
    included, log_odds = parameters.included[-1], parameters.log_odds[-1]
    shape_in, shape_out = prior.rate_in, prior.rate_out
    for term in range(len(included)):
        if np.isfinite(log_odds[term]):
            shape_in += included[term]
            shape_out += not included[term]
    inside, outside = rng.standard_gamma(shape_in), rng.standard_gamma(shape_out)
    # A rate of exactly 0 or 1 would read as "never" or "always".
    rate = min(max(inside / (inside + outside), 1e-300), 1.0 - 1e-15)
    parameters.inclusion_rate[0] = rate
    for term in range(len(included)):
        if np.isfinite(log_odds[term]):
            log_odds[term] = np.log(rate) - np.log1p(-rate)
