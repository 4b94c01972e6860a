"""The conditionals of the sensitivity model, for one imputation's pairs.

They are written in u = V w, the treated unit's hidden value less its control's, and in
d = V D, the treated-minus-control outcome: d = tau + lambda u + noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lcgl.numerics.compiled import Bools, Floats, Ints, kernel

# The blocks, as bits. Drawing gamma sums the hidden values out, so it redraws them too.
GAMMA, HIDDEN, COEFFICIENTS, NOISE, MIRROR = 1, 2, 4, 8, 16
EVERY_BLOCK = GAMMA | HIDDEN | COEFFICIENTS | NOISE | MIRROR
PARAMETERS = ("tau", "lambda", "gamma", "noise_variance")
_TAU, _LAMBDA, _GAMMA, _VARIANCE = range(4)


class Prior(NamedTuple):
    """A standard deviation of 0 fixes gamma or lambda at its mean."""

    gamma_mean: float
    gamma_sd: float
    lambda_mean: float
    lambda_sd: float
    unequal: float  # P(w != 0) in a pair that lacks the covariate
    tau_sd: float
    noise_shape: float
    noise_rate: float


@kernel
def sweep(
    differences: Floats,
    missing: Bools,
    starts: Ints,
    prior: Prior,
    hidden: Floats,
    parameters: Floats,
    blocks: int,
    sweeps: int,
    rng: Generator,
) -> None:
    """Update `hidden` (u, by pair) and `parameters` (imputations x PARAMETERS) in place."""
    for k, theta in enumerate(parameters):
        d, u = differences[starts[k] : starts[k + 1]], hidden[starts[k] : starts[k + 1]]
        gaps = np.flatnonzero(missing[starts[k] : starts[k + 1]])
        densities = np.empty((len(gaps), 3))
        for _ in range(sweeps):
            if blocks & (GAMMA | HIDDEN):
                set_densities(d, gaps, theta, densities)
                if blocks & MIRROR and prior.lambda_sd > 0 and rng.random() < 0.5:
                    _mirror(densities, prior, theta, rng)
                if blocks & GAMMA and prior.gamma_sd > 0:
                    theta[_GAMMA] = _draw_gamma(densities, prior, theta[_GAMMA], rng)
                _draw_hidden(densities, gaps, prior, theta[_GAMMA], u, rng)
            if blocks & COEFFICIENTS:
                _draw_coefficients(d, u, prior, theta, rng)
            if blocks & NOISE:
                shape, rate = noise_conditional(d, u, prior, theta)
                theta[_VARIANCE] = rate / rng.standard_gamma(shape)


@kernel
def set_densities(d: Floats, gaps: Ints, theta: Floats, out: Floats) -> None:
    """N(d | tau + lambda u, variance) for u = -1, 0, 1, relative to each pair's largest."""
    slope = theta[_LAMBDA] / theta[_VARIANCE]
    for i, pair in enumerate(gaps):
        pull, cost = slope * (d[pair] - theta[_TAU]), 0.5 * slope * theta[_LAMBDA]
        largest = max(abs(pull) - cost, 0.0)
        out[i, 0], out[i, 2] = np.exp(-pull - cost - largest), np.exp(pull - cost - largest)
        out[i, 1] = np.exp(-largest)


@kernel
def hidden_chances(gamma: float, unequal: float) -> tuple[float, float, float]:
    """P(u = -1, 0, 1 | V): the unit with the higher value is treated with chance expit(gamma)."""
    return unequal / (1.0 + np.exp(gamma)), 1.0 - unequal, unequal / (1.0 + np.exp(-gamma))


@kernel
def gamma_log_likelihood(densities: Floats, gamma: float, unequal: float) -> float:
    """With the hidden values summed out, up to a constant."""
    below, same, above = hidden_chances(gamma, unequal)
    total = 0.0
    for i in range(len(densities)):
        total += np.log(below * densities[i, 0] + same * densities[i, 1] + above * densities[i, 2])
    return total


@kernel
def _mirror(densities: Floats, prior: Prior, theta: Floats, rng: Generator) -> None:
    """A Metropolis move to -lambda, and to -gamma if that is free, with u summed out.

    Changing both signs leaves the likelihood as it is, so without this a chain would stay in one
    of two modes.
    """
    gamma = theta[_GAMMA]
    log_ratio = -2 * theta[_LAMBDA] * prior.lambda_mean / prior.lambda_sd**2
    if prior.gamma_sd > 0:
        log_ratio -= 2 * gamma * prior.gamma_mean / prior.gamma_sd**2
    else:
        log_ratio += gamma_log_likelihood(densities, -gamma, prior.unequal)
        log_ratio -= gamma_log_likelihood(densities, gamma, prior.unequal)
    if log_ratio > -rng.standard_exponential():
        theta[_LAMBDA], theta[_GAMMA] = -theta[_LAMBDA], -gamma if prior.gamma_sd > 0 else gamma
        for i in range(len(densities)):
            densities[i, 0], densities[i, 2] = densities[i, 2], densities[i, 0]


@kernel
def _draw_gamma(densities: Floats, prior: Prior, gamma: float, rng: Generator) -> float:
    """Elliptical slice sampling: exact under a normal prior, and with nothing to tune."""
    level = gamma_log_likelihood(densities, gamma, prior.unequal) - rng.standard_exponential()
    offset, other = gamma - prior.gamma_mean, prior.gamma_sd * rng.standard_normal()
    angle = 2 * np.pi * rng.random()
    low, high = angle - 2 * np.pi, angle
    while high - low > 1e-12:
        proposal = prior.gamma_mean + offset * np.cos(angle) + other * np.sin(angle)
        if gamma_log_likelihood(densities, proposal, prior.unequal) > level:
            return proposal
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * rng.random()
    return gamma


@kernel
def _draw_hidden(
    densities: Floats, gaps: Ints, prior: Prior, gamma: float, u: Floats, rng: Generator
) -> None:
    below, same, above = hidden_chances(gamma, prior.unequal)
    for i, pair in enumerate(gaps):
        first = below * densities[i, 0]
        second = first + same * densities[i, 1]
        target = rng.random() * (second + above * densities[i, 2])
        u[pair] = -1.0 + (target >= first) + (target >= second)


@kernel
def _draw_coefficients(d: Floats, u: Floats, prior: Prior, theta: Floats, rng: Generator) -> None:
    """The normal regression of d on (1, u): lambda with tau integrated out, and then tau."""
    precision = 1.0 / theta[_VARIANCE]
    of_tau, cross = len(d) * precision + prior.tau_sd**-2, u.sum() * precision
    pull_of_tau = d.sum() * precision
    if prior.lambda_sd > 0:
        of_lambda = np.dot(u, u) * precision + prior.lambda_sd**-2 - cross**2 / of_tau
        pull = np.dot(u, d) * precision + prior.lambda_mean / prior.lambda_sd**2
        pull -= cross * pull_of_tau / of_tau
        theta[_LAMBDA] = pull / of_lambda + rng.standard_normal() / np.sqrt(of_lambda)
    mean = (pull_of_tau - cross * theta[_LAMBDA]) / of_tau
    theta[_TAU] = mean + rng.standard_normal() / np.sqrt(of_tau)


@kernel
def noise_conditional(d: Floats, u: Floats, prior: Prior, theta: Floats) -> tuple[float, float]:
    """The variance is inverse gamma, with this shape and rate."""
    squares = 0.0
    for pair in range(len(d)):
        squares += (d[pair] - theta[_TAU] - theta[_LAMBDA] * u[pair]) ** 2
    return prior.noise_shape + len(d) / 2, prior.noise_rate + squares / 2
