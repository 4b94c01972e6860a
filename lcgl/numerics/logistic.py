"""Unpenalised logistic regression, compiled so that it can be refitted after every sweep."""

from typing import NamedTuple

import numpy as np

from lcgl.numerics.compiled import Floats, kernel
from lcgl.numerics.exponential import exp_nonpositive
from lcgl.numerics.linalg import cholesky, solve_lower, solve_upper

_MAX_STEPS = 200
_MAX_LOGIT_MOVE = 6.0
_ALIASED = 1e-13
_BLOCK = 512
# Half the root of Newton's decrement bounds what is left of the error in any probability.
_FULL_PRECISION = 1e-15


class LogisticFit(NamedTuple):
    """`coefficients` of a column that repeats earlier ones stay at their start, 0 by default."""

    coefficients: Floats
    probabilities: Floats
    converged: bool


class LogisticState(NamedTuple):
    """A fit in progress. Kept between refits, it gives the next its start and its Hessian."""

    columns: Floats  # the design, transposed
    response: Floats
    weights: Floats
    coefficients: Floats
    probabilities: Floats
    factor: Floats  # Cholesky factor of a recent Hessian; all zero before the first
    logits: Floats
    residuals: Floats
    logit_move: Floats
    gradient: Floats
    move: Floats


def logistic_state(columns: Floats, response: Floats, weights: Floats) -> LogisticState:
    p, n = columns.shape
    by_row = [np.zeros(n) for _ in range(4)]
    return LogisticState(
        columns=columns,
        response=response,
        weights=weights,
        coefficients=np.zeros(p),
        probabilities=by_row[0],
        factor=np.zeros((p, p)),
        logits=by_row[1],
        residuals=by_row[2],
        logit_move=by_row[3],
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
    state = logistic_state(
        np.array(design.T, dtype=float, order="C"),
        np.array(response, dtype=float),
        weights / weights.mean(),
    )
    if start is not None:
        state.coefficients[:] = start
    converged = refit(state, _FULL_PRECISION)
    return LogisticFit(state.coefficients, state.probabilities, converged)


@kernel
def refit(state: LogisticState, tolerance: float) -> bool:
    """Newton's method, forming a new Hessian only when the old one stops paying."""
    np.dot(state.coefficients, state.columns, state.logits)
    _update_gradient(state)
    if state.factor[0, 0] == 0.0:
        _factor_hessian(state)
    previous = np.inf
    for _ in range(_MAX_STEPS):
        decrement = _newton_move(state)
        if decrement > tolerance and decrement > 0.04 * previous:
            _factor_hessian(state)
            decrement = _newton_move(state)
        if decrement <= tolerance:
            return True
        previous = decrement
        _advance(state, decrement)
    return False


@kernel
def _update_gradient(state: LogisticState) -> None:
    """p = expit(logit), and gradient = X' w (y - p)."""
    logits, probabilities, residuals = state.logits, state.probabilities, state.residuals
    response, weights = state.response, state.weights
    for i in range(len(logits)):
        odds = exp_nonpositive(-abs(logits[i]))
        probabilities[i] = (1.0 if logits[i] > 0.0 else odds) / (1.0 + odds)
    for i in range(len(logits)):
        residuals[i] = weights[i] * (response[i] - probabilities[i])
    np.dot(state.columns, residuals, state.gradient)


@kernel
def _newton_move(state: LogisticState) -> float:
    """move = inv(H) gradient. Returns the decrement, gradient' move."""
    move, p = state.move, len(state.move)
    for j in range(p):
        move[j] = state.gradient[j]
    solve_lower(state.factor, move, p)
    solve_upper(state.factor, move, p)
    return np.dot(state.gradient, move)


@kernel
def _advance(state: LogisticState, slope: float) -> None:
    """Take the move, and back off while the likelihood is falling steeply at its end."""
    logits, logit_move = state.logits, state.logit_move
    np.dot(state.move, state.columns, logit_move)
    largest = _MAX_LOGIT_MOVE
    for i in range(len(logits) if np.dot(logit_move, logit_move) > largest**2 else 0):
        # A row that is already fitted well may run on in the right direction.
        if (logit_move[i] > 0.0) != (state.response[i] > 0.5):
            largest = max(largest, abs(logit_move[i]) - abs(logits[i]))
    length = change = _MAX_LOGIT_MOVE / largest
    for _ in range(40):
        for j in range(len(state.move)):
            state.coefficients[j] += change * state.move[j]
        for i in range(len(logits)):
            logits[i] += change * logit_move[i]
        _update_gradient(state)
        if np.dot(state.gradient, state.move) >= -0.5 * slope:
            return
        length /= 2.0
        change = -length


@kernel
def _factor_hessian(state: LogisticState) -> None:
    """Factor H = X' diag(w p (1 - p)) X, freezing any column that repeats earlier ones."""
    p, n = state.columns.shape
    hessian = np.zeros((p, p))
    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        root, scaled = np.empty(size), np.empty((p, size))
        for i in range(size):
            probability = state.probabilities[start + i]
            root[i] = np.sqrt(state.weights[start + i] * probability * (1.0 - probability))
        for j in range(p):
            column = state.columns[j, start : start + size]
            for i in range(size):
                scaled[j, i] = root[i] * column[i]
        part = np.dot(scaled, scaled.T)
        for j in range(p):
            for k in range(p):
                hessian[j, k] += part[j, k]
    while True:
        for j in range(p):
            for k in range(p):
                state.factor[j, k] = hessian[j, k]
        aliased = cholesky(state.factor, p, _ALIASED)
        if aliased < 0:
            return
        for k in range(p):
            hessian[aliased, k] = hessian[k, aliased] = 0.0
        hessian[aliased, aliased] = 1e300  # so that no move changes it
