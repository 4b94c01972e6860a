"""Each row's observed-data likelihood, by the simulator of Geweke, Hajivassiliou and Keane."""

import math

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.kernels.arrays import (
    BOUNDED,
    END,
    FREE,
    LINKED,
    Cells,
    Classes,
    Terms,
    Units,
)
from lcgl.location.latent.kernels.linear import SMALLEST_PIVOT, dot
from lcgl.location.latent.kernels.outcome import reread
from lcgl.location.latent.kernels.variates import truncated_normal
from lcgl.numerics.compiled import Floats, kernel
from lcgl.numerics.inner import in_place

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@kernel
def class_likelihoods(
    rng: Generator,
    cells: Cells,
    terms: Terms,
    derived: Classes,
    coefficients: Floats,
    units: Units,
    samples: int,
) -> Floats:
    """Rows x classes: the log density of the exact cells, times the chance of the intervals.

    The log determinant of the class's precision is left out. Free cells are integrated out exactly.
    Linked cells are simulated first, then the outcome that they move, and then the bounded cells.
    `units` may hold any valid values.
    """
    (n, q), count = units.latent.shape, len(derived.precisions)
    out, block, work = np.zeros((n, count)), np.zeros((q, q)), np.zeros((4, q))
    order, white, steps, low, high = np.zeros(q, np.int64), work[0], work[1], work[2], work[3]
    for i in range(n):
        size, first, linked = _order(cells, units, i, order, low, high)
        for k in range(count):
            precision, row, exact = derived.precisions[k], units.residuals[i], 0.0
            for j in range(q):
                error = derived.roots[j, q, k]
                for a in range(j + 1):
                    error += derived.roots[j, a, k] * row[a]
                exact -= 0.5 * error * error
            for a in range(size):
                white[a] = dot(precision[order[a]], row)
                for b in range(a + 1):
                    block[a, b] = precision[order[a], order[b]]
            _whiten(block, white[:size])
            for a in range(size):
                exact += 0.5 * white[a] ** 2 - np.log(block[a, a])
            total, repeats = -np.inf, samples if size > first else 1
            for _ in range(repeats):
                weight = lift = 0.0
                for a in range(size - 1, first - 1, -1):
                    j, root, centre = order[a], block[a, a], -white[a]
                    for b in range(a + 1, size):
                        centre -= block[b, a] * steps[b]
                    shift = lift if j == q - 1 else 0.0
                    x = below = (low[a] - shift) * root - centre
                    if low[a] == high[a]:
                        weight += np.log(root) - 0.5 * x * x - _LOG_ROOT_2PI
                    else:
                        above = (high[a] - shift) * root - centre
                        x = truncated_normal(rng, below, above)
                        weight += _log_chance(below, above)
                    steps[a] = (centre + x) / root
                    if a == linked:
                        lift = _lift(terms, coefficients, units, i, order[a:size], steps[a:size])
                total = np.logaddexp(total, weight)
            out[i, k] = exact - (q - size) * _LOG_ROOT_2PI + total - np.log(repeats)
    return out


@in_place
def _whiten(matrix: Floats, vector: Floats) -> None:
    """Overwrite the lower triangle of the leading block with its root L, and b with inv(L) b."""
    for a in range(len(vector)):
        for b in range(a + 1):
            entry = matrix[a, b]
            for c in range(b):
                entry -= matrix[a, c] * matrix[b, c]
            if b < a:
                matrix[a, b] = entry / matrix[b, b]
                vector[a] -= matrix[a, b] * vector[b]
            else:
                matrix[a, a] = np.sqrt(max(entry, SMALLEST_PIVOT * matrix[a, a]))
        vector[a] /= matrix[a, a]


@in_place
def _order(
    cells: Cells, units: Units, i: int, order: np.ndarray, low: Floats, high: Floats
) -> tuple[int, int, int]:
    """List the row's cells, with their limits as steps from their values.

    Returns their number, the place of the first to be simulated, and that of the first linked one.
    """
    runs, y = cells.runs[i], units.latent.shape[1] - 1
    size, y_low, y_high, has_linked = 0, 0.0, 0.0, runs[END] > runs[LINKED]
    first = linked = -1
    for cell in range(runs[FREE], runs[END] + 1):
        if cell == runs[BOUNDED]:
            first = size
        if cell == runs[LINKED] and has_linked:
            order[size], low[size], high[size] = y, y_low, y_high
            size = linked = size + 1
        if cell < runs[END]:
            j = cells.column[cell]
            ends = cells.low[cell] - units.latent[i, j], cells.high[cell] - units.latent[i, j]
            if j == y and has_linked:
                y_low, y_high = ends
            else:
                order[size], (low[size], high[size]) = j, ends
                size += 1
    return size, first, linked


@in_place
def _lift(
    terms: Terms, coefficients: Floats, units: Units, i: int, columns: np.ndarray, steps: Floats
) -> float:
    """How far the outcome's terms would move if these cells took these steps."""
    lift = 0.0
    for a in range(len(columns)):
        units.latent[i, columns[a]] += steps[a]
        lift += reread(terms, coefficients, units, i, terms.variable_of[columns[a]])
    for a in range(len(columns)):
        units.latent[i, columns[a]] -= steps[a]
        reread(terms, coefficients, units, i, terms.variable_of[columns[a]])
    return lift


@in_place
def _log_chance(low: float, high: float) -> float:
    """Of a standard normal between these, from the nearer tail."""
    near, far = (low, high) if high > -low else (-high, -low)
    chance = 0.5 * (math.erfc(near / math.sqrt(2.0)) - math.erfc(far / math.sqrt(2.0)))
    return np.log(max(chance, 1e-300))
