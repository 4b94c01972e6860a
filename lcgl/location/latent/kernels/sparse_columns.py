"""Move a mostly missing column's parameters, and its gaps along with them.

Imputed cells hold the parameters where they were when the cells were drawn, so plain Gibbs steps
crawl. Here each gap keeps its standardised error instead (Yu and Meng 2011). It then tells about
its column's parameters only what the later columns do: a step s in the cell changes their log
density by -g s - c s^2 / 2.
"""

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.kernels.arrays import Classes, Groups, Parameters, Prior, Units, Work
from lcgl.location.latent.kernels.linear import add_outer, clear, dot
from lcgl.location.latent.kernels.regressions import (
    derive_normals,
    draw_column,
    lay_side_by_side,
)
from lcgl.location.latent.kernels.variates import inverse_gamma
from lcgl.numerics.compiled import Bools, Floats, kernel
from lcgl.numerics.inner import in_place, inlined

_LEAST_WEIGHT = 1e-12


@kernel
def move_with_gaps(
    rng: Generator,
    j: int,
    is_free: Bools,
    groups: Groups,
    prior: Prior,
    parameters: Parameters,
    derived: Classes,
    work: Work,
    units: Units,
) -> None:
    """Draw column j's residual variances, coefficients and effects. `is_free` marks its gaps."""
    classes, residuals, precisions = units.classes, units.residuals, derived.precisions
    (count, q, _), variances = precisions.shape, parameters.residual_variances
    by_row, by_class = np.zeros((2, len(classes))), np.zeros((count, 6))
    errors, pulls, curvatures, ratios = by_row[0], by_row[1], by_class[:, 4], by_class[:, 5]
    for i in range(len(classes)):
        k = classes[i]
        errors[i] = error = _error(parameters.regressions[k], residuals[i], j)
        pulls[i] = dot(precisions[k, j], residuals[i]) - error / variances[k, j]
        by_class[k, 2 * is_free[i]] += pulls[i] * error if is_free[i] else 1.0
        by_class[k, 2 * is_free[i] + 1] += error * error
    for k in range(count):
        curvatures[k] = max(precisions[k, j, j] - 1.0 / variances[k, j], 0.0)
        ratios[k] = _rescale(rng, prior, parameters, k, j, by_class[k], curvatures[k])
        clear(work.sums[k], q + 1)

    # A gap counts as a row of weight c times the variance, whose value is the fit less g / c.
    for i in range(len(classes)):
        k, weight, value = classes[i], 1.0, residuals[i, j]
        if is_free[i]:
            weight = max(curvatures[k] * variances[k, j], _LEAST_WEIGHT)
            pull = pulls[i] + curvatures[k] * (ratios[k] - 1.0) * errors[i]
            residuals[i, j] -= errors[i] + variances[k, j] * pull / weight
        add_outer(work.sums[k], weight, residuals[i], q + 1)
        residuals[i, j] = value
    lay_side_by_side(work.sums, work.moments)
    draw_column(rng, prior, parameters, work, j, np.bool_(False))
    derive_normals(parameters, derived)
    for i in range(len(classes)):
        k = classes[i]
        if is_free[i]:
            step = ratios[k] * errors[i] - _error(parameters.regressions[k], residuals[i], j)
            units.latent[i, j] += step
            residuals[i, j] += step
        else:
            pulls[i] = dot(precisions[k, j], residuals[i])
    _draw_effects(rng, j, is_free, groups, parameters, derived, units, pulls)


@inlined
def _error(regressions: Floats, row: Floats, j: int) -> float:
    first = j * (j + 1) // 2
    error = row[j] - regressions[first]
    for a in range(j):
        error -= regressions[first + a + 1] * row[a]
    return error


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


@in_place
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
