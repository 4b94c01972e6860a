"""The parameters, given every row's class and latent cells."""

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.kernels.arrays import Classes, Groups, Parameters, Prior, Work
from lcgl.location.latent.kernels.linear import add_multiple, canonical_normal, clear, dot
from lcgl.location.latent.kernels.regressions import (
    class_moments,
    derive_normals,
    draw_column,
    draw_shrinkage,
)
from lcgl.location.latent.kernels.variates import inverse_gamma
from lcgl.numerics.compiled import Floats, Ints, lean_kernel
from lcgl.numerics.inner import in_place

CLASS_WEIGHTS, CELL_PROBS, LOCATIONS, COMMON_MEANS, SHRINKAGE = (1 << bit for bit in range(5))
_SMALLEST = 1e-300  # a weight of exactly 0 would have no logarithm


@lean_kernel
def draw_parameters(
    rng: Generator,
    blocks: int,
    groups: Groups,
    prior: Prior,
    parameters: Parameters,
    derived: Classes,
    work: Work,
    classes: Ints,
    residuals: Floats,
) -> None:
    """Draw each of `blocks` from its full conditional, and bring `derived` up to date."""
    if blocks & CLASS_WEIGHTS:
        for arm, weights in enumerate((parameters.control_weights, parameters.treated_weights)):
            _draw_weights(rng, groups.arms, arm, prior.weight_shapes, classes, weights)
    if blocks & CELL_PROBS:
        _draw_cell_weights(rng, groups, prior.cell_shape, classes, parameters.cell_weights)
    if blocks & LOCATIONS:
        class_moments(classes, residuals, work.sums, work.moments)
        for j in range(len(derived.roots)):
            draw_column(rng, prior, parameters, work, j, np.bool_(True))
    derive_normals(parameters, derived)
    _derive_cell_probs(groups.level_starts, parameters.cell_weights, derived.log_cell_probs)
    if blocks & COMMON_MEANS:
        _draw_effects(rng, groups, parameters, derived.precisions, work, classes, residuals)
    if blocks & SHRINKAGE:
        draw_shrinkage(rng, prior, parameters)
        _draw_effect_variances(rng, groups.effect_starts, prior, parameters)


@in_place
def _dirichlet(rng: Generator, shapes: Floats, total: float) -> None:
    """Overwrite shapes with a Dirichlet draw times `total`. A shape of 0 gives 0."""
    drawn = 0.0
    for i in range(len(shapes)):
        if shapes[i] > 0.0:
            shapes[i] = max(rng.standard_gamma(shapes[i]), _SMALLEST)
        drawn += shapes[i]
    for i in range(len(shapes)):
        shapes[i] *= total / drawn


@in_place
def _draw_weights(
    rng: Generator, arms: Ints, arm: int, shapes: Floats, classes: Ints, out: Floats
) -> None:
    for k in range(len(out)):
        out[k] = shapes[arm, k]
    for i in range(len(classes)):
        out[classes[i]] += arms[i] == arm
    _dirichlet(rng, out, np.float64(1.0))


@in_place
def _draw_cell_weights(
    rng: Generator, groups: Groups, shape: float, classes: Ints, out: Floats
) -> None:
    """Independent gammas are a Dirichlet draw times a gamma total, which the data do not see."""
    for k in range(len(out)):
        for level in range(out.shape[1]):
            out[k, level] = shape
    for i in range(len(classes)):
        for f in range(groups.levels.shape[1]):
            out[classes[i], groups.levels[i, f]] += 1.0
    for k in range(len(out)):
        for f in range(len(groups.level_starts) - 1):
            shapes = out[k, groups.level_starts[f] : groups.level_starts[f + 1]]
            _dirichlet(rng, shapes, rng.standard_gamma(shape * len(shapes)))


@in_place
def _derive_cell_probs(starts: Ints, weights: Floats, out: Floats) -> None:
    for k in range(len(weights)):
        for f in range(len(starts) - 1):
            total = 0.0
            for level in range(starts[f], starts[f + 1]):
                total += weights[k, level]
            for level in range(starts[f], starts[f + 1]):
                out[level, k] = np.log(weights[k, level] / total)


@in_place
def _draw_effects(
    rng: Generator,
    groups: Groups,
    parameters: Parameters,
    precisions: Floats,
    work: Work,
    classes: Ints,
    residuals: Floats,
) -> None:
    """One level's effect on every column at a time, drawn as the change from its last value."""
    count, q, _ = precisions.shape
    matrix, sums, change = work.matrix, work.sums, work.vector[: residuals.shape[1]]
    for f in range(len(groups.effect_starts) - 1):
        for effect in range(groups.effect_starts[f], groups.effect_starts[f + 1]):
            rows = groups.members[groups.member_starts[effect] : groups.member_starts[effect + 1]]
            for k in range(count):
                clear(sums[k], np.int64(1))
            for i in rows:
                add_multiple(sums[classes[i], 0], 1.0, residuals[i])
            clear(matrix, q)
            for a in range(q):
                matrix[a, a] = 1.0 / parameters.effect_variances[f, a]
                pull = -matrix[a, a] * parameters.common_means[effect, a]
                for k in range(count):
                    if sums[k, 0, q]:  # the number of rows
                        add_multiple(matrix[a], sums[k, 0, q], precisions[k, a])
                        pull += dot(precisions[k, a], sums[k, 0])
                matrix[a, q] = pull
            for j in range(q, len(change)):
                change[j] = 0.0
            canonical_normal(rng, matrix, q, change)
            for j in range(q):
                parameters.common_means[effect, j] += change[j]
            for i in rows:
                add_multiple(residuals[i], -1.0, change)


@in_place
def _draw_effect_variances(
    rng: Generator, starts: Ints, prior: Prior, parameters: Parameters
) -> None:
    for f in range(len(starts) - 1):
        shape = prior.effect_shapes[f] + 0.5 * (starts[f + 1] - starts[f])
        for j in range(parameters.common_means.shape[1]):
            rate = prior.effect_rates[f]
            for effect in range(starts[f], starts[f + 1]):
                rate += 0.5 * parameters.common_means[effect, j] ** 2
            parameters.effect_variances[f, j] = inverse_gamma(rng, shape, rate)
