"""The generative form of the bound, as a PyMC model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lcgl.numerics.compiled import Bools, Floats, Ints
from lcgl.sensitivity.bounds import Pairs
from lcgl.sensitivity.kernels import Prior


@dataclass(frozen=True)
class Stack:
    """The pairs of every imputation, end to end. Each imputation has parameters of its own."""

    differences: Floats  # treated minus control
    missing: Bools
    starts: Ints
    signs: Floats  # V: +1 where the treated unit is called the first

    @classmethod
    def of(cls, designs: Sequence[Pairs]) -> Self:
        differences, missing = map(np.concatenate, zip(*designs, strict=True))
        starts = np.cumsum([0, *(len(pairs.missing) for pairs in designs)])
        # The model is the same whichever unit is called the first, so they take turns.
        return cls(differences, missing, starts, np.resize([1.0, -1.0], len(missing)))

    @property
    def imputations(self) -> int:
        return len(self.starts) - 1

    @property
    def imputation_of_pair(self) -> Ints:
        return np.repeat(np.arange(self.imputations), np.diff(self.starts))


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

    with pm.Model(coords=coords) as model:
        gamma = chosen("gamma", prior.gamma_mean, prior.gamma_sd)
        lambda_ = chosen("lambda", prior.lambda_mean, prior.lambda_sd)
        tau = pm.Normal("tau", 0.0, np.float64(prior.tau_sd), **each)
        variance = pm.InverseGamma(
            "noise_variance", np.float64(prior.noise_shape), np.float64(prior.noise_rate), **each
        )
        chances = np.array([prior.unequal / 2, 1 - prior.unequal, prior.unequal / 2])
        code = pm.Categorical("w_code", chances, dims="incomplete_pair")
        w = pt.zeros(len(stack.missing))[gaps].set(code - 1)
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
