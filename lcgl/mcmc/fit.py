"""What the models' fits share."""

from collections.abc import Callable, Collection, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr

from lcgl.data.notes import listed
from lcgl.display.views import Block, Caution, Displayable
from lcgl.errors import DataError
from lcgl.mcmc.diagnosis import Diagnosis, diagnose
from lcgl.mcmc.draws import join_draws, labelled
from lcgl.mcmc.model import GibbsModel
from lcgl.mcmc.schedule import Schedule, Seed
from lcgl.storage.store import Savable

if TYPE_CHECKING:
    import pymc as pm

_LIKELIHOOD_BYTES = 2e9
_MOST_MONITORED = 20  # ArviZ draws at most 40 panels, and some plots take two for each


@dataclass(frozen=True)
class Monitor:
    """What `Fit.diagnose` judges: the arguments of `lcgl.mcmc.diagnosis.diagnose`."""

    quantities: Mapping[str, np.ndarray]
    informative: Collection[str] = ()
    problems: Sequence[str] = ()
    remarks: Sequence[str] = ()
    modes_cure: str = ""


class Fit[M: GibbsModel](Displayable, Savable):
    """The draws of a model. A subclass writes `_monitor`.

    Attributes
    ----------
    idata : xarray.DataTree
        The draws, in ArviZ's groups.
    thin, tune : int
        Sweeps for each draw, and the warm-up draws that were dropped.
    """

    _model_key: ClassVar[str]  # what a saved file calls the fitted model

    def __init__(self, fitted: M, idata: xr.DataTree, thin: int, tune: int, seed: int) -> None:
        self._fitted, self._seed = fitted, seed
        self.idata, self.thin, self.tune = idata, thin, tune

    def _monitor(self) -> Monitor:
        raise NotImplementedError

    @property
    def model(self) -> "pm.Model":
        """The PyMC model."""
        return self._fitted.model

    @property
    def added_terms(self) -> tuple[str, ...]:
        """The random variables and potentials that had been added to `model` when it was fitted."""
        return tuple(self.idata["posterior"].attrs.get("added_terms", ()))

    @property
    def was_interrupted(self) -> bool:
        """Whether sampling was stopped early, which leaves fewer draws than were asked for."""
        return bool(self.idata["posterior"].attrs.get("interrupted"))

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
        return diagnose(**vars(self._judged()))

    @property
    def monitored(self) -> xr.DataTree:
        """The draws of the quantities that the verdict rests on, for ArviZ's plots.

        They do not depend on how classes are numbered. Of more than 20, these are the 20 with the
        largest R-hat or the fewest effective draws.
        """
        monitor, table = self._judged(), self.diagnose().table
        for wanted in (table["decisive"], table["sd"] > 0):
            table = table[wanted[table.index]] if wanted[table.index].any() else table
        places = table["r_hat"].rank(ascending=False), table["ess_bulk"].rank()
        worst = np.fmin(*places).sort_values(kind="stable").index[:_MOST_MONITORED]
        posterior = self.idata["posterior"]
        variables = {
            name.replace("/", "|"): (("chain", "draw"), np.array(draws))  # a "/" would be a path
            for name, draws in monitor.quantities.items()
            if name in worst
        }
        coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
        return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords)})

    def _judged(self) -> Monitor:
        """The model's own quantities, and what the user's additions bring."""
        monitor, posterior = self._monitor(), self.idata["posterior"].to_dataset()
        if not (terms := self.added_terms):
            return monitor
        quantities, problems = dict(monitor.quantities), list(monitor.problems)
        for name in terms:
            quantities |= labelled(posterior[name]) if name in posterior.data_vars else {}
        if divergences := posterior.attrs.get("divergences"):
            problems.append(
                f"NUTS, which samples what the added terms touch, diverged {divergences:,} times. "
                "Use pm.sample(step=steps(), target_accept=0.99), or soften the terms."
            )
        remarks = [
            *monitor.remarks,
            f"The draws include what was added to the model: {listed(terms)}.",
        ]
        return replace(monitor, quantities=quantities, problems=problems, remarks=remarks)

    def extend(
        self,
        draws: int,
        *,
        cores: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        mp_ctx: str | None = None,
    ) -> Self:
        """Return a new fit in which every chain has gone on for `draws` more draws.

        They follow from the fit's own seed, unless `random_seed` is given. The other arguments
        are those of the model's ``fit``.
        """
        schedule = Schedule(draws, 0, self.chains, cores, self.thin, progressbar, mp_ctx)
        return self._run_on(schedule, random_seed)

    def _run_on(self, schedule: Schedule, random_seed: Seed) -> Self:
        later = self._fitted.sampler.run_on(self.idata, schedule, self._seed, random_seed)
        idata = join_draws(self.idata, later)
        return type(self)(self._fitted, idata, self.thin, self.tune, self._seed)

    def _add_log_likelihood(
        self, name: str, dim: str, labels: Sized, compute: Callable[[], np.ndarray]
    ) -> xr.DataTree:
        """Store the chains x draws x `labels` that `compute` returns, if there is room."""
        shape = (self.chains, self.draws, len(labels))
        if 8 * np.prod(shape, dtype=float) > _LIKELIHOOD_BYTES:
            raise DataError(
                f"A log likelihood for {shape[2]:,} {dim}s in {shape[0] * shape[1]:,} draws would "
                f"pass {_LIKELIHOOD_BYTES / 1e9:.0f} GB. Fit with fewer draws and a larger thin."
            )
        posterior = self.idata["posterior"]
        coords = {"chain": posterior["chain"], "draw": posterior["draw"], dim: labels}
        pointwise = {name: (list(coords), compute().reshape(shape))}
        self.idata["log_likelihood"] = xr.Dataset(pointwise, coords)
        return self.idata

    def _convergence_blocks(self) -> list[Block]:
        """The verdict and its problems, for a subclass's `_view_`."""
        diagnosis = self.diagnose()
        return [diagnosis.verdict, *map(Caution, diagnosis.problems)]

    def _state_(self) -> dict[str, Any]:
        run = {"idata": self.idata, "thin": self.thin, "tune": self.tune, "seed": self._seed}
        return {self._model_key: self._fitted, **run}

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        return cls(*(state[key] for key in (cls._model_key, "idata", "thin", "tune", "seed")))
