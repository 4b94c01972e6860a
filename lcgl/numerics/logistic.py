"""Unpenalised logistic regression, compiled so that it can be refitted after every sweep."""

from typing import NamedTuple

import numpy as np

from lcgl.numerics.compiled import Floats, kernel
from lcgl.numerics.exponential import exp_nonpositive
from lcgl.numerics.inner import in_place
from lcgl.numerics.lanes import WIDTH, load, padded_zeros, repeated, store, total
from lcgl.numerics.linalg import cholesky, solve_lower, solve_upper

_MAX_STEPS = 200
_MAX_LOGIT_MOVE = 6.0
_ALIASED = 1e-13
TILE = 4 * WIDTH  # rows
_TILES_IN_CACHE = 8
# Half the root of Newton's decrement bounds what is left of the error in any probability.
_FULL_PRECISION = 1e-15


class LogisticFit(NamedTuple):
    """`coefficients` of a column that repeats earlier ones stay at their start, 0 by default."""

    coefficients: Floats
    probabilities: Floats
    converged: bool


class LogisticState(NamedTuple):
    """A fit in progress. Kept between refits, it gives the next its start and its Hessian.

    The rows are padded to whole tiles, with rows of no weight.
    """

    tiles: Floats  # the design: X[i, j] is at [i // TILE, j, i % TILE]
    response: Floats
    weights: Floats
    coefficients: Floats
    probabilities: Floats
    factor: Floats  # Cholesky factor of a recent Hessian; all zero before the first
    hessian: Floats
    logits: Floats
    trial: Floats  # the logits at the end of a step
    by_row: Floats  # room for a number for each row
    sums: Floats  # the gradient, lane by lane
    gradient: Floats
    move: Floats


def logistic_state(columns: Floats, response: Floats, weights: Floats) -> LogisticState:
    p, n = columns.shape
    whole, rest = divmod(n, TILE)
    tiles = padded_zeros(whole + bool(rest), p, TILE)
    tiles[:whole] = columns[:, : n - rest].reshape(p, whole, TILE).swapaxes(0, 1)
    tiles[whole:, :, :rest] = columns[:, n - rest :]
    by_row = padded_zeros(5, len(tiles) * TILE)
    by_row[0, :n], by_row[1, :n] = response, weights
    return LogisticState(
        tiles=tiles,
        response=by_row[0],
        weights=by_row[1],
        coefficients=np.zeros(p),
        probabilities=padded_zeros(len(tiles) * TILE),
        factor=np.zeros((p, p)),
        hessian=np.zeros((p + 1, p + 1)),
        logits=by_row[2],
        trial=by_row[3],
        by_row=by_row[4],
        sums=padded_zeros(p, WIDTH),
        gradient=np.zeros(p),
        move=np.zeros(p),
    )


def fit_logistic(
    design: Floats, response: Floats, weights: Floats | None = None, start: Floats | None = None
) -> LogisticFit:
    """Maximise the (weighted) likelihood. `design` includes the intercept.

    Under separation the fit stops once the separated probabilities are within about 1e-15 of
    0 or 1, and counts as converged: callers judge separation from the probabilities.
    """
    weights = np.ones(len(design)) if weights is None else np.array(weights, dtype=float)
    state = logistic_state(design.T, response, weights / weights.mean())
    if start is not None:
        state.coefficients[:] = start
    converged = refit(state, _FULL_PRECISION)
    return LogisticFit(state.coefficients, state.probabilities[: len(design)], converged)


@kernel
def refit(state: LogisticState, tolerance: float) -> bool:
    """Newton's method, forming a new Hessian only when the old one stops paying."""
    for i in range(len(state.logits)):
        state.logits[i] = 0.0
    _try_step(state, state.coefficients, 1.0)
    previous = np.inf
    for _ in range(_MAX_STEPS):
        for i in range(len(state.logits)):
            state.logits[i] = state.trial[i]
        is_new = state.factor[0, 0] == 0.0
        decrement = np.inf if is_new else _newton_move(state)
        if is_new or (decrement > tolerance and decrement > 0.04 * previous):
            _factor_hessian(state)
            decrement = _newton_move(state)
        if decrement <= tolerance:
            return True
        previous = decrement
        _advance(state, decrement)
    return False


@in_place
def _try_step(state: LogisticState, move: Floats, length: float) -> float:
    """trial = logits + length X move, p = expit(trial), and gradient = X' w (y - p).

    A tile of X stays in the processor's cache for both products. Returns |X move|^2.
    """
    squares = 0.0
    for first in range(0, len(state.logits), TILE):
        tile = state.tiles[first // TILE]
        squares += _move_logits(tile, move, length, state.logits, state.trial, first)
        _set_residuals(state, np.uint64(first))
        _add_gradient(tile, state.by_row, state.sums, state.gradient, first)
    return squares


@in_place
def _move_logits(
    tile: Floats, move: Floats, length: float, logits: Floats, trial: Floats, first: int
) -> float:
    squares = repeated(0.0)
    for row in range(0, TILE, 2 * WIDTH):
        one = other = repeated(0.0)
        for j in range(len(move)):
            one += move[j] * load(tile, (j, row))
            other += move[j] * load(tile, (j, row + WIDTH))
        i = first + row
        store(trial, (i,), load(logits, (i,)) + length * one)
        store(trial, (i + WIDTH,), load(logits, (i + WIDTH,)) + length * other)
        squares += one * one + other * other
    return total(squares)


@in_place
def _set_residuals(state: LogisticState, first: np.uint64) -> None:
    """`first` is unsigned, so that the loops vectorise."""
    trial, probabilities, end = state.trial, state.probabilities, first + np.uint64(TILE)
    for i in range(first, end):
        odds = exp_nonpositive(-abs(trial[i]))
        probabilities[i] = (1.0 if trial[i] > 0.0 else odds) / (1.0 + odds)
    for i in range(first, end):
        state.by_row[i] = state.weights[i] * (state.response[i] - probabilities[i])


@in_place
def _add_gradient(
    tile: Floats, residuals: Floats, sums: Floats, gradient: Floats, first: int
) -> None:
    a, b = load(residuals, (first,)), load(residuals, (first + WIDTH,))
    c, d = load(residuals, (first + 2 * WIDTH,)), load(residuals, (first + 3 * WIDTH,))
    for j in range(len(tile)):
        lanes = load(sums, (j, 0)) if first else repeated(0.0)
        lanes += a * load(tile, (j, 0)) + b * load(tile, (j, WIDTH))
        lanes += c * load(tile, (j, 2 * WIDTH)) + d * load(tile, (j, 3 * WIDTH))
        store(sums, (j, 0), lanes)
        if first + TILE == len(residuals):
            gradient[j] = total(lanes)


@in_place
def _newton_move(state: LogisticState) -> float:
    """move = inv(H) gradient. Returns the decrement, gradient' move."""
    move, p = state.move, len(state.move)
    for j in range(p):
        move[j] = state.gradient[j]
    solve_lower(state.factor, move, p)
    solve_upper(state.factor, move, p)
    return _slope(state)


@in_place
def _slope(state: LogisticState) -> float:
    slope = 0.0
    for j in range(len(state.move)):
        slope += state.gradient[j] * state.move[j]
    return slope


@in_place
def _advance(state: LogisticState, slope: float) -> None:
    """Take the move, and back off while the likelihood is falling steeply at its end."""
    length, is_limited = 1.0, False
    for _ in range(40):
        tried = length
        squares = _try_step(state, state.move, length)
        if not is_limited and squares > _MAX_LOGIT_MOVE**2:
            length, is_limited = _MAX_LOGIT_MOVE / _largest_move(state), True
        if length == tried:
            if _slope(state) >= -0.5 * slope:
                break
            length /= 2.0
    for j in range(len(state.move)):
        state.coefficients[j] += tried * state.move[j]


@in_place
def _largest_move(state: LogisticState) -> float:
    """A row that is already fitted well may run on in the right direction."""
    largest = _MAX_LOGIT_MOVE
    for i in range(len(state.logits)):
        move = state.trial[i] - state.logits[i]
        excess = abs(move) - abs(state.logits[i])
        if (move > 0.0) != (state.response[i] > 0.5) and excess > largest:
            largest = excess
    return largest


@in_place
def _factor_hessian(state: LogisticState) -> None:
    """Factor H = X' diag(w p (1 - p)) X, freezing any column that repeats earlier ones."""
    hessian, probabilities, p = state.hessian, state.probabilities, len(state.move)
    for i in range(len(probabilities)):
        state.by_row[i] = state.weights[i] * probabilities[i] * (1.0 - probabilities[i])
    _set_hessian(state.tiles, state.by_row, hessian)
    while True:
        for j in range(p):
            for k in range(j + 1):
                state.factor[j, k] = hessian[j, k]
        aliased = cholesky(state.factor, p, _ALIASED)
        if aliased < 0:
            return
        for k in range(p):
            hessian[aliased, k] = hessian[k, aliased] = 0.0
        hessian[aliased, aliased] = 1e300  # so that no move changes it


@in_place
def _set_hessian(tiles: Floats, curvatures: Floats, hessian: Floats) -> None:
    """The lower triangle, two rows by two columns at a time: `hessian` has one of each to spare."""
    count, p, _ = tiles.shape
    for first in range(0, count, _TILES_IN_CACHE):
        end = count if count < first + _TILES_IN_CACHE else first + _TILES_IN_CACHE
        for j in range(0, p, 2):
            for k in range(0, j + 1, 2):
                next_j, next_k = j + (j + 1 < p), k + (k + 1 < p)
                a = b = c = d = repeated(0.0)
                for row in range(first * TILE, end * TILE, WIDTH):
                    t, i = row // TILE, row % TILE
                    upper = load(curvatures, (row,)) * load(tiles, (t, j, i))
                    lower = load(curvatures, (row,)) * load(tiles, (t, next_j, i))
                    left, right = load(tiles, (t, k, i)), load(tiles, (t, next_k, i))
                    a, b = a + upper * left, b + upper * right
                    c, d = c + lower * left, d + lower * right
                for place, lanes in enumerate((a, b, c, d)):
                    entry = j + (place >> 1), k + (place & 1)
                    hessian[entry] = total(lanes) + (hessian[entry] if first else 0.0)
