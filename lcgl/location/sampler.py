"""A structure and a prior, joined into a PyMC model with its steps."""

from functools import cached_property

import numpy as np
import pymc as pm
import xarray as xr

from lcgl.location.chains.chain import Chain
from lcgl.location.chains.tracking import ScoreDesign, ScoreSum
from lcgl.location.kernels.arrays import Prior
from lcgl.location.kernels.sweep import EVERY_BLOCK, UNITS
from lcgl.location.model import declare, shaped_for
from lcgl.location.specification.observations import Completion
from lcgl.location.specification.structure import Structure
from lcgl.location.steps import BLOCK_STEPS, ChainAtPoint, ScoringSweepStep, SweepStep
from lcgl.location.variables import Values, Variables
from lcgl.mcmc.gibbs import GibbsStep, Point
from lcgl.mcmc.sampling import Schedule, Seed, sample

_REDRAW_ATTEMPTS = 100  # for classes that pass the restriction


class Sampler:
    """`start` is a valid value of everything latent; the model's initial point is built on it."""

    def __init__(self, structure: Structure, prior: Prior, start: Completion) -> None:
        self.structure, self.prior, self.start = structure, prior, start
        self.variables = Variables(structure, hierarchical=prior.hierarchical)

    @cached_property
    def _initial_values(self) -> Values:
        chain, rng = Chain(self.structure, self.prior), np.random.default_rng(0)
        chain.set_completion(self.start, rng)
        chain.run(rng, blocks=EVERY_BLOCK & ~UNITS)
        return self.variables.read(chain, self.variables.names)

    @cached_property
    def model(self) -> pm.Model:
        variables = self.variables
        start = {name: variables.natural(name, each) for name, each in self._initial_values.items()}
        return declare(variables, self.prior, start)

    def steps(self, *, fused: bool, thin: int = 1) -> list[GibbsStep]:
        shared = self._shared_chain()
        if fused:
            return [SweepStep(self.model, shared, thin)]
        wanted = (step for step in BLOCK_STEPS if self.variables.in_blocks(step.blocks))
        return [step(self.model, shared) for step in wanted]

    def sample(
        self,
        schedule: Schedule,
        random_seed: Seed,
        scores: ScoreDesign | None = None,
        initvals: list[Values] | None = None,
    ) -> xr.DataTree:
        shared = self._shared_chain()
        names = shared.point_names
        if scores is None:
            step = SweepStep(self.model, shared, schedule.thin)
        else:
            step = ScoringSweepStep(self.model, shared, schedule.thin, scores)
            # Compile here, once, rather than in every worker.
            ScoreSum(scores, shared.chain).run(np.random.default_rng(0), sweeps=0)

        def record(point: Point) -> Values:
            return self.variables.recorded({name: point[key] for name, key in names.items()})

        example = {names[name]: value for name, value in self._initial_values.items()}
        return sample(self.model, [step], record, example, schedule, random_seed, initvals)

    def resume_from(self, parameters: Values, rng: np.random.Generator) -> Values:
        """A start for `pm.sample`: these natural parameters, and latent values drawn given them."""
        variables, chain = self.variables, Chain(self.structure, self.prior)
        chain.set_completion(self.start, rng)
        variables.write_natural(chain, parameters)
        for _ in range(_REDRAW_ATTEMPTS):
            if not chain.run(rng, blocks=UNITS)[0]:
                break
        chain.redraw(rng)
        start = {name: parameters[name] for name in variables.parameter_names}
        start |= variables.read(chain, variables.in_blocks(UNITS))
        return {name: shaped_for(self.model[name], value) for name, value in start.items()}

    def _shared_chain(self) -> ChainAtPoint:
        return ChainAtPoint(self.model, self.variables, self.prior, self.start)
