"""Between a chain's arrays and the PyMC model's variables."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import softmax

from lcgl.location.latent.chain import TERMS, UNITS, Chain, neutral_parameters
from lcgl.location.latent.kernels.arrays import Parameters, Prior
from lcgl.location.latent.kernels.parameters import (
    CELL_PROBS,
    CLASS_WEIGHTS,
    COMMON_MEANS,
    LOCATIONS,
    SHRINKAGE,
)
from lcgl.location.latent.table import Table
from lcgl.mcmc.draws import Values
from lcgl.numerics.compiled import Floats

_WEIGHTS = ("control_weights", "treated_weights")
_VARIANCES = ("common_variances", "spreads", "regression_variances", "effect_variances")
_POSITIVE = {"cell_weights", "residual_variances", *_VARIANCES}
_BLOCKS = {
    CLASS_WEIGHTS: _WEIGHTS,
    CELL_PROBS: ("cell_weights",),
    LOCATIONS: ("regressions", "residual_variances", "common_regression"),
    COMMON_MEANS: ("common_means",),
    SHRINKAGE: _VARIANCES,
    TERMS: ("term_coefficients",),
    UNITS: ("z", "continuous_unobserved", "continuous"),
}


class Points:
    """A variable that would be empty or constant, such as the weight of a lone class, is left out.

    *Natural* values are the variables' own. A point holds them transformed, as PyMC wants.
    """

    def __init__(self, table: Table, prior: Prior) -> None:
        self.table, self.prior = table, prior
        self.neutral = neutral_parameters(table, prior)
        self.count = prior.weight_shapes.shape[1]
        self.shared = int(np.count_nonzero(prior.weight_shapes[1]))
        self.places = np.flatnonzero(table.is_latent)
        present = {name: each.size > 0 for name, each in self.neutral._asdict().items()}
        present |= {
            "control_weights": self.count > 1,
            "treated_weights": self.shared > 1 and bool(table.arms.any()),
        }
        self.parameter_names = tuple(name for name, is_present in present.items() if is_present)
        is_whole = len(self.places) == table.is_latent.size
        self.cells_name = "continuous" if is_whole else "continuous_unobserved"
        units = ("z",) * (self.count > 1) + (self.cells_name,) * (len(self.places) > 0)
        self.names = (*self.parameter_names, *units)

    def in_blocks(self, blocks: int) -> tuple[str, ...]:
        wanted = {name for block, names in _BLOCKS.items() if block & blocks for name in names}
        return tuple(name for name in self.names if name in wanted)

    def read(self, chain: Chain, names: Collection[str]) -> Values:
        """Fresh copies of natural values. The latent cells are flat."""
        values: Values = {}
        for name in names:
            if name == self.cells_name:
                values[name] = chain.units.latent.take(self.places)
            elif name == "z":
                values[name] = chain.units.classes.copy()
            else:
                whole = getattr(chain.parameters, name)
                values[name] = (whole[: self.shared] if name == "treated_weights" else whole).copy()
        return values

    def parameters(self, values: Mapping[str, Floats]) -> Parameters:
        given = {name: values[name] for name in self.parameter_names}
        if "treated_weights" in given:
            given["treated_weights"] = np.pad(
                given["treated_weights"], (0, self.count - self.shared)
            )
        return self.neutral._replace(**given)

    def latent(self, cells: Floats) -> Floats:
        latent = self.table.low.copy()
        latent.put(self.places, cells)
        return latent

    def chain(self, values: Values) -> Chain:
        latent = self.latent(values.get(self.cells_name, np.empty(0)))
        classes = values.get("z", np.zeros(self.table.n, dtype=int))
        return Chain(self.table, self.prior, self.parameters(values), classes, latent)


def transformed(name: str, value: Floats) -> Floats:
    if name in _WEIGHTS:
        logs = np.log(value)
        return logs[:-1] - logs.mean()
    return np.log(value) if name in _POSITIVE else value


def natural(name: str, value: Floats) -> Floats:
    """For one value, or along the last axis of many."""
    if name in _WEIGHTS:
        logs = np.concatenate([value, -value.sum(axis=-1, keepdims=True)], axis=-1)
        return softmax(logs, axis=-1)
    return np.exp(value) if name in _POSITIVE else value
