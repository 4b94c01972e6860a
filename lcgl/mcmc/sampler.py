"""What each model supplies for its posterior to be sampled, and the seeds of a run."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr
from numpy.random import Generator

from lcgl.errors import require_seed
from lcgl.mcmc.draws import Values, last_draws
from lcgl.mcmc.schedule import Schedule, Seed

if TYPE_CHECKING:
    import pymc as pm

    from lcgl.mcmc.gibbs import GibbsStep


class Sampler(ABC):
    """A model's data and priors, joined into a PyMC model with its steps.

    A saved fit is extended from its seed, so each model keeps the streams that it was released
    with: that is all that `seed_bits` and `continuation` are for.
    """

    seed_bits: ClassVar[int] = 62

    @abstractmethod
    def declare(self) -> "pm.Model":
        """Return a new PyMC model."""

    @abstractmethod
    def block_steps(self) -> list["GibbsStep"]:
        """A step for each block of variables."""

    @abstractmethod
    def fused_step(self, thin: int) -> "GibbsStep":
        """One step that runs every block, `thin` times a draw."""

    @abstractmethod
    def sample(
        self, schedule: Schedule, rng: Generator, starts: list[Values] | None = None
    ) -> xr.DataTree:
        """Run the fused step, from dispersed starts unless some are given."""

    def resume(self, draw: Values, rng: Generator) -> Values:
        """A start from a stored draw, with whatever the trace leaves out drawn given it."""
        return draw

    def continuation(self, seed: int, draws: int) -> list[int]:
        """The seed of the run that follows the first `draws` draws."""
        return [seed, draws]

    @cached_property
    def model(self) -> "pm.Model":
        return self.declare()

    def __getstate__(self) -> dict[str, Any]:
        """A PyMC model does not pickle, and is cheap to declare again."""
        return {name: value for name, value in vars(self).items() if name != "model"}

    def new_seed(self, random_seed: Seed) -> int:
        """The one number from which a fit draws everything."""
        return int(np.random.default_rng(require_seed(random_seed)).integers(2**self.seed_bits))

    def run(self, schedule: Schedule, seed: int) -> xr.DataTree:
        return self.sample(schedule, np.random.default_rng(seed))

    def run_on(
        self, earlier: xr.DataTree, schedule: Schedule, seed: int, random_seed: Seed = None
    ) -> xr.DataTree:
        """The draws that follow `earlier`: from the fit's `seed`, unless the user gives another."""
        # Mixed with the length so far, so that no seed replays an earlier stretch of the run.
        length = earlier["posterior"].sizes["draw"]
        if random_seed is None:
            rng = np.random.default_rng(self.continuation(seed, length))
        else:
            rng = np.random.default_rng([self.new_seed(random_seed), length])
        return self.sample(schedule, rng, [self.resume(each, rng) for each in last_draws(earlier)])
