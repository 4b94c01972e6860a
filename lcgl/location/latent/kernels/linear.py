"""Small linear algebra in lanes: along a padded row, or for all classes side by side."""

import numpy as np
from numpy.random import Generator

from lcgl.numerics.compiled import Floats, Int, Ints
from lcgl.numerics.inner import in_place, inlined
from lcgl.numerics.lanes import WIDTH, Lanes, larger, load, repeated, sqrt, store, total

SMALLEST_PIVOT = 1e-14  # relative to the diagonal: anything less is rounding error


@inlined
def dot(first: Floats, second: Floats) -> float:
    sums = load(first, (0,)) * load(second, (0,))
    for at in range(WIDTH, len(first), WIDTH):
        sums += load(first, (at,)) * load(second, (at,))
    return total(sums)


@inlined
def add_multiple(into: Floats, factor: float, row: Floats) -> None:
    for at in range(0, len(row), WIDTH):
        store(into, (at,), load(into, (at,)) + factor * load(row, (at,)))


@inlined
def add_outer(matrix: Floats, weight: float, row: Floats, size: int) -> None:
    """Add weight x x' to the upper triangle of the first `size` rows."""
    for at in range(0, len(row), WIDTH):
        weighted = weight * load(row, (at,))
        for a in range(min(size, at + WIDTH)):
            store(matrix, (a, at), load(matrix, (a, at)) + row[a] * weighted)


@in_place
def clear(matrix: Floats, size: Int) -> None:
    """The first `size` rows."""
    for a in range(size):
        for at in range(0, matrix.shape[1], WIDTH):
            store(matrix, (a, at), repeated(0.0))


@in_place
def canonical_normal(rng: Generator, matrix: Floats, size: int, out: Floats) -> None:
    """Draw from N(inv(P) b, inv(P)), by Gaussian elimination, which destroys `matrix`.

    Its upper triangle holds P, and column `size` holds b.
    """
    for c in range(size):
        floor = SMALLEST_PIVOT * matrix[c, c]
        for at in range(c & -WIDTH, size + 1, WIDTH):
            row = load(matrix, (c, at))
            for r in range(c):
                row -= matrix[r, c] * out[r] * load(matrix, (r, at))
            store(matrix, (c, at), row)
        out[c] = 1.0 / max(matrix[c, c], floor)
    for c in range(size - 1, -1, -1):
        rest = matrix[c, size]
        for b in range(size - 1, c, -1):
            rest -= matrix[c, b] * out[b]
        out[c] = rest * out[c] + np.sqrt(out[c]) * rng.standard_normal()


@inlined
def factorise_lanes(square: Floats, size: int) -> Lanes:
    """Cholesky's method on each lane's lower triangle [[P, .], [b', c]]. Returns c - b' inv(P) b.

    It leaves L, where P = L L', with its diagonal inverted; and in row `size`, inv(L) b.
    """
    for b in range(size):
        pivot = load(square, (b, b, 0))
        floor = SMALLEST_PIVOT * pivot
        for c in range(b):
            pivot -= load(square, (b, c, 0)) * load(square, (b, c, 0))
        inverse = 1.0 / sqrt(larger(pivot, floor))
        store(square, (b, b, 0), inverse)
        for a in range(b + 1, size + 1):
            entry = load(square, (a, b, 0))
            for c in range(b):
                entry -= load(square, (a, c, 0)) * load(square, (b, c, 0))
            store(square, (a, b, 0), entry * inverse)
    left = load(square, (size, size, 0))
    for c in range(size):
        left -= load(square, (size, c, 0)) * load(square, (size, c, 0))
    return left


@inlined
def eliminate(precision: Floats, row: Floats, columns: Ints, lower: Floats) -> None:
    """For a few `columns` M of one row: P_MM = L D L', and inv(L) u_M, where u = P (e - mu).

    L' goes above the diagonal of `lower`, 1 / D into its last row but one, and inv(L) u last.
    """
    white, inverse = lower[len(lower) - 1], lower[len(lower) - 2]
    for s in range(len(columns)):
        own = precision[columns[s]]
        u, pivot = dot(own, row), own[columns[s]]
        for t in range(s):
            entry = own[columns[t]]
            for c in range(t):
                entry -= lower[s, c] * lower[c, t]
            lower[s, t], lower[t, s] = entry, entry * inverse[t]
            pivot -= entry * lower[t, s]
            u -= white[t] * lower[t, s]
        white[s], inverse[s] = u, 1.0 / max(pivot, SMALLEST_PIVOT * own[columns[s]])


@inlined
def substitute(
    rng: Generator, lower: Floats, columns: Ints, size: int, latent: Floats, row: Floats
) -> None:
    """Draw the first of `size` eliminated cells, given the others' steps in the last row."""
    white, inverse = lower[len(lower) - 1], lower[len(lower) - 2]
    for s in range(len(columns) - 1, -1, -1):
        step = np.sqrt(inverse[s]) * rng.standard_normal() - white[s] * inverse[s]
        for t in range(s + 1, size):
            step -= lower[s, t] * white[t]
        white[s] = step
        latent[columns[s]] += step
        row[columns[s]] += step


@inlined
def pick(rng: Generator, weights: Floats, count: Int) -> Int:
    """One of the first `count`, by weight. Rounding favours the first, which is always possible."""
    whole = 0.0
    for at in range(0, count, WIDTH):
        whole += total(load(weights, (at,)))
    left, passed = rng.random() * whole, 0
    for k in range(count - 1, 0, -1):
        left -= weights[k]
        passed += left >= 0.0
    return count - 1 - passed
