"""What the fits of the three models share."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr

from lcgl.core.diagnosis import Diagnosis, diagnose
from lcgl.core.store import Savable
from lcgl.core.views import Block, Caution, Displayable
from lcgl.errors import warn


@dataclass(frozen=True)
class Monitor:
    """What `Fit.diagnose` judges: the arguments of `lcgl.core.diagnosis.diagnose`."""

    quantities: Mapping[str, np.ndarray]
    informative: Collection[str] = ()
    problems: Sequence[str] = ()
    remarks: Sequence[str] = ()
    modes_cure: str = ""


class Fit(Displayable, Savable):
    """The draws of a model. A subclass sets `idata`, and writes `_monitor` and `extend`.

    Attributes
    ----------
    idata : xarray.DataTree
        The draws, in ArviZ's groups.
    """

    idata: xr.DataTree

    def _monitor(self) -> Monitor:
        raise NotImplementedError

    @property
    def chains(self) -> int:
        """The number of chains."""
        return self.idata["posterior"].sizes["chain"]

    @property
    def draws(self) -> int:
        """The number of draws in each chain."""
        return self.idata["posterior"].sizes["draw"]

    def diagnose(self) -> Diagnosis:
        """Say whether the draws can be used, and what to change if not.

        Returns
        -------
        Diagnosis
            With ``ok``, ``verdict``, ``problems``, ``remarks``, and a ``table`` of R-hat and
            effective sample size for quantities that do not depend on how classes are numbered.
        """
        return diagnose(**vars(self._monitor()))

    def _convergence_blocks(self) -> list[Block]:
        """The verdict and its problems, for a subclass's `_view`."""
        diagnosis = self.diagnose()
        return [diagnosis.verdict, *map(Caution, diagnosis.problems)]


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


def last_draws(idata: xr.DataTree) -> list[dict[str, np.ndarray]]:
    """Return each chain's final values, by variable: where `extend` starts."""
    final = idata["posterior"].to_dataset().isel(draw=-1).transpose("chain", ...)
    return [
        {str(name): np.array(variable.values[chain]) for name, variable in final.items()}
        for chain in range(final.sizes["chain"])
    ]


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
    if "sampling_time" in earlier.attrs:
        joined.attrs["sampling_time"] += later.attrs.get("sampling_time", 0.0)
    return joined.assign_coords(draw=np.arange(joined.sizes["draw"]))
