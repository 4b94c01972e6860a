"""Posterior predictive tables, through `pm.sample_posterior_predictive`."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import xarray as xr

from lcgl.location.sampler import MixtureSampler
from lcgl.location.specification.observations import Completion


def replicate_tables(
    sampler: MixtureSampler, posterior: xr.Dataset, positions: Sequence[tuple[int, int]], seed: int
) -> list[Completion]:
    """For each (chain, draw), new classes and a whole new table for units in the same arms."""
    model, data = sampler.model, sampler.structure.data
    chains, draws = (xr.DataArray(list(each), dims="pick") for each in zip(*positions, strict=True))
    picked = posterior[list(sampler.variables.parameter_names)].isel(chain=chains, draw=draws)
    picked = picked.drop_vars(["chain", "draw"]).rename(pick="draw").expand_dims(chain=[0])
    names = [name for name in ("z", "categorical", "continuous") if name in model.named_vars]
    predicted = pm.sample_posterior_predictive(
        picked.assign_coords(draw=np.arange(len(positions))),
        model=model,
        var_names=names,
        sample_vars=[*(rv.name for rv in model.observed_RVs)],
        random_seed=seed,
        progressbar=False,
        return_inferencedata=False,
        # Compiling with Numba takes longer than these few draws do without.
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    tables = []
    for i in range(len(positions)):
        drawn = {name: predicted[name][0, i] for name in names}
        levels = data.levels.copy()
        levels[:, 1:] = drawn.get("categorical", 0)
        values = (drawn.get("continuous", data.values) - data.centre) / data.scale
        tables.append(Completion(drawn.get("z", np.zeros(len(levels), dtype=int)), levels, values))
    return tables
