"""The draws of a latent mixture, and how long its chains are run for."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import xarray as xr
from numpy.random import Generator

from lcgl.data.columns import Column
from lcgl.data.new_rows import NewRows
from lcgl.location.fit import COMPLETING, MixtureFit, Position
from lcgl.location.latent import new_rows, summaries
from lcgl.location.latent.distributions import draw_rows
from lcgl.location.latent.kernels.arrays import Parameters
from lcgl.location.latent.likelihood import log_likelihoods
from lcgl.location.latent.rows import settled
from lcgl.location.latent.sampler import LatentSampler, spread_out
from lcgl.location.latent.verdict import chains_needed, diagnose_many
from lcgl.mcmc.diagnosis import MANY_CHAINS, MIN_ESS, Diagnosis
from lcgl.mcmc.draws import join_draws, labelled
from lcgl.mcmc.fit import Monitor
from lcgl.mcmc.schedule import Schedule, Seed
from lcgl.numerics.compiled import Floats, Ints, one_blas_thread

_MOST_CHAINS, _LONGER, _LONGEST = 128, 2, 8
_CLEARLY_MOVING = 1.1  # a nested R-hat that too few chains would not explain
_TABLES_REDRAWN = 100
# In all, so many times the sweeps of the first run: the fewer, the more rows x columns^2 there are.
_BUDGETS, _WORK = (4, 16), 3.5e7


class LatentFit(MixtureFit, kind="latent_fit"):
    """A `MixtureFit` of the recommended model. It keeps the cells that its chains imputed."""

    _advice = "Try more classes, or a transform or bins in the Study."

    @property
    def _sampler(self) -> LatentSampler:
        return cast(LatentSampler, self.mixture.sampler)

    @classmethod
    def sample(cls, mixture: Any, schedule: Schedule, seed: int, *, adapt: bool) -> Self:
        """For `LocationMixture.fit`. To `adapt` is to add or lengthen chains until they will do."""
        fit = cls(mixture, mixture.sampler.run(schedule, seed), schedule.thin, schedule.tune, seed)
        spent = schedule.chains * schedule.thin
        size = mixture.sampler.table.n * mixture.sampler.table.layout.width**2
        budget = spent * np.clip(_WORK / size, *_BUDGETS)
        while adapt and not fit.was_interrupted and not (diagnosis := fit.diagnose()).ok:
            table, rng = diagnosis.table, np.random.default_rng([seed, 0, 0, spent])
            if not np.isfinite(table["mean"]).all():
                break
            more = min(chains_needed(table, fit.chains), _MOST_CHAINS) - fit.chains
            were_added = fit.chains > schedule.chains and table["ess_bulk"].min() >= MIN_ESS
            afresh = table["r_hat"].max() > _CLEARLY_MOVING or were_added or not more
            thin = fit.thin * _LONGER if afresh else fit.thin
            later = replace(schedule, thin=thin, chains=schedule.chains if afresh else more)
            spent += later.chains * thin
            if spent > budget or thin > _LONGEST * schedule.thin:
                break
            idata = mixture.sampler.sample(later, rng)
            if idata["posterior"].attrs.get("interrupted"):
                break
            idata = idata if afresh else _side_by_side(fit.idata, idata)
            fit = cls(mixture, idata, thin, schedule.tune, seed)
        return fit

    def diagnose(self) -> Diagnosis:
        """Say whether the draws can be used, and what to change if not.

        Eight chains or more are judged as a body, by nested R-hat; fewer, by ordinary R-hat.
        """
        quantities = self._monitor().quantities
        if self.chains < MANY_CHAINS or not quantities or "start" not in self._statistics:
            return super().diagnose()
        return diagnose_many(quantities, self.idata["sample_stats"]["start"].to_numpy()[:, 0])

    @property
    def _statistics(self) -> Any:
        return self.idata.children.get("sample_stats", {})

    def _monitor(self) -> Monitor:
        posterior, stats = self.idata["posterior"].to_dataset(), self._statistics
        quantities = labelled(posterior["imputed_means"]) if "imputed_means" in posterior else {}
        if "effect" in stats:
            quantities["effect"] = stats["effect"].to_numpy()
        cure = "Many short chains, which are the default, average over the modes."
        return Monitor(quantities, modes_cure=cure)

    def _run_on(self, schedule: Schedule, random_seed: Seed) -> Self:
        later = self._sampler.run_on(self.idata, schedule, self._seed, random_seed)
        idata = join_draws(self.idata, later)
        if idata["posterior"].sizes["draw"] > self.draws:
            idata["completions"] = _interleaved(self.idata, later)
        return type(self)(self.mixture, idata, self.thin, self.tune, self._seed)

    @cached_property
    def _kept(self) -> dict[int, int]:
        """Where the cells of each draw that has them are."""
        return {int(draw): i for i, draw in enumerate(self.idata["completions"]["kept"].to_numpy())}

    def _positions(self, m: int) -> list[Position]:
        """The i-th is from chain i % chains. The draws whose cells were kept come first."""
        order = list(dict.fromkeys([*self._kept, *spread_out(self.draws, m)]))
        return [(i % self.chains, order[i // self.chains % len(order)]) for i in range(m)]

    def _parameters_at(self, position: Position) -> Parameters:
        return self._sampler.points.parameters(self._parameters(position))

    def _completions(self, m: int) -> Iterator[Floats]:
        sampler = self._sampler
        kept = self.idata["completions"]["cells"].to_numpy() if self._kept else np.empty(0)
        for i, (chain, draw) in enumerate(self._positions(m)):
            if i < self.chains * len(self._kept):
                yield sampler.filled(kept[chain, self._kept[draw]])
                continue
            rng = np.random.default_rng([self._seed, COMPLETING, i])
            with one_blas_thread():
                rows = settled(
                    sampler.table, sampler.prior, self._parameters_at((chain, draw)), rng
                )
                cells = sampler.watcher.look(rows.units.latent)[0]
            yield sampler.filled(sampler.table.restored(cells, rng))

    def _new_completions(self, rows: NewRows, turns: range, rng: Generator) -> Iterator[Floats]:
        sampler, variables = self._sampler, self._sampler.table.layout.variables
        modelled = new_rows.modelled_values(sampler.table.layout, sampler.sources, rows)
        arm_shares = np.bincount(sampler.arms, minlength=2) / len(sampler.arms)
        for position in self._positions(turns.stop)[turns.start :]:
            given = sampler.table, sampler.prior, self._parameters_at(position)
            with one_blas_thread():
                drawn, values = (
                    new_rows.completed(*given, modelled, rows, arm_shares, rng),
                    rows.drawn.copy(),
                )
            for j, source in enumerate(sampler.sources):
                if source.position is not None:
                    gaps = np.isnan(modelled[:, j])
                    values[gaps, source.position] = variables[j].restore(drawn[gaps, j], rng)
            yield values

    def _likeness(self) -> Floats:
        total, count = np.zeros(self.study.n), 0
        for position, classes in self._classes():
            parameters = self._parameters_at(position)
            total += np.minimum(parameters.treated_weights / parameters.control_weights, 1)[classes]
            count += 1
        return total / count

    def _classes(self) -> Iterator[tuple[Position, Ints]]:
        """Every row's class, in some of the draws."""
        sampler, rng = self._sampler, np.random.default_rng([self._seed, COMPLETING])
        for chain, draw in self._positions(self.chains * len(self._kept) or _TABLES_REDRAWN):
            if self._kept:
                classes = self.idata["completions"]["classes"].to_numpy()[chain, self._kept[draw]]
            else:
                parameters = self._parameters_at((chain, draw))
                classes = settled(sampler.table, sampler.prior, parameters, rng).units.classes
            yield (chain, draw), classes

    def _pointwise(self) -> Floats:
        sampler, rng = self._sampler, np.random.default_rng([self._seed, COMPLETING])
        each = (self._parameters_at(place) for place in np.ndindex(self.chains, self.draws))
        return np.array([log_likelihoods(sampler.table, sampler.prior, x, rng) for x in each])

    def _modelled(self) -> list[tuple[Column, Floats]]:
        return [
            (x.column, x.values[self._fitted_rows()])
            for x in self._sampler.sources
            if x.role in ("covariate", "outcome")
        ]

    def _replicated(self, count: int, rng: Generator) -> Iterator[Floats]:
        """New rows with the same arms, clusters and complete categories, which nothing imputes."""
        table, layout = self._sampler.table, self._sampler.table.layout
        for position in self._positions(count):
            parameters = self._parameters_at(position)
            classes = (
                table.log_priors(parameters)
                + rng.gumbel(size=(table.n, len(parameters.regressions)))
            ).argmax(axis=1)
            latent = draw_rows(
                rng,
                layout,
                *(parameters.regressions[classes], parameters.residual_variances[classes]),
                *(
                    table.design @ parameters.common_means,
                    parameters.term_coefficients,
                    table.known,
                ),
            )
            values = layout.read(latent, table.known)
            yield np.column_stack(
                [
                    variable.restore(values[:, j], rng)
                    for j, variable in enumerate(layout.variables)
                    if variable.role in ("covariate", "outcome")
                ]
            )

    def _facts(self) -> dict[str, str]:
        return summaries.facts(self._sampler)

    def _description(self) -> str:
        return summaries.description(self._sampler)

    def _longest_run(self) -> int:
        """Many chains have been run until they will do, or for as long as the user said."""
        return 1 if self.chains >= MANY_CHAINS else 4


def _side_by_side(first: xr.DataTree, second: xr.DataTree) -> xr.DataTree:
    """The chains of two runs of one length."""
    groups = {name: node.to_dataset() for name, node in first.children.items()}
    for name, group in groups.items():
        if "chain" in group.dims:
            parts = [
                x.drop_vars("chain", errors="ignore") for x in (group, second[name].to_dataset())
            ]
            both = xr.concat(parts, "chain", join="inner")
            groups[name] = both.assign_coords(chain=np.arange(both.sizes["chain"]))
    groups["posterior"].attrs["sampling_time"] += second["posterior"].attrs["sampling_time"]
    return xr.DataTree.from_dict(groups)


def _interleaved(earlier: xr.DataTree, later: xr.DataTree) -> xr.Dataset:
    """The completions of a run and its continuation in turn, so that a chain's lie far apart."""
    old, new = earlier["completions"].to_dataset(), later["completions"].to_dataset()
    if "cells" not in old or "cells" not in new:
        return old
    new = new.assign_coords(kept=new["kept"] + earlier["posterior"].sizes["draw"])
    counts = new.sizes["kept"], old.sizes["kept"]
    turns = np.argsort(np.concatenate([np.arange(count) for count in counts]), kind="stable")
    return xr.concat([new, old], "kept").isel(kept=turns[: max(counts)])
