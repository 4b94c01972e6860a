"""Stored draws: naming them, and joining a run to its continuation."""

from itertools import product

import numpy as np
import xarray as xr

from lcgl.errors import warn

type Values = dict[str, np.ndarray]
"""Variables' values by name."""

_SAMPLED = ("posterior", "predictor_model")  # the groups that hold a model's variables


def labelled(variable: xr.DataArray) -> dict[str, np.ndarray]:
    """Split a variable into arrays of chains by draws, named as ArviZ names them: ``x[a, b]``."""
    variable = variable.transpose("chain", "draw", ...)
    if variable.ndim == 2:
        return {str(variable.name): variable.values}
    labels = product(*(variable[dim].values for dim in variable.dims[2:]))
    flat = variable.values.reshape(*variable.shape[:2], -1)
    return {
        f"{variable.name}[{', '.join(map(str, label))}]": flat[:, :, position]
        for position, label in enumerate(labels)
    }


def last_draws(idata: xr.DataTree) -> list[Values]:
    """Return each chain's final values, by variable: where `extend` starts."""
    final = {
        str(name): variable.isel(draw=-1).transpose("chain", ...).to_numpy()
        for group in _SAMPLED
        if group in idata.children
        for name, variable in idata[group].data_vars.items()
    }
    chains = range(idata["posterior"].sizes["chain"])
    return [{name: np.array(each[chain]) for name, each in final.items()} for chain in chains]


def join_draws(earlier: xr.DataTree, later: xr.DataTree) -> xr.DataTree:
    """Append the draws of a continuation to the run that it continues.

    `posterior` and `sample_stats` are joined along ``draw``, and their timings are summed. Groups
    without draws, such as `observed_data`, are kept. Other groups with draws (log likelihood,
    predictions) no longer cover the run, and are left out unless both runs have them.
    """
    chains = earlier["posterior"].sizes["chain"]
    if later["posterior"].sizes["chain"] < chains:
        warn("The extension stopped before every chain had new draws, so none were added.")
        return earlier.copy()
    groups = {"/": earlier.to_dataset()}
    for name, node in earlier.children.items():
        if "draw" not in node.dims or name.startswith(("prior", "warmup")):
            groups[name] = node.to_dataset()
        elif name in later.children:
            groups[name] = _join_group(node.to_dataset(), later[name].to_dataset())
    return xr.DataTree.from_dict(groups)


def _join_group(earlier: xr.Dataset, later: xr.Dataset) -> xr.Dataset:
    # A variable that the user added to the first run has no continuation.
    shared = [name for name in earlier.data_vars if name in later.data_vars]
    joined = xr.concat(
        [earlier[shared], later[shared]],
        "draw",
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="override",
    )
    joined.attrs = dict(earlier.attrs)
    joined.attrs.pop("interrupted", None)
    if "interrupted" in later.attrs:
        joined.attrs["interrupted"] = 1
    for total in ("sampling_time", "divergences"):
        if total in earlier.attrs:
            joined.attrs[total] += later.attrs.get(total, 0)
    return joined.assign_coords(draw=np.arange(joined.sizes["draw"]))
