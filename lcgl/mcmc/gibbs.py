"""The base of every Gibbs step method."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep

from lcgl.mcmc.declared import added

type Point = dict[str, np.ndarray]
type Stats = dict[str, Any]


def value_names(model: pm.Model) -> dict[str, str]:
    """Map each of lcgl's free variables to the name that its transformed value has in a point."""
    others = added(model, model.free_RVs)
    return {rv.name: model.rvs_to_values[rv].name for rv in model.free_RVs if rv not in others}


class GibbsStep(BlockedStep):
    """A step that draws some of a model's variables from their full conditional.

    Subclasses implement `draw`, and reset what they keep for a chain in `setup_chain`.

    Attributes
    ----------
    drawn, also_moves
        Its own variables, and those of other steps that it moves or sums out along with them. A
        change to the conditional of any of these puts the step out of use.
    irreplaceable
        Why NUTS and Metropolis cannot sample its variables, if they cannot.
    counts
        The statistics that add up over sweeps.
    """

    name = "gibbs"
    also_moves: tuple[str, ...] = ()
    irreplaceable = ""
    counts: tuple[str, ...] = ()

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # BlockedStep.__new__ keeps the model for pickling; a worker needs only the arrays.
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __init__(
        self, model: pm.Model, names: Sequence[str], stats: Mapping[str, type] | None = None
    ) -> None:
        self.drawn = tuple(names)
        self.vars = [model.rvs_to_values[model[name]] for name in names]
        self.var_names = [var.name for var in self.vars]
        self.stats_dtypes = [dict(stats or {})]
        self.stats_dtypes_shapes: Stats = {key: (kind, []) for key, kind in (stats or {}).items()}
        self.rng = np.random.default_rng()
        self.tune = True

    def draw(self, point: Point) -> tuple[Point, Stats]:
        """Return fresh arrays for this step's value variables, and its statistics."""
        raise NotImplementedError

    def step(self, point: Point) -> tuple[Point, list[Stats]]:
        values, stats = self.draw(point)
        return {**point, **values}, [stats]
