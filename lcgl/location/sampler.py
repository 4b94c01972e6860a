"""A structure and a prior, joined into a PyMC model with its steps."""

import copy
from functools import cached_property
from typing import Self

import numpy as np
import pymc as pm
import xarray as xr
from numpy.random import Generator

from lcgl.location.chains.chain import Chain
from lcgl.location.chains.starts import one_class_pilot
from lcgl.location.chains.tracking import ScoreDesign, ScoreSum
from lcgl.location.kernels.arrays import Prior
from lcgl.location.kernels.sweep import EVERY_BLOCK, UNITS
from lcgl.location.model import declare, shaped_for
from lcgl.location.specification.observations import Completion
from lcgl.location.specification.structure import Structure
from lcgl.location.steps import BLOCK_STEPS, ChainAtPoint, ScoringSweepStep, SweepStep
from lcgl.location.variables import Values, Variables
from lcgl.mcmc.gibbs import GibbsStep, Point, value_names
from lcgl.mcmc.sampler import Sampler
from lcgl.mcmc.sampling import sample
from lcgl.mcmc.schedule import Schedule

_REDRAW_ATTEMPTS = 100  # for classes that pass the restriction


class MixtureSampler(Sampler):
    """`start` is a valid value of everything latent; the model's initial point is built on it."""

    def __init__(self, structure: Structure, prior: Prior, start: Completion | None = None) -> None:
        self.structure, self.prior = structure, prior
        self.variables = Variables(structure, hierarchical=prior.hierarchical)
        self.scores: ScoreDesign | None = None
        if start is not None:
            self.start = start

    @cached_property
    def start(self) -> Completion:
        """A loaded fit needs no pilot until it is extended."""
        return one_class_pilot(self.structure).completion

    def tracking(self, scores: ScoreDesign | None) -> Self:
        """The same sampler, which also averages the propensity scores of this design."""
        other = copy.copy(self)
        other.model, other.scores = self.model, scores
        return other

    @cached_property
    def _initial_values(self) -> Values:
        chain, rng = Chain(self.structure, self.prior), np.random.default_rng(0)
        chain.set_completion(self.start, rng)
        chain.run(rng, blocks=EVERY_BLOCK & ~UNITS)
        return self.variables.read(chain, self.variables.names)

    def declare(self) -> pm.Model:
        variables = self.variables
        start = {name: variables.natural(name, each) for name, each in self._initial_values.items()}
        return declare(variables, self.prior, start)

    def block_steps(self) -> list[GibbsStep]:
        shared = self._shared_chain()
        wanted = (step for step in BLOCK_STEPS if self.variables.in_blocks(step.blocks))
        return [step(self.model, shared) for step in wanted]

    def fused_step(self, thin: int) -> GibbsStep:
        shared = self._shared_chain()
        if self.scores is None:
            return SweepStep(self.model, shared, thin)
        # Compile here, once, rather than in every worker.
        ScoreSum(self.scores, shared.chain).run(np.random.default_rng(0), sweeps=0)
        return ScoringSweepStep(self.model, shared, thin, self.scores)

    def sample(
        self, schedule: Schedule, rng: Generator, starts: list[Values] | None = None
    ) -> xr.DataTree:
        steps, names = self.steps(fused=True, thin=schedule.thin), value_names(self.model)

        def record(point: Point) -> Values:
            return self.variables.recorded({name: point[key] for name, key in names.items()})

        example = {names[name]: value for name, value in self._initial_values.items()}
        return sample(self.model, steps, record, example, schedule, rng, starts)

    def continuation(self, seed: int, draws: int) -> list[int]:
        return [seed, 0, draws]

    def resume(self, draw: Values, rng: Generator) -> Values:
        """A start for `pm.sample`: these natural parameters, and latent values drawn given them."""
        variables, chain = self.variables, Chain(self.structure, self.prior)
        chain.set_completion(self.start, rng)
        variables.write_natural(chain, draw)
        for _ in range(_REDRAW_ATTEMPTS):
            if not chain.run(rng, blocks=UNITS)[0]:
                break
        chain.redraw(rng)
        start = {name: draw[name] for name in variables.parameter_names}
        start |= variables.read(chain, variables.in_blocks(UNITS))
        return {name: shaped_for(self.model[name], value) for name, value in start.items()}

    def _shared_chain(self) -> ChainAtPoint:
        return ChainAtPoint(self.model, self.variables, self.prior, self.start)
