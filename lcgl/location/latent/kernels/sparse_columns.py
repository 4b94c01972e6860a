"""Move a mostly missing column's parameters, and its gaps along with them.

Imputed cells hold the parameters where they were when the cells were drawn, so plain Gibbs steps
crawl. Here each gap keeps its standardised error instead (Yu and Meng 2011). It then tells about
its column's parameters only what the later columns do: a step s in the cell changes their log
density by -g s - c s^2 / 2.
"""

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.kernels.arrays import Classes, Groups, Parameters, Prior, Units
from lcgl.location.latent.kernels.regressions import (
    class_moments,
    derive_normals,
    draw_column,
)
from lcgl.location.latent.kernels.variates import inverse_gamma
from lcgl.numerics.compiled import Bools, Floats, Ints, kernel
from lcgl.numerics.inner import in_place, part


@kernel
def move_with_gaps(
    rng: Generator,
    j: int,
    is_free: Bools,
    groups: Groups,
    prior: Prior,
    parameters: Parameters,
    derived: Classes,
    units: Units,
) -> None:
    """Draw column j's residual variances, coefficients and effects. `is_free` marks its gaps."""
    classes, residuals = units.classes, units.residuals
    n, count = len(classes), len(derived.means)
    fitted, pulls = np.zeros((1, n))[0], np.zeros((1, n))[0]
    curvatures, ratios = np.zeros((1, count))[0], np.zeros((1, count))[0]
    _gradients(derived, classes, residuals, j, pulls)
    for k in range(count):
        own = 1.0 / parameters.residual_variances[k, j]
        curvatures[k] = max(derived.precisions[k, j, j] - own, 0.0)
    sums = np.zeros((count, 4))
    for i in range(n):
        k, fitted[i] = classes[i], _fitted(parameters, residuals, i, classes[i], j)
        error = residuals[i, j] - fitted[i]
        pulls[i] -= error / parameters.residual_variances[k, j]  # now g
        sums[k, 2 * is_free[i]] += pulls[i] * error if is_free[i] else 1.0
        sums[k, 2 * is_free[i] + 1] += error * error
    for k in range(count):
        ratios[k] = _rescale(rng, prior, parameters, k, j, sums[k], curvatures[k])

    # A gap counts as a row of weight c times the variance, whose value is the fit less g / c.
    working, halves = np.zeros((n, j + 1)), np.zeros(n, np.int64)
    for i in range(n):
        k, halves[i] = classes[i], classes[i] + count * is_free[i]
        for a in range(j + 1):
            working[i, a] = residuals[i, a]
        if is_free[i]:
            step = (ratios[k] - 1.0) * (residuals[i, j] - fitted[i])
            pull = pulls[i] + curvatures[k] * step
            working[i, j] = parameters.residual_variances[k, j] * (curvatures[k] * fitted[i] - pull)
    moments = class_moments(halves, working, 2 * count)
    for k in range(count):
        weight = curvatures[k] * parameters.residual_variances[k, j]
        for a in range(j + 2):
            for b in range(j + 1):
                moments[k, a, b] += (weight if a <= j else 1.0) * moments[count + k, a, b]
    draw_column(rng, prior, parameters, moments[:count], j, np.bool_(False))
    for i in range(n):
        if is_free[i]:
            error = ratios[classes[i]] * (residuals[i, j] - fitted[i])
            new = _fitted(parameters, residuals, i, classes[i], j) + error
            units.latent[i, j] += new - residuals[i, j]
            residuals[i, j] = new
    derive_normals(parameters, derived)
    _gradients(derived, classes, residuals, j, pulls)
    _draw_effects(rng, j, is_free, groups, parameters, derived, units, pulls)


@in_place
def _gradients(derived: Classes, classes: Ints, residuals: Floats, j: int, out: Floats) -> None:
    for i in range(len(classes)):
        k, total = classes[i], 0.0
        for a in range(residuals.shape[1]):
            total += derived.precisions[k, j, a] * (residuals[i, a] - derived.means[k, a])
        out[i] = total


@in_place
def _fitted(parameters: Parameters, residuals: Floats, i: int, k: int, j: int) -> float:
    own = parameters.regressions[k, j * (j + 1) // 2 :]
    total = own[0]
    for a in range(j):
        total += own[a + 1] * residuals[i, a]
    return total


@in_place
def _rescale(
    rng: Generator, prior: Prior, parameters: Parameters, k: int, j: int, sums: Floats, c: float
) -> float:
    """Propose a variance from the rows without a gap. Returns the new deviation over the old.

    `sums` has their number and squared errors, and for the gaps g times error, and squared errors.
    """
    first, rate = j * (j + 1) // 2, prior.degrees * parameters.common_variances[j] + sums[1]
    for a in range(j + 1):
        departure = parameters.regressions[k, first + a] - parameters.common_regression[first + a]
        rate += departure**2 / parameters.spreads[j, int(a > 0)]
    proposed = inverse_gamma(rng, 0.5 * (prior.degrees + sums[0] + j + 1), 0.5 * rate)
    ratio = np.sqrt(proposed / parameters.residual_variances[k, j])
    if (ratio - 1) * sums[2] + 0.5 * c * (ratio - 1) ** 2 * sums[3] > rng.standard_exponential():
        return 1.0
    parameters.residual_variances[k, j] = proposed
    return ratio


@part
def _draw_effects(
    rng: Generator,
    j: int,
    is_free: Bools,
    groups: Groups,
    parameters: Parameters,
    derived: Classes,
    units: Units,
    gradients: Floats,
) -> None:
    """A gap that moves with an effect keeps its residual, and so says nothing of it."""
    for f in range(len(groups.effect_starts) - 1):
        for effect in range(groups.effect_starts[f], groups.effect_starts[f + 1]):
            rows = groups.members[groups.member_starts[effect] : groups.member_starts[effect + 1]]
            precision = 1.0 / parameters.effect_variances[f, j]
            total = -precision * parameters.common_means[effect, j]
            for i in rows:
                if not is_free[i]:
                    precision += derived.precisions[units.classes[i], j, j]
                    total += gradients[i]
            change = (total + np.sqrt(precision) * rng.standard_normal()) / precision
            parameters.common_means[effect, j] += change
            for i in rows:
                if is_free[i]:
                    units.latent[i, j] += change
                else:
                    units.residuals[i, j] -= change
                    gradients[i] -= derived.precisions[units.classes[i], j, j] * change
