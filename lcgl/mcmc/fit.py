"""What the fits of the three models share."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lcgl.display.views import Block, Caution
from lcgl.errors import DataError, warn
from lcgl.mcmc.diagnosis import Diagnosis, diagnose
from lcgl.report.page import Section
from lcgl.report.reportable import Reportable
from lcgl.storage.store import Savable, kind_of

if TYPE_CHECKING:
    from lcgl.checks.amputation import ImputationCheck
    from lcgl.checks.predictive import PredictiveCheck
    from lcgl.mcmc.sampling import Seed


@dataclass(frozen=True)
class Monitor:
    """What `Fit.diagnose` judges: the arguments of `lcgl.mcmc.diagnosis.diagnose`."""

    quantities: Mapping[str, np.ndarray]
    informative: Collection[str] = ()
    problems: Sequence[str] = ()
    remarks: Sequence[str] = ()
    modes_cure: str = ""


class Fit(Reportable, Savable):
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

    def check_predictive(
        self, draws: int = 200, *, random_seed: "Seed" = None
    ) -> "PredictiveCheck":
        """Compare the observed cells with tables from ``pm.sample_posterior_predictive``.

        Margins, two-way cell counts and correlations are compared in each arm. Each replicate
        first gets gaps like the real table's, so values missing at random raise no false alarm.

        Parameters
        ----------
        draws
            The number of replicated tables; at least 20.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        PredictiveCheck
            With ``ok``, ``p_value``, a ``table`` of every statistic, and the tables in ``idata``.
        """
        from lcgl.checks.predictive import check_predictive
        from lcgl.checks.subjects import SUBJECTS

        subject = SUBJECTS[kind_of(self)](self)
        return check_predictive(subject, draws, np.random.default_rng(random_seed))

    def check_imputations(
        self,
        columns: Sequence[str] | str | None = None,
        *,
        fraction: float = 0.1,
        m: int = 100,
        random_seed: "Seed" = None,
        cores: int | None = None,
        progressbar: bool = True,
        mp_ctx: str | None = None,
    ) -> "ImputationCheck":
        """Hide some observed cells, fit the model again, and compare their imputations with them.

        This takes as long as the fit did.

        Parameters
        ----------
        columns
            Where to hide cells: by default the columns that have gaps, or all if none has.
        fraction
            The share of each column's observed cells to hide, at random.
        m
            The number of imputations of each hidden cell.
        random_seed, cores, progressbar, mp_ctx
            As in the model's ``fit``.

        Returns
        -------
        ImputationCheck
            With ``ok``, and a ``table`` of error and calibration by column.
        """
        from lcgl.checks.amputation import check_imputations
        from lcgl.checks.subjects import IMPUTERS

        if kind_of(self) not in IMPUTERS:
            raise DataError("This model imputes no column. Use check_predictive().")
        sampling = {"cores": cores, "progressbar": progressbar, "mp_ctx": mp_ctx}
        imputer, rng = IMPUTERS[kind_of(self)](self), np.random.default_rng(random_seed)
        return check_imputations(imputer, columns, fraction, m, rng, sampling)

    def _sections_(self) -> list[Section]:
        return [*super()._sections_(), Section("Diagnostics", self.diagnose()._view_().blocks)]

    def _convergence_blocks(self) -> list[Block]:
        """The verdict and its problems, for a subclass's `_view_`."""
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
    joined.attrs.pop("interrupted", None)
    if "interrupted" in later.attrs:
        joined.attrs["interrupted"] = 1
    if "sampling_time" in earlier.attrs:
        joined.attrs["sampling_time"] += later.attrs.get("sampling_time", 0.0)
    return joined.assign_coords(draw=np.arange(joined.sizes["draw"]))
