"""Move a draw onto the surface where some residuals are 0, by the least Mahalanobis distance.

For a normal draw x with covariance C and linear residuals r = J x - b, the point
x - C J' (J C J')^-1 r is an exact draw given r = 0. Newton's method extends that to curved ones.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from lcgl.data.constraints.proposals import Support

type Residuals = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Of some rows and their places among those projected, a column for each residual."""

_NEWTON_STEPS = 12
_STEP = 1e-6  # of a standard deviation, for derivatives
_SOLVED = 1e-11
_INSIDE = 1e-9  # of a standard deviation, so that rounding leaves an inequality true


def project(
    x: np.ndarray,
    covariance: np.ndarray,
    residuals: Residuals,
    one_sided: np.ndarray,
    supports: Sequence[Support],
    rng: Generator,
) -> np.ndarray:
    """A `one_sided` residual may stay below 0. A cell with no variance stays where it is.

    Cells that land between the points of a scale or beyond a limit are fixed one at a time, and
    the others make up for each.
    """
    x, covariance, active = x.copy(), covariance.copy(), np.arange(len(x))
    movable = np.einsum("ijj->ij", covariance) > 0
    while len(active):
        _solve(x, covariance, residuals, one_sided, active)
        here, free = x[active], movable[active]
        uniforms = np.where(free.sum(axis=1) > 1, rng.random(len(here)), 0.5)
        targets = np.column_stack([s.snap(here[:, j], uniforms) for j, s in enumerate(supports)])
        apart = np.where(free, np.nan_to_num(targets - here), 0.0)
        is_near = ~(np.abs(apart) > 1e-9 * np.abs(targets).clip(min=1e-3))
        x[active] = np.where(free & is_near & ~np.isnan(targets), targets, here)
        beyond = np.column_stack(
            [(c < s.low) | (c > s.high) for c, s in zip(here.T, supports, strict=True)]
        )
        urgency = np.where(is_near, 0.0, 1 + beyond * (1 + np.abs(apart)) + rng.random(apart.shape))
        pending = np.flatnonzero(urgency.any(axis=1))
        active, j = active[pending], urgency[pending].argmax(axis=1)
        with_it = covariance[active, :, j]
        slopes = with_it / with_it[np.arange(len(j)), j, None].clip(min=1e-300)
        x[active] += slopes * apart[pending, j, None]
        x[active, j], movable[active, j] = targets[pending, j], False
        covariance[active] -= slopes[:, :, None] * with_it[:, None, :]
        covariance[active] *= movable[active, :, None] & movable[active, None, :]
    return x


def _solve(
    x: np.ndarray,
    covariance: np.ndarray,
    residuals: Residuals,
    one_sided: np.ndarray,
    active: np.ndarray,
) -> None:
    # An inequality that was broken once stays in force, or two of them could take turns.
    was_broken = np.zeros((len(x), len(one_sided)), dtype=bool)
    for _ in range(_NEWTON_STEPS):
        found = residuals(x[active], active)
        was_broken[active] |= found > 0
        unsolved = np.where(one_sided, found > 0, np.abs(found) > _SOLVED).any(axis=1)
        active, found = active[unsolved], found[unsolved]
        binding = np.isfinite(found) & (was_broken[active] | ~one_sided)
        if not len(active):
            return
        spread = covariance[active]
        deviations = np.sqrt(np.einsum("ijj->ij", spread).clip(min=0))
        jacobian = np.zeros((*found.shape, x.shape[1]))
        for j in np.flatnonzero(deviations.any(axis=0)):
            at = np.flatnonzero(deviations[:, j])
            nudged, step = x[active[at]], _STEP * deviations[at, j]
            nudged[:, j] += step
            jacobian[at, :, j] = (residuals(nudged, active[at]) - found[at]) / step[:, None]
        jacobian = np.where(binding[:, :, None] & np.isfinite(jacobian), jacobian, 0.0)
        gain = jacobian @ spread
        system = gain @ jacobian.transpose(0, 2, 1)
        sizes = np.einsum("ijj->ij", system)
        system += np.eye(found.shape[1]) * np.where(sizes > 0, 1e-10 * sizes, 1.0)[:, None, :]
        aims = np.where(binding, found + one_sided * _INSIDE * np.sqrt(sizes), 0.0)
        multipliers = np.linalg.solve(system, aims[:, :, None])
        move = (gain * multipliers).sum(axis=1)
        x[active] -= move
        active = active[(np.abs(move) > 1e-13 * deviations).any(axis=1)]
