"""The generative form of the bound, as a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lcgl.sensitivity.kernels.sweep import Prior
from lcgl.sensitivity.specification import Stack


def declare(stack: Stack, prior: Prior) -> pm.Model:
    gaps = np.flatnonzero(stack.missing)
    coords = {"pair": np.arange(len(stack.missing)), "incomplete_pair": gaps}
    each: dict[str, Any] = {}
    if stack.imputations > 1:
        coords["imputation"], each["dims"] = np.arange(1, stack.imputations + 1), "imputation"

    def by_pair(parameter: Any) -> Any:
        return parameter[stack.imputation_of_pair] if np.ndim(parameter) else parameter

    def chosen(name: str, mean: float, sd: float) -> Any:
        return pm.Normal(name, mean, sd, **each) if sd else np.float64(mean)

    with pm.Model(coords=coords, model=None) as model:
        gamma = chosen("gamma", prior.gamma_mean, prior.gamma_sd)
        lambda_ = chosen("lambda", prior.lambda_mean, prior.lambda_sd)
        tau = pm.Normal("tau", 0.0, np.float64(prior.tau_sd), **each)
        variance = pm.InverseGamma(
            "noise_variance", np.float64(prior.noise_shape), np.float64(prior.noise_rate), **each
        )
        chances = _chances_of_w(pt.as_tensor(gamma), prior)
        if chances.ndim > 1:
            chances = chances[stack.imputation_of_pair[gaps]]
        code = pm.Categorical("w_code", chances, dims="incomplete_pair")
        w = pt.zeros(len(stack.missing))[gaps].set(
            (code - (len(prior.shares) - 1)) * np.float64(prior.spacing)
        )
        first_treated = pm.Bernoulli(
            "first_treated",
            logit_p=by_pair(gamma) * w,
            observed=(stack.signs > 0).astype(int),
            dims="pair",
        )
        pm.Normal(
            "difference",
            by_pair(tau) * (2 * first_treated - 1) + by_pair(lambda_) * w,
            pt.sqrt(by_pair(variance)),
            observed=stack.signs * stack.differences,
            dims="pair",
        )
    return model


def _chances_of_w(gamma: Any, prior: Prior) -> Any:
    """The pair's values have the prior f(z1) f(z2) (exp(gamma z1) + exp(gamma z2)); w = z1 - z2."""
    size = len(prior.shares)
    tilts = pt.special.softmax(gamma[..., None] * (prior.spacing * np.arange(size)), axis=-1)
    by_first = np.zeros((size, 2 * size - 1))  # f(z1) f(z2), by z1 and w
    for first, share in enumerate(prior.shares):
        by_first[first, first : first + size] = share * prior.shares[::-1]
    weights = tilts @ (by_first + by_first[:, ::-1])
    is_zero, equal = np.arange(2 * size - 1) == size - 1, prior.explained
    if prior.unequal:
        weights, equal = weights * ~is_zero, 1 - prior.unequal
    return weights / weights.sum(axis=-1, keepdims=True) * np.float64(1 - equal) + equal * is_zero
