"""The pairs and the prior, joined into a PyMC model with its steps."""

import numpy as np
import pymc as pm
import xarray as xr
from numpy.random import Generator

from lcgl.mcmc.draws import Values
from lcgl.mcmc.gibbs import GibbsStep, value_names
from lcgl.mcmc.sampler import Sampler
from lcgl.mcmc.sampling import sample
from lcgl.mcmc.schedule import Schedule
from lcgl.sensitivity.model import declare
from lcgl.sensitivity.specification import Specification
from lcgl.sensitivity.steps import SweepStep, block_steps, parameters_at


class SensitivitySampler(Sampler):
    def __init__(self, specification: Specification) -> None:
        self.specification = specification
        self.stack, self.prior = specification.stack, specification.prior

    def declare(self) -> pm.Model:
        return declare(self.stack, self.prior)

    def block_steps(self) -> list[GibbsStep]:
        return block_steps(self.model, self.stack, self.prior)

    def fused_step(self, thin: int) -> GibbsStep:
        return SweepStep(self.model, self.stack, self.prior, thin)

    def sample(
        self, schedule: Schedule, rng: Generator, starts: list[Values] | None = None
    ) -> xr.DataTree:
        """The hidden differences stay out of the trace: a sweep begins by drawing them afresh."""
        model, keys = self.model, value_names(self.model)
        starts = starts or [self._dispersed_start(rng) for _ in range(schedule.chains)]
        example = {keys[name]: np.zeros_like(value) for name, value in starts[0].items()}
        steps = self.steps(fused=True, thin=schedule.thin)
        return sample(
            model, steps, lambda x: parameters_at(x, keys), example, schedule, rng, starts
        )

    def _dispersed_start(self, rng: Generator) -> Values:
        stack, prior = self.stack, self.prior
        shape = (stack.imputations,) * (stack.imputations > 1)
        normals = {
            "tau": (stack.differences.mean(), stack.differences.std() or prior.tau_sd),
            "gamma": (prior.gamma_mean, prior.gamma_sd),
            "lambda": (prior.lambda_mean, prior.lambda_sd),
        }
        start = {name: np.array(rng.normal(*x, shape)) for name, x in normals.items() if x[1]}
        return start | {"noise_variance": np.full(shape, np.mean(stack.differences**2))}
