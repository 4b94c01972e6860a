"""What each model supplies for its posterior to be sampled, and the seeds of a run."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr
from numpy.random import Generator

from lcgl.data.notes import listed
from lcgl.display.progress import progress
from lcgl.errors import DataError, require_seed
from lcgl.mcmc.draws import Values, last_draws
from lcgl.mcmc.quiet import quiet_pymc
from lcgl.mcmc.schedule import Schedule, Seed

# PyMC is imported where it is used: a loaded fit needs none of it.
if TYPE_CHECKING:
    import pymc as pm

    from lcgl.mcmc.adapted import Gibbs
    from lcgl.mcmc.gibbs import GibbsStep


def refuse_added_terms(task: str, terms: Sequence[str]) -> None:
    """For a task that declares the model anew, and so would lose them."""
    if terms:
        raise DataError(
            f"{task} needs a new PyMC model, which would lack what you added to this one "
            f"({listed(terms)}). Use a model without additions."
        )


class Sampler(ABC):
    """A model's data and priors, joined into a PyMC model with its steps.

    A saved fit is extended from its seed, so each model keeps the streams that it was released
    with: that is all that `seed_bits` and `continuation` are for.
    """

    seed_bits: ClassVar[int] = 62

    @abstractmethod
    def declare(self) -> "pm.Model":
        """Return a new ``pm.Model(model=None)``, with any starts set as initial values."""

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
        """Run `steps`, fused, from dispersed starts unless some are given."""

    def resume(self, draw: Values, rng: Generator) -> Values:
        """A start from a stored draw, with whatever the trace leaves out drawn given it."""
        return draw

    def continuation(self, seed: int, draws: int) -> list[int]:
        """The seed of the run that follows the first `draws` draws."""
        return [seed, draws]

    @cached_property
    def model(self) -> "pm.Model":
        from pytensor import config

        from lcgl.mcmc.declared import seal
        from lcgl.mcmc.transplant import restore_additions

        # By default PyTensor walks the stack for every node, to say where it was made.
        with quiet_pymc(), config.change_flags(traceback__limit=0):
            model = seal(self.declare())
            if packed := vars(self).pop("_additions", None):
                restore_additions(model, packed)
        return model

    def __getstate__(self) -> dict[str, Any]:
        """A PyMC model does not pickle. It is declared again, and given the user's additions."""
        state = dict(vars(self))
        if (model := state.pop("model", None)) is not None:
            from lcgl.mcmc.transplant import packed_additions

            state["_additions"] = packed_additions(model)
        return state

    @property
    def added_terms(self) -> list[str]:
        """The names of the random variables and potentials that the user added to `model`."""
        if "model" not in vars(self) and not vars(self).get("_additions"):
            return []
        from lcgl.mcmc.declared import added, factors

        return [each.name for each in added(self.model, factors(self.model))]

    def _added_names(self) -> list[str]:
        from lcgl.mcmc.declared import added

        return [each.name for each in added(self.model, self.model.unobserved_RVs)]

    def steps(
        self, *, fused: bool, thin: int = 1, model: "pm.Model | None" = None
    ) -> "list[Gibbs]":
        """The steps for `model`, which is by default this sampler's own and may be a copy of it."""
        from lcgl.mcmc.adapted import Gibbs

        models = self.model, self.model if model is None else model
        with quiet_pymc():
            if fused:
                return [Gibbs(self.fused_step(thin), *models, self.block_steps, thin)]
            return [Gibbs(step, *models) for step in self.block_steps()]

    def new_seed(self, random_seed: Seed) -> int:
        """The one number from which a fit draws everything."""
        return int(np.random.default_rng(require_seed(random_seed)).integers(2**self.seed_bits))

    def run(self, schedule: Schedule, seed: int) -> xr.DataTree:
        with progress("Preparing", 0, schedule.progressbar):
            return self.sample(schedule, np.random.default_rng(seed))

    def run_on(
        self, earlier: xr.DataTree, schedule: Schedule, seed: int, random_seed: Seed = None
    ) -> xr.DataTree:
        """The draws that follow `earlier`: from the fit's `seed`, unless the user gives another."""
        before, now = earlier["posterior"].attrs.get("added_terms", []), self.added_terms
        if set(before) != set(now):
            raise DataError(
                f"These draws are of a model with {listed(before) or 'nothing'} added, which now "
                f"has {listed(now) or 'nothing'} added. Fit it again, or add the same terms to "
                "fit.model: a saved file does not keep them."
            )
        # Mixed with the length so far, so that no seed replays an earlier stretch of the run.
        length = earlier["posterior"].sizes["draw"]
        if random_seed is None:
            rng = np.random.default_rng(self.continuation(seed, length))
        else:
            rng = np.random.default_rng([self.new_seed(random_seed), length])
        others, last = self._added_names(), last_draws(earlier)  # a new warm-up starts the others
        own = ({name: x for name, x in each.items() if name not in others} for each in last)
        return self.sample(schedule, rng, [self.resume(each, rng) for each in own])
