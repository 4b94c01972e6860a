"""Carry what a user added to a model through pickling, onto a newly declared one."""

import io
import pickle
from typing import Any

import cloudpickle
import pymc as pm

from lcgl.mcmc.declared import added, declaration_of

_LISTS = ("free_RVs", "observed_RVs", "deterministics", "potentials", "data_vars")
_BY_VARIABLE = ("rvs_to_values", "rvs_to_transforms", "rvs_to_initial_values")


def packed_additions(model: pm.Model) -> bytes | None:
    """The added variables' graphs, which end at the names of lcgl's own; None if there are none."""
    if not (variables := added(model, list(model.named_vars.values()))):
        return None
    names = {each.name for each in variables}
    dims = {name: dims for name, dims in model.named_vars_to_dims.items() if name in names}
    entries = {"named_vars": {each.name: each for each in variables}, "named_vars_to_dims": dims}
    for table in _BY_VARIABLE:
        entries[table] = {rv: x for rv, x in getattr(model, table).items() if rv.name in names}
    entries["values_to_rvs"] = {value: rv for rv, value in entries["rvs_to_values"].items()}
    lists = {name: added(model, getattr(model, name)) for name in _LISTS}
    keys = {id(variable): key for key, variable in _own(model).items()}

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            return keys.get(id(value))

    Pickler(file := io.BytesIO()).dump((entries, lists, model.coords, model.dim_lengths))
    return file.getvalue()


def restore_additions(model: pm.Model, packed: bytes) -> None:
    own = _own(model)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: str) -> Any:
            return own[key]

    entries, lists, coords, lengths = Unpickler(io.BytesIO(packed)).load()
    for dim in coords.keys() - model.coords.keys():
        model.coords[dim], model.dim_lengths[dim] = coords[dim], lengths[dim]
    for table, values in entries.items():
        for key, value in values.items():
            getattr(model, table)[key] = value
    for name, variables in lists.items():
        for variable in variables:
            getattr(model, name).append(variable)


def _own(model: pm.Model) -> dict[str, Any]:
    named = {name: each for name, each in model.named_vars.items() if declaration_of(each)}
    values = model.rvs_to_values
    return named | {f"{name}/value": values[x] for name, x in named.items() if x in values}
