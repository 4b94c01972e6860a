"""Exact draws of added variables that depend on the model's, and that nothing depends on."""

import numpy as np
import pymc as pm
import pytensor
from numpy.random import Generator
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import find_rng_nodes, reseed_rngs
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable as Tensor

from lcgl.mcmc.gibbs import Point


class ForwardDraws:
    """Draws `predictions` given the rest of a point."""

    def __init__(self, predictions: list[Tensor], model: pm.Model) -> None:
        given = {rv: value for rv, value in model.rvs_to_values.items() if rv not in predictions}
        transforms = model.rvs_to_transforms
        values = [
            transforms[rv].forward(rv, *rv.owner.inputs) if transforms[rv] else rv
            for rv in predictions
        ]
        values = replace_rvs_by_values(
            values, rvs_to_values=given, rvs_to_transforms={rv: transforms[rv] for rv in given}
        )
        generators = {
            each: pytensor.shared(np.random.default_rng()) for each in find_rng_nodes(values)
        }
        values, self._generators = graph_replace(values, generators), list(generators.values())
        self._names = [model.rvs_to_values[rv].name for rv in predictions]
        self._inputs = [value.name for value in model.value_vars]
        self._draw = pm.compile(
            model.value_vars, values, mode="FAST_COMPILE", on_unused_input="ignore"
        )

    def seed(self, rng: Generator) -> None:
        reseed_rngs(self._generators, int(rng.integers(2**62)))

    def __call__(self, point: Point) -> Point:
        drawn = self._draw(*(point[name] for name in self._inputs))
        return dict(zip(self._names, drawn, strict=True))


def can_be_drawn(rv: Tensor, model: pm.Model) -> bool:
    """False for `pm.Flat`, a custom density without draws, and the gaps of an observed variable."""
    if sum(output in model.basic_RVs for output in rv.owner.outputs) > 1:
        return False
    try:
        ForwardDraws([rv], model)(model.initial_point(0))
    except (NotImplementedError, ValueError):
        return False
    return True
