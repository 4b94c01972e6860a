"""Each column's regression on those before it: in every class, and in common."""

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.kernels.arrays import Classes, Parameters, Prior
from lcgl.location.latent.kernels.variates import (
    canonical_normal,
    factorise,
    inverse_gamma,
    solve,
    solve_transposed,
)
from lcgl.numerics.compiled import Floats, Ints
from lcgl.numerics.inner import in_place, part

_CHUNK = 64


@part
def class_moments(classes: Ints, residuals: Floats, count: int) -> Floats:
    """For each class, the sum of x x' over its rows, where x is 1 and then the row's residuals."""
    n, q = residuals.shape
    moments, product = np.zeros((count, q + 1, q + 1)), np.zeros((q + 1, q + 1))
    waiting, filled = np.zeros((count, _CHUNK, q + 1)), np.zeros(count, np.int64)
    for i in range(n + count):  # the last turns add what is still waiting
        k = classes[i] if i < n else i - n
        if i < n:
            row = waiting[k, filled[k]]
            row[0] = 1.0
            for j in range(q):
                row[j + 1] = residuals[i, j]
            filled[k] += 1
        if filled[k] == _CHUNK or (i >= n and filled[k]):
            rows = waiting[k, : filled[k]]
            np.dot(rows.T, rows, product)
            for a in range(q + 1):
                for b in range(q + 1):
                    moments[k, a, b] += product[a, b]
            filled[k] = 0
    return moments


@part
def draw_column(
    rng: Generator,
    prior: Prior,
    parameters: Parameters,
    moments: Floats,
    j: int,
    with_variances: bool | np.bool_,
) -> None:
    """Column j's coefficients in each class and in common, and if asked its residual variances."""
    matrix, vector = np.zeros((j + 1, j + 1)), np.zeros((1, j + 1))[0]
    for k in range(len(moments)):
        _draw_in_class(rng, prior, parameters, moments[k], k, j, with_variances, matrix, vector)
    _shift_together(rng, parameters, moments, j, matrix, vector)
    _draw_common(rng, parameters, j)


@in_place
def _draw_in_class(
    rng: Generator,
    prior: Prior,
    parameters: Parameters,
    moments: Floats,
    k: int,
    j: int,
    with_variance: bool | np.bool_,
    precision: Floats,
    deviation: Floats,
) -> None:
    """The residual variance with the coefficients integrated out, and then those given it."""
    size, first = j + 1, j * (j + 1) // 2
    common, squares = parameters.common_regression[first:], moments[size, size]
    for a in range(size):
        product = moments[size, a]
        for b in range(size):
            product -= moments[a, b] * common[b]
            precision[a, b] = moments[a, b]
        precision[a, a] += 1.0 / parameters.spreads[j, int(a > 0)]
        deviation[a] = product
        squares -= common[a] * (product + moments[size, a])
    factorise(precision, size)
    solve(precision, deviation)
    for a in range(size):
        squares -= deviation[a] ** 2
    if with_variance:
        rate = 0.5 * (prior.degrees * parameters.common_variances[j] + max(squares, 0.0))
        shape = 0.5 * (prior.degrees + moments[0, 0])
        parameters.residual_variances[k, j] = inverse_gamma(rng, shape, rate)
    sd = np.sqrt(parameters.residual_variances[k, j])
    for a in range(size):
        deviation[a] += sd * rng.standard_normal()
    solve_transposed(precision, deviation)
    for a in range(size):
        parameters.regressions[k, first + a] = common[a] + deviation[a]


@in_place
def _shift_together(
    rng: Generator,
    parameters: Parameters,
    moments: Floats,
    j: int,
    precision: Floats,
    shift: Floats,
) -> None:
    """Draw the common coefficients given each class's departure from them, which moves all.

    This mixes well if classes are alike, and `_draw_common` if they differ (Yu and Meng 2011).
    """
    size, first = j + 1, j * (j + 1) // 2
    for a in range(size):
        for b in range(size):
            precision[a, b] = 0.0
        precision[a, a] = 1.0 / parameters.regression_variances[first + a]
        shift[a] = -precision[a, a] * parameters.common_regression[first + a]
    for k in range(len(moments)):
        weight, own = 1.0 / parameters.residual_variances[k, j], parameters.regressions[k, first:]
        for a in range(size):
            product = moments[k, size, a]
            for b in range(size):
                product -= moments[k, a, b] * own[b]
                precision[a, b] += weight * moments[k, a, b]
            shift[a] += weight * product
    canonical_normal(rng, precision, shift)
    for a in range(size):
        parameters.common_regression[first + a] += shift[a]
        for k in range(len(moments)):
            parameters.regressions[k, first + a] += shift[a]


@in_place
def _draw_common(rng: Generator, parameters: Parameters, j: int) -> None:
    first = j * (j + 1) // 2
    for place in range(first, first + j + 1):
        precision, total = 1.0 / parameters.regression_variances[place], 0.0
        spread = parameters.spreads[j, int(place > first)]
        for k in range(len(parameters.regressions)):
            weight = 1.0 / (spread * parameters.residual_variances[k, j])
            precision += weight
            total += weight * parameters.regressions[k, place]
        noise = np.sqrt(precision) * rng.standard_normal()
        parameters.common_regression[place] = (total + noise) / precision


@in_place
def draw_shrinkage(rng: Generator, prior: Prior, parameters: Parameters) -> None:
    """How far the classes differ, and how far each common coefficient is from 0."""
    count, q = parameters.residual_variances.shape
    for j in range(q):
        first, of_intercepts, of_slopes, precisions = j * (j + 1) // 2, 0.0, 0.0, 0.0
        common = parameters.common_regression[first : first + j + 1]
        for k in range(count):
            own, weight = parameters.regressions[k, first:], 1 / parameters.residual_variances[k, j]
            precisions += weight
            of_intercepts += weight * (own[0] - common[0]) ** 2
            for a in range(1, j + 1):
                of_slopes += weight * (own[a] - common[a]) ** 2
        for kind, (number, squares) in enumerate(((count, of_intercepts), (count * j, of_slopes))):
            shape, rate = prior.spread_shapes[kind], prior.spread_rates[kind]
            parameters.spreads[j, kind] = inverse_gamma(rng, shape + number / 2, rate + squares / 2)
        shape = prior.variance_shape + 0.5 * count * prior.degrees
        rate = prior.variance_rate + 0.5 * prior.degrees * precisions
        parameters.common_variances[j] = rng.standard_gamma(shape) / rate
    for place in range(len(parameters.common_regression)):
        rate = prior.regression_rates[place] + 0.5 * parameters.common_regression[place] ** 2
        shape = prior.regression_shapes[place] + 0.5
        parameters.regression_variances[place] = inverse_gamma(rng, shape, rate)


@part
def derive_normals(parameters: Parameters, classes: Classes) -> None:
    """With slopes B and variances D, the precision is (I - B)' inv(D) (I - B)."""
    count, q = classes.means.shape
    root = np.zeros((q, q))
    for k in range(count):
        log_root = 0.0
        for j in range(q):
            own = parameters.regressions[k, j * (j + 1) // 2 :]
            root[j, j], mean = 1.0 / np.sqrt(parameters.residual_variances[k, j]), own[0]
            log_root += np.log(root[j, j])
            for a in range(j):
                root[j, a] = -root[j, j] * own[a + 1]
                mean += own[a + 1] * classes.means[k, a]
            classes.means[k, j] = mean
        np.dot(root.T, root, classes.precisions[k])
        classes.log_weights[k, 0] = log_root + np.log(parameters.control_weights[k])
        classes.log_weights[k, 1] = log_root + np.log(parameters.treated_weights[k])
