"""Add, drop and swap a fit's terms, in the quadratic approximation to its loss."""

import numpy as np

from lcgl.causal.ridge import RidgeFit
from lcgl.numerics.compiled import Floats

_ALIASED = 1e-4


def stepwise(fit: RidgeFit, pool: np.ndarray, costs: Floats, most: int) -> tuple[list[int], float]:
    """Return the rows of `pool` to use, and the fall in the loss. The fit's own terms come first.

    A term is worth its cost if its squared z is above that. The z is robust to unequal variances,
    so that no term rests on a few wild rows.
    """
    matrix, noises = _swept(fit, pool)
    is_in = np.arange(len(pool)) < len(fit.design) - fit.width
    is_open, floors = (
        ~is_in,
        _ALIASED * fit.curvatures.mean() * pool.shape[1] * pool.var(axis=1) + 1e-12,
    )
    prices = costs * noises
    while True:
        sizes, pulls = matrix.diagonal()[:-1], matrix[-1, :-1]
        worths = pulls**2 / np.maximum(np.abs(sizes), np.where(is_in, 1e-300, floors))
        may_add = is_open & (is_in.sum() < most)
        gains = np.where(is_in, prices - worths, np.where(may_add, worths - prices, 0.0))
        moves = [int(gains.argmax())]
        gain = gains[moves[0]]
        if len(used := np.flatnonzero(is_in)):
            links = matrix[used, :-1]
            shares = links / -sizes[used, None]
            swapped = (pulls + shares * pulls[used, None]) ** 2 / np.maximum(
                sizes + shares * links, floors
            )
            dearer = (costs - costs[used, None]) * noises[used, None] + noises
            swaps = (swapped - worths[used, None] - dearer) * is_open
            old, new = divmod(int(swaps.argmax()), len(pool))
            if swaps[old, new] > gain:
                gain, moves = swaps[old, new], [int(used[old]), new]
                noises[new] = noises[used[old]]
                prices[new] = costs[new] * noises[new]
        if gain <= 0:
            return np.flatnonzero(is_in).tolist(), -matrix[-1, -1] / fit.dispersion
        for k in moves:
            _sweep(matrix, k)
            is_in[k], is_open[k] = not is_in[k], False


def _swept(fit: RidgeFit, pool: np.ndarray) -> tuple[Floats, Floats]:
    """The cross products of the pool and the residuals, swept on the fit's columns.

    Also each term's residual variance, where it differs from the fit's other columns.
    """
    width, held = fit.width, len(fit.design) - fit.width
    design, curvatures = fit.design.astype(np.float32), fit.curvatures.astype(np.float32)
    slopes = fit.inverse @ (design @ (pool[held:] * curvatures).T)
    apart = np.hstack([fit.inverse[:, width:], -slopes]).T.astype(np.float32) @ design
    apart[held:] += pool[held:]
    scaled = apart[held:] * np.sqrt(curvatures)
    matrix = np.zeros((len(pool) + 1,) * 2)
    matrix[:held, :held] = -fit.inverse[width:, width:]
    matrix[:held, held:-1] = slopes[width:]
    matrix[held:-1, :held] = slopes[width:].T
    matrix[held:-1, held:-1] = scaled @ scaled.T
    pulls = apart[held:] @ fit.residuals.astype(np.float32)
    matrix[-1, :-1] = matrix[:-1, -1] = np.append(fit.coefficients[width:], pulls)
    apart *= apart
    noises = (apart @ fit.residuals.astype(np.float32) ** 2) / (apart @ curvatures + 1e-30)
    return matrix, np.maximum(noises, fit.dispersion, dtype=float)


def _sweep(matrix: Floats, k: int) -> None:
    """Take term k into the regression, or out if it is in."""
    pivot, column = matrix[k, k], matrix[k].copy()
    matrix -= np.outer(column, column / pivot)
    matrix[k] = matrix[:, k] = column / abs(pivot)
    matrix[k, k] = -1 / pivot
