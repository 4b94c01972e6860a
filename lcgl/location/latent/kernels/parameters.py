"""The parameters, given every row's class and latent cells."""

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.kernels.arrays import Classes, Groups, Parameters, Prior
from lcgl.location.latent.kernels.regressions import (
    class_moments,
    derive_normals,
    draw_column,
    draw_shrinkage,
)
from lcgl.location.latent.kernels.variates import canonical_normal, inverse_gamma
from lcgl.numerics.compiled import Floats, Ints, kernel
from lcgl.numerics.inner import in_place, part

CLASS_WEIGHTS, CELL_PROBS, LOCATIONS, COMMON_MEANS, SHRINKAGE = (1 << bit for bit in range(5))
_SMALLEST = 1e-300  # a weight of exactly 0 would have no logarithm


@kernel
def draw_parameters(
    rng: Generator,
    blocks: int,
    groups: Groups,
    prior: Prior,
    parameters: Parameters,
    derived: Classes,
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
        moments = class_moments(classes, residuals, len(derived.means))
        for j in range(residuals.shape[1]):
            draw_column(rng, prior, parameters, moments, j, np.bool_(True))
    derive_normals(parameters, derived)
    _derive_cell_probs(groups.level_starts, parameters.cell_weights, derived.log_cell_probs)
    if blocks & COMMON_MEANS:
        _draw_effects(rng, groups, parameters, derived, classes, residuals)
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
    for k in range(len(out)):
        for f in range(len(starts) - 1):
            total = 0.0
            for level in range(starts[f], starts[f + 1]):
                total += weights[k, level]
            for level in range(starts[f], starts[f + 1]):
                out[k, level] = np.log(weights[k, level] / total)


@part
def _draw_effects(
    rng: Generator,
    groups: Groups,
    parameters: Parameters,
    derived: Classes,
    classes: Ints,
    residuals: Floats,
) -> None:
    """One level's effect on every column at a time, drawn as the change from its last value."""
    count, q = derived.means.shape
    precision, change = np.zeros((q, q)), np.zeros((1, q))[0]
    totals, sizes = np.zeros((count, q)), np.zeros(count, np.int64)
    for f in range(len(groups.effect_starts) - 1):
        for effect in range(groups.effect_starts[f], groups.effect_starts[f + 1]):
            rows = groups.members[groups.member_starts[effect] : groups.member_starts[effect + 1]]
            for a in range(q):
                for b in range(q):
                    precision[a, b] = 0.0
                precision[a, a] = 1.0 / parameters.effect_variances[f, a]
                change[a] = -precision[a, a] * parameters.common_means[effect, a]
            for place in range(len(rows)):
                i = np.uint32(rows[place])
                k = np.uint32(classes[i])
                sizes[k] += 1
                for j in range(q):
                    totals[k, j] += residuals[i, j] - derived.means[k, j]
            for c in range(count):
                if sizes[c]:
                    size = float(sizes[c])
                    _add_evidence(size, derived.precisions[c], totals[c], precision, change)
                    sizes[c] = 0
                    for j in range(q):
                        totals[c, j] = 0.0
            canonical_normal(rng, precision, change)
            for j in range(q):
                parameters.common_means[effect, j] += change[j]
            for place in range(len(rows)):
                i = np.uint32(rows[place])
                for j in range(q):
                    residuals[i, j] -= change[j]


@in_place
def _add_evidence(
    weight: float, precision: Floats, total: Floats, into: Floats, linear: Floats
) -> None:
    """Add to a canonical normal `weight` rows of this precision, which sum to `total`."""
    for a in range(len(linear)):
        entry = 0.0
        for b in range(len(linear)):
            into[a, b] += weight * precision[a, b]
            entry += precision[a, b] * total[b]
        linear[a] += entry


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
