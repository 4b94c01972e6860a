"""Each column's regression on those before it: in every class, and in common."""

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.kernels.arrays import Classes, Parameters, Prior, Work
from lcgl.location.latent.kernels.linear import (
    add_outer,
    canonical_normal,
    clear,
    factorise_lanes,
)
from lcgl.location.latent.kernels.variates import inverse_gamma
from lcgl.numerics.compiled import Floats, Ints
from lcgl.numerics.inner import in_place
from lcgl.numerics.lanes import WIDTH, load, repeated, store, total


@in_place
def class_moments(classes: Ints, residuals: Floats, sums: Floats, moments: Floats) -> None:
    """For each class, the sum of x x' over its rows, where x is 1 and then the row's residuals."""
    for k in range(len(sums)):
        clear(sums[k], sums.shape[1])
    for i in range(len(classes)):
        add_outer(sums[classes[i]], 1.0, residuals[i], sums.shape[1])
    lay_side_by_side(sums, moments)


@in_place
def lay_side_by_side(sums: Floats, moments: Floats) -> None:
    """From upper triangles whose 1 comes last, to whole squares in lanes whose 1 comes first."""
    size = len(moments)
    for a in range(size):
        for b in range(a, size):
            x, y = (a + 1) % size, (b + 1) % size
            for k in range(len(sums)):
                moments[x, y, k] = moments[y, x, k] = sums[k, a, b]


@in_place
def draw_column(
    rng: Generator,
    prior: Prior,
    parameters: Parameters,
    work: Work,
    j: int,
    with_variances: bool | np.bool_,
) -> None:
    """Column j's coefficients in each class and in common, and if asked its residual variances.

    A class's variance is drawn with its coefficients integrated out. The common coefficients are
    then drawn given each class's departure from them, which moves all: this mixes well if classes
    are alike, and `_draw_common` if they differ (Yu and Meng 2011).
    """
    size, first = j + 1, j * (j + 1) // 2
    moments, square, matrix, vector = work.moments, work.square, work.matrix, work.vector
    regressions, variances = parameters.regressions, parameters.residual_variances
    common = parameters.common_regression[first:]
    clear(matrix, size)
    for start in range(0, len(regressions), WIDTH):
        _with_prior(moments, start, size, common, parameters.spreads[j], square)
        store(vector, (0,), factorise_lanes(square, size))
        for k in range(start, min(start + WIDTH, len(regressions))):
            if with_variances:
                rate = prior.degrees * parameters.common_variances[j] + max(vector[k - start], 0.0)
                shape = 0.5 * (prior.degrees + moments[0, 0, k])
                variances[k, j] = inverse_gamma(rng, shape, 0.5 * rate)
            vector[k - start], sd = 1.0 / variances[k, j], np.sqrt(variances[k, j])
            for a in range(size):
                square[size, a, k - start] += sd * rng.standard_normal()
        _solve_and_pool(moments, start, size, vector, square, matrix)
        for k in range(start, min(start + WIDTH, len(regressions))):
            for a in range(size):
                regressions[k, first + a] = square[size, a, k - start]
    for a in range(size):
        matrix[a, a] += 1.0 / parameters.regression_variances[first + a]
        matrix[a, size] -= common[a] / parameters.regression_variances[first + a]
    canonical_normal(rng, matrix, size, vector)
    for a in range(size):
        common[a] += vector[a]
        for k in range(len(regressions)):
            regressions[k, first + a] += vector[a]
    _draw_common(rng, parameters, j)


@in_place
def _with_prior(
    moments: Floats, start: int, size: int, common: Floats, spreads: Floats, square: Floats
) -> None:
    """The prior counts as a row for each coefficient, whose response is the common one."""
    squares = load(moments, (size, size, start))
    for a in range(size):
        weight = 1.0 / spreads[min(a, 1)]
        for b in range(a):
            store(square, (a, b, 0), load(moments, (a, b, start)))
        store(square, (a, a, 0), load(moments, (a, a, start)) + weight)
        store(square, (size, a, 0), load(moments, (size, a, start)) + weight * common[a])
        squares += weight * common[a] * common[a]
    store(square, (size, size, 0), squares)


@in_place
def _solve_and_pool(
    moments: Floats, start: int, size: int, weights: Floats, square: Floats, matrix: Floats
) -> None:
    """Leave the coefficients in row `size`, and add what these classes say of a shift in all."""
    for a in range(size - 1, -1, -1):
        entry = load(square, (size, a, 0))
        for b in range(size - 1, a, -1):
            entry -= load(square, (b, a, 0)) * load(square, (size, b, 0))
        store(square, (size, a, 0), entry * load(square, (a, a, 0)))
    weight = load(weights, (0,))
    for a in range(size):
        unexplained = load(moments, (size, a, start))
        for b in range(size):
            unexplained -= load(moments, (a, b, start)) * load(square, (size, b, 0))
        matrix[a, size] += total(weight * unexplained)
        for b in range(a, size):
            matrix[a, b] += total(weight * load(moments, (a, b, start)))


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


@in_place
def derive_normals(parameters: Parameters, derived: Classes) -> None:
    """With slopes B and variances D, the precision is R'R, where R = (I - B) / sqrt(D)."""
    (count, q), roots = parameters.residual_variances.shape, derived.roots
    for k in range(count):
        log_root = 0.0
        for j in range(q):
            first, root = j * (j + 1) // 2, 1.0 / np.sqrt(parameters.residual_variances[k, j])
            roots[j, j, k], roots[j, q, k] = root, -root * parameters.regressions[k, first]
            log_root += np.log(root)
            for a in range(j):
                roots[j, a, k] = -root * parameters.regressions[k, first + a + 1]
        derived.log_weights[0, k] = log_root + np.log(parameters.control_weights[k])
        derived.log_weights[1, k] = log_root + np.log(parameters.treated_weights[k])
    for start in range(0, count, WIDTH):
        for a in range(q):
            for b in range(a, q + 1):
                entry = repeated(0.0)
                for j in range(b if b < q else a, q):
                    entry += load(roots, (j, a, start)) * load(roots, (j, b, start))
                store(derived.side_by_side, (a, b, start), entry)
                if b < q:
                    store(derived.side_by_side, (b, a, start), entry)
    for a in range(q):
        for k in range(count):
            for b in range(q + 1):
                derived.precisions[k, a, b] = derived.side_by_side[a, b, k]
