"""The step that PyMC is given: lcgl's Gibbs steps, wherever they are right for the user's model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pymc as pm
from numpy.random import Generator
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable as Tensor

from lcgl.errors import DataError
from lcgl.mcmc.changes import changes
from lcgl.mcmc.forward import ForwardDraws
from lcgl.mcmc.gibbs import GibbsStep, Point, Stats


@dataclass(frozen=True)
class _Plan:
    steps: list[GibbsStep]
    repeats: int = 1
    fixed: Point = field(default_factory=dict)
    forward: ForwardDraws | None = None


class Gibbs(BlockedStep):
    """Runs a Gibbs step, unless the model has changed the conditional of what it moves.

    Then it gives its variables up, and PyMC assigns them to NUTS or Metropolis. A fused step falls
    apart into `blocks`, and runs those that are still right.

    `pm.sample` starts by reading `vars`, so the model is looked at then: a term counts even if it
    was added after this step was made.
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __init__(
        self,
        step: GibbsStep,
        declared: pm.Model,
        model: pm.Model,
        blocks: Callable[[], list[GibbsStep]] | None = None,
        thin: int = 1,
    ) -> None:
        self.name, self.tune, self.rng = step.name, True, np.random.default_rng()
        self._step, self._blocks, self._thin = step, blocks, thin
        self._models: tuple[pm.Model, pm.Model] | None = declared, model
        self._seen: tuple[Any, ...] = ()
        self._look()

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs only the plan."""
        return vars(self) | {"_models": None, "_blocks": None, "_seen": ()}

    @property
    def vars(self) -> list[Tensor]:
        self._look()
        return self._vars

    @property
    def touched(self) -> dict[str, str]:
        """The variables whose conditionals have changed, each with a cause."""
        self._look()
        return self._touched

    def _look(self) -> None:
        if self._models is None:
            return
        declared, model = self._models
        if (seen := _contents(model)) == self._seen:
            return
        found = changes(declared, model)
        steps, repeats = [self._step], 1
        if self._blocks is not None and found.touched:
            steps, repeats = self._blocks(), self._thin
        steps = [step for step in steps if _is_right(step, found.touched)]
        predictions = found.predictions if steps else []
        forward = ForwardDraws(predictions, model) if predictions else None
        names = dict.fromkeys(name for step in steps for name in step.drawn)
        self._vars = [
            model.rvs_to_values[rv] for rv in (*map(model.__getitem__, names), *predictions)
        ]
        self._plan = _Plan(steps, repeats, found.fixed, forward)
        self._touched, self._seen = found.touched, seen
        self.stats_dtypes = [{k: v for step in steps for k, v in step.stats_dtypes[0].items()}]
        self.stats_dtypes_shapes: Stats = {
            name: (kind, []) for name, kind in self.stats_dtypes[0].items()
        }

    def setup_chain(self, rng: Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        plan = self._plan
        for step in plan.steps:
            step.setup_chain(self.rng, tune * plan.repeats, draws * plan.repeats)
            step.tune = tune > 0
        if plan.forward:
            plan.forward.seed(self.rng)

    def stop_tuning(self) -> None:
        self.tune = False
        for step in self._plan.steps:
            step.stop_tuning()

    def step(self, point: Point) -> tuple[Point, list[Stats]]:
        plan = self._plan
        whole, stats = {**point, **plan.fixed}, dict[str, Any]()
        for step in plan.steps * plan.repeats:
            values, latest = step.draw(whole)
            whole.update(values)
            stats |= latest | {
                x: stats[x] + latest[x] for x in step.counts if x in stats.keys() & latest
            }
        # The steps drew with these summed out, so they must follow before anything reads them.
        if plan.forward:
            whole.update(plan.forward(whole))
        return {name: whole[name] for name in point}, [stats]


def _contents(model: pm.Model) -> tuple[Any, ...]:
    """Changes when a variable is added, or `pm.set_data` gives one another value."""
    data = (np.asarray(each.eval(mode="FAST_COMPILE")).tobytes() for each in model.data_vars)
    return (*model.named_vars, *map(hash, data))


def _is_right(step: GibbsStep, touched: dict[str, str]) -> bool:
    hit = [name for name in (*step.drawn, *step.also_moves) if name in touched]
    if hit and step.irreplaceable:
        raise DataError(
            f"{touched[hit[0]]!r} changes the posterior of {hit[0]!r}, so the step {step.name!r} "
            f"no longer holds. PyMC's samplers cannot stand in, because {step.irreplaceable}. "
            f"Start again from a new model, and leave {hit[0]!r} alone."
        )
    return not hit
