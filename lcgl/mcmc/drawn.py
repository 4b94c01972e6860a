"""What a run drew, as plain arrays, and their labelling as ArviZ's groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from lcgl.mcmc.draws import Values

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class Drawn:
    """Labels cost more than a short run's sweeps, so a sampler rearranges these and labels once.

    Attributes
    ----------
    values, stats
        The model's variables and the steps' statistics, each chains x draws x its own shape.
    attrs
        What PyMC says of the run, such as ``sampling_time``.
    data
        The groups that have no draws, such as ``observed_data``.
    """

    values: Values
    stats: Values
    attrs: dict[str, Any]
    data: dict[str, xr.Dataset]

    @classmethod
    def side_by_side(cls, runs: Sequence[Self]) -> Self:
        """The chains of several runs of one length."""
        return replace(
            runs[0],
            values={x: np.concatenate([run.values[x] for run in runs]) for x in runs[0].values},
            stats={x: np.concatenate([run.stats[x] for run in runs]) for x in runs[0].stats},
        )

    def labelled(self, model: "pm.Model", **groups: xr.Dataset) -> xr.DataTree:
        """As `pm.sample` would return it, with any further `groups`."""
        own = {"posterior": _dataset(self.values, model.named_vars_to_dims, model, self.attrs)}
        if self.stats:
            own["sample_stats"] = _dataset(self.stats, {}, model, self.attrs)
        return xr.DataTree.from_dict(own | self.data | groups)


def _dataset(
    arrays: Values, dims: Mapping[str, Sequence[str | None]], model: "pm.Model", attrs: Any
) -> xr.Dataset:
    variables, coords = {}, {}
    for name, array in arrays.items():
        unnamed = (f"{name}_dim_{i}" for i in range(array.ndim))
        given = dims.get(name) or [None] * (array.ndim - 2)
        own = ("chain", "draw", *(dim or next(unnamed) for dim in given))
        variables[name] = own, array
        for dim, size in zip(own, array.shape, strict=True):
            if dim not in coords:
                labels = model.coords.get(dim)
                coords[dim] = np.arange(size) if labels is None else np.array(labels)
    return xr.Dataset(variables, coords, dict(attrs))
