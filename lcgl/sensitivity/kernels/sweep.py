"""The conditionals of the sensitivity model, for one imputation's pairs.

They are written in u = V w, the treated unit's hidden value less its control's, and in
d = V D, the treated-minus-control outcome: d = tau + lambda u + noise. A hidden value lies on a
grid of K points, so u has 2K - 1 values, numbered from the lowest.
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
_NEGLIGIBLE = 1e-80  # far below the least chance of any u


class Prior(NamedTuple):
    """A standard deviation of 0 fixes gamma or lambda at its mean.

    The fields are keys in saved files. Format 1 lacks the last three, whose defaults are its model.
    """

    gamma_mean: float
    gamma_sd: float
    lambda_mean: float
    lambda_sd: float
    unequal: float  # P(w != 0) in a pair that lacks the covariate; 0 leaves that to `shares`
    tau_sd: float
    noise_shape: float
    noise_rate: float
    shares: Floats = np.array([0.5, 0.5])  # f: the covariate's distribution in controls, all > 0
    spacing: float = 1.0  # of f's grid
    explained: float = 0.0  # the share of pairs that their match makes equal in the covariate


@kernel
def hidden_values(prior: Prior) -> Floats:
    """The values that u, or w, can take."""
    return np.arange(1.0 - len(prior.shares), len(prior.shares)).astype(np.float64) * prior.spacing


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
        densities = np.empty((len(gaps), 2 * len(prior.shares) - 1))
        for _ in range(sweeps):
            if blocks & (GAMMA | HIDDEN):
                set_densities(d, gaps, theta, prior.spacing, densities)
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
def set_densities(d: Floats, gaps: Ints, theta: Floats, spacing: float, out: Floats) -> None:
    """N(d | tau + lambda u, variance) for every u, relative to each pair's largest.

    At u = k spacing it is exp(pull k - cost k^2). The ratio of neighbours shrinks by a constant
    factor, so a pair needs two exponentials, whatever the size of the grid.
    """
    middle, step = out.shape[1] // 2, theta[_LAMBDA] * spacing
    cost = 0.5 * step**2 / theta[_VARIANCE]
    shrinkage = np.exp(-2 * cost)
    out[:] = 0.0
    for i, pair in enumerate(gaps):
        pull = step * (d[pair] - theta[_TAU]) / theta[_VARIANCE]
        peak = int(np.rint(min(max(pull / (2 * cost), -middle), middle))) if cost > 0 else 0
        out[i, middle + peak] = 1.0
        for side in (-1, 1):
            density, ratio = 1.0, np.exp(side * (pull - 2 * cost * peak) - cost)
            for away in range(1, middle - side * peak + 1):
                density, ratio = density * ratio, ratio * shrinkage
                if density < _NEGLIGIBLE:
                    break
                out[i, middle + peak + side * away] = density


@kernel
def hidden_chances(gamma: float, prior: Prior) -> Floats:
    """P(u | V): the control's value comes from f, and the treated unit's from f(z) exp(gamma z)."""
    shares, middle = prior.shares, len(prior.shares) - 1
    exponents = gamma * prior.spacing * np.arange(len(shares))
    tilted = shares * np.exp(exponents - exponents.max())
    chances = np.zeros(2 * middle + 1)
    for treated in range(len(shares)):
        for control in range(len(shares)):
            chances[middle + treated - control] += tilted[treated] * shares[control]
    equal = prior.explained
    if prior.unequal > 0:
        chances[middle], equal = 0.0, 1.0 - prior.unequal
    chances *= (1.0 - equal) / chances.sum()
    chances[middle] += equal
    return chances


@kernel
def log_likelihood(densities: Floats, chances: Floats) -> float:
    """With the hidden values summed out, up to a constant."""
    total = 0.0
    for i in range(len(densities)):
        total += np.log(_mixed(densities[i], chances))
    return total


@kernel
def _mixed(densities: Floats, chances: Floats) -> float:
    total = 0.0
    for k in range(len(chances)):
        total += chances[k] * densities[k]
    return total


@kernel
def _mirror(densities: Floats, prior: Prior, theta: Floats, rng: Generator) -> None:
    """A Metropolis move to -lambda, and to -gamma if that is free, with u summed out.

    Changing both signs leaves the likelihood nearly as it is, so without this a chain would stay
    in one of two modes.
    """
    gamma = theta[_GAMMA]
    proposal = -gamma if prior.gamma_sd > 0 else gamma
    log_ratio = -2 * theta[_LAMBDA] * prior.lambda_mean / prior.lambda_sd**2
    if prior.gamma_sd > 0:
        log_ratio -= 2 * gamma * prior.gamma_mean / prior.gamma_sd**2
    log_ratio += log_likelihood(densities, hidden_chances(proposal, prior)[::-1].copy())
    log_ratio -= log_likelihood(densities, hidden_chances(gamma, prior))
    if log_ratio > -rng.standard_exponential():
        theta[_LAMBDA], theta[_GAMMA] = -theta[_LAMBDA], proposal
        for row in densities:
            for k in range(len(row) // 2):
                row[k], row[-1 - k] = row[-1 - k], row[k]


@kernel
def _draw_gamma(densities: Floats, prior: Prior, gamma: float, rng: Generator) -> float:
    """Elliptical slice sampling: exact under a normal prior, and with nothing to tune."""
    level = log_likelihood(densities, hidden_chances(gamma, prior)) - rng.standard_exponential()
    offset, other = gamma - prior.gamma_mean, prior.gamma_sd * rng.standard_normal()
    angle = 2 * np.pi * rng.random()
    low, high = angle - 2 * np.pi, angle
    while high - low > 1e-12:
        proposal = prior.gamma_mean + offset * np.cos(angle) + other * np.sin(angle)
        if log_likelihood(densities, hidden_chances(proposal, prior)) > level:
            return proposal
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * rng.random()
    return gamma


@kernel
def _draw_hidden(
    densities: Floats, gaps: Ints, prior: Prior, gamma: float, u: Floats, rng: Generator
) -> None:
    chances, values = hidden_chances(gamma, prior), hidden_values(prior)
    for i, pair in enumerate(gaps):
        target = rng.random() * _mixed(densities[i], chances)
        for k in range(len(chances)):
            if densities[i, k] > 0:  # rounding must not carry the draw to an impossible value
                u[pair], target = values[k], target - chances[k] * densities[i, k]
                if target < 0:
                    break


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
