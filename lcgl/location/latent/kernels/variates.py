"""Truncated and multivariate normal variates."""

import numpy as np
from numpy.random import Generator

from lcgl.numerics.compiled import Floats
from lcgl.numerics.inner import in_place

_SMALLEST_PIVOT = 1e-14  # relative to the diagonal: anything less is rounding error


@in_place
def truncated_normal(rng: Generator, low: float, high: float) -> float:
    """A standard normal given low < x < high, by the best of three envelopes (Robert 1995)."""
    sign = 1.0
    if high < -low:
        sign, low, high = -1.0, -high, -low
    if low < 0.3 and high - low > 1.8:
        while True:
            x = rng.standard_normal()
            x = abs(x) if low >= 0.0 else x
            if low < x < high:
                return sign * x
    nearest = max(low, 0.0)
    rate = 0.5 * (nearest + np.sqrt(nearest * nearest + 4.0))
    if not np.isfinite(rate + low):  # no envelope would ever accept
        return np.nan
    if low < 0.0 or (high - low) * rate < 1.5:
        while True:
            x = low + (high - low) * rng.random()
            if 2.0 * rng.standard_exponential() >= (x - nearest) * (x + nearest):
                return sign * x
    while True:
        x = low + rng.standard_exponential() / rate
        if x <= high and 2.0 * rng.standard_exponential() >= (x - rate) ** 2:
            return sign * x


@in_place
def inverse_gamma(rng: Generator, shape: float, rate: float) -> float:
    return rate / rng.standard_gamma(shape)


@in_place
def factorise(matrix: Floats, size: int) -> None:
    """Overwrite the lower triangle of the leading block with L, where the block is L L'."""
    for i in range(size):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = entry / matrix[j, j]
            else:
                matrix[i, i] = np.sqrt(max(entry, _SMALLEST_PIVOT * matrix[i, i]))


@in_place
def solve(lower: Floats, vector: Floats) -> None:
    """Overwrite b with inv(L) b."""
    for i in range(len(vector)):
        entry = vector[i]
        for k in range(i):
            entry -= lower[i, k] * vector[k]
        vector[i] = entry / lower[i, i]


@in_place
def solve_transposed(lower: Floats, vector: Floats) -> None:
    """Overwrite b with inv(L') b."""
    for i in range(len(vector) - 1, -1, -1):
        entry = vector[i] / lower[i, i]
        vector[i] = entry
        for k in range(i):
            vector[k] -= lower[i, k] * entry


@in_place
def canonical_normal(rng: Generator, precision: Floats, linear: Floats) -> None:
    """Overwrite b with a draw from N(inv(P) b, inv(P)). P is destroyed."""
    factorise(precision, len(linear))
    solve(precision, linear)
    for j in range(len(linear)):
        linear[j] += rng.standard_normal()
    solve_transposed(precision, linear)
