"""A study's columns, joined into the latent mixture's PyMC model with its steps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr
from numpy.random import Generator

from lcgl.data.study import Study
from lcgl.location.latent import pilot
from lcgl.location.latent.chain import EVERY_BLOCK, Chain, partitioned
from lcgl.location.latent.columns import sources_of
from lcgl.location.latent.kernels.arrays import Prior
from lcgl.location.latent.model import declare, derived_values
from lcgl.location.latent.points import Points, natural, transformed
from lcgl.location.latent.priors import default_prior
from lcgl.location.latent.rows import settled
from lcgl.location.latent.steps import (
    BLOCK_NAMES,
    Dispersed,
    LatentStep,
    Resumed,
    RunsStep,
)
from lcgl.location.latent.subsample import chosen_rows, renumbered
from lcgl.location.latent.table import Layout, Table
from lcgl.location.latent.watching import Watcher
from lcgl.location.specification.settings import Settings
from lcgl.mcmc.adapted import Gibbs
from lcgl.mcmc.drawn import Drawn
from lcgl.mcmc.draws import Values
from lcgl.mcmc.gibbs import GibbsStep, Point, value_names
from lcgl.mcmc.sampler import Sampler
from lcgl.mcmc.sampling import sample_arrays
from lcgl.mcmc.schedule import Schedule
from lcgl.numerics.compiled import Floats, Ints, one_blas_thread

_LANES = 4  # PyMC chains, among which many runs are shared out
_TABLES_KEPT, _KEPT_BYTES = 256, 16e6
_EFFECT = "the watched effect"  # a name that no variable of the user's is likely to have
_WIDEST_WITH_COVARIANCE = 20  # beyond this, covariances would be most of the trace


class LatentSampler(Sampler):
    """Its own `study` is the one that is modelled whole: see `Study.for_imputation`.

    Attributes
    ----------
    rows
        The subsample that `table`, and so the model, is of; None if it has every row.
    """

    def __init__(self, study: Study, settings: Settings, subsample: int | None) -> None:
        self.has_auxiliary, study = bool(study.auxiliary), study.for_imputation()
        self.study, self.settings = study, settings
        uses = {"use_treatment": settings.use_treatment, "use_outcome": settings.use_outcome}
        self.sources = sources_of(study, **uses)
        self.arms = (
            np.zeros(study.n, int) if study.is_treated is None else study.is_treated.astype(int)
        )
        self.rows = chosen_rows(subsample, self.arms, self.sources[-1].values, study.cluster_codes)

    def _fitted(self, values: np.ndarray) -> np.ndarray:
        return values if self.rows is None else values[self.rows]

    @cached_property
    def clusters(self) -> Ints:
        """The study's codes of the clusters in `table`."""
        codes = self.study.cluster_codes
        return np.empty(0, dtype=int) if codes is None else np.unique(self._fitted(codes))

    def _fitted_data(self) -> tuple[Floats, Ints, Ints | None]:
        values = np.column_stack([self._fitted(source.values) for source in self.sources])
        codes = self.study.cluster_codes
        clusters = None if codes is None else renumbered(self._fitted(codes), self.clusters)
        return values, self._fitted(self.arms), clusters

    def whole_table(self) -> Table:
        """With every row. It is large, and so is not kept."""
        values, codes = np.column_stack([x.values for x in self.sources]), self.study.cluster_codes
        clusters = None if codes is None else renumbered(codes, self.clusters)
        return pilot.table_of(self.table.layout, values, self.arms, clusters, self.table.references)

    @cached_property
    def _pilot(self) -> Chain:
        with one_blas_thread():
            if "table" in vars(self):  # loaded, with its layout
                return pilot.one_class_chain(self.table, np.random.default_rng(0))
            shapes = self.settings.keep_shapes
            return pilot.choose_layout(self.sources, *self._fitted_data(), keep_shapes=shapes)

    @cached_property
    def table(self) -> Table:
        return self._pilot.table

    @cached_property
    def prior(self) -> Prior:
        settings = self.settings
        classes = settings.shared_classes, settings.outside_classes
        return default_prior(self.table, *classes, settings.weight_shapes)

    @cached_property
    def points(self) -> Points:
        return Points(self.table, self.prior)

    @cached_property
    def watcher(self) -> Watcher:
        counted, gaps = np.zeros(self.table.gaps.shape, dtype=bool), self._fitted(self.study.gaps)
        for j, source in enumerate(self.sources):
            if source.position is not None:
                counted[:, j] = gaps[:, source.position]
        return Watcher(self.table, counted)

    @cached_property
    def _sides(self) -> list[Chain]:
        with one_blas_thread():
            return pilot.far_apart(self._pilot)

    @cached_property
    def _start(self) -> Values:
        rng = np.random.default_rng(0)
        chain = partitioned(self._pilot, self.prior, rng)
        chain.run(rng)
        return self.points.read(chain, self.points.names)

    def _shaped(self, values: Values, model: pm.Model) -> Values:
        """PyMC keeps latent cells flat, unless each row is either all exact or all latent."""
        start, name = dict(values), self.points.cells_name
        if name in start and model[name].ndim == 2:
            start[name] = start[name].reshape(-1, self.table.layout.width)
        return start

    def declare(self) -> pm.Model:
        model = declare(self.points, self.watcher, self.study.clusters)
        for name, value in self._shaped(self._start, model).items():
            model.set_initval(model[name], value)
        return model

    def block_steps(self) -> list[GibbsStep]:
        blocks = [block for block in BLOCK_NAMES if self.points.in_blocks(block)]
        return [LatentStep(self.model, self.points, block) for block in blocks]

    def fused_step(self, thin: int) -> GibbsStep:
        return LatentStep(self.model, self.points, EVERY_BLOCK, thin)

    def sample(
        self, schedule: Schedule, rng: Generator, starts: list[Values] | None = None
    ) -> xr.DataTree:
        """The group "completions" has the cells and classes of some draws of each chain."""
        names = value_names(self.model)
        example = {names[name]: transformed(name, value) for name, value in self._start.items()}

        def record(point: Point) -> Values:
            return {name: point[names[name]] for name in self.points.parameter_names}

        def record_with_means(point: Point) -> Values:
            latent = self.points.latent(point.get(self.points.cells_name, np.empty(0)))
            _, means, effect = self.watcher.look(latent)
            return record(point) | {"imputed_means": means, _EFFECT: np.array(effect)}

        if self.has_additions:  # PyMC's own samplers may take part, and cannot start afresh
            steps = self.steps(fused=True, thin=schedule.thin)
            recorder = record_with_means if self.watcher.quantities else record
            initvals = starts and [self.resumed(each, rng) for each in starts]
            drawn = sample_arrays(self.model, steps, recorder, example, schedule, rng, initvals)
            return self._completed(drawn, [], rng)

        chains = schedule.chains
        lanes = max(count for count in range(1, _LANES + 1) if not chains % count)
        lanes = chains if chains < 2 * _LANES else lanes
        runs = chains // lanes
        marker = "common_regression"
        initvals = starts and [{marker: each[marker]} for each in starts[::runs]]
        starter = Resumed(self.points, starts) if starts else Dispersed(self.points, self._sides)
        kept, warm_up = self._draws_to_keep(schedule), schedule.tune * (runs > 1)
        lengths = {"thin": schedule.thin, "warm_up": warm_up, "length": schedule.draws}
        step = RunsStep(self.model, self.watcher, self.points, starter, **lengths, kept=kept)
        tune = schedule.tune - warm_up
        packed = replace(schedule, draws=runs * schedule.draws, tune=tune, chains=lanes)
        steps = [Gibbs(step, self.model, self.model)]
        drawn = sample_arrays(self.model, steps, record, example, packed, rng, initvals)
        return self._completed(_unpacked(drawn, schedule.draws), kept, rng)

    @property
    def has_additions(self) -> bool:
        """Whether the user has added any variable or potential to the model."""
        return bool(self.added_terms or self._added_names())

    def resumed(self, draw: Values, rng: Generator) -> Values:
        """A whole start for `pm.sample`: these parameters, and latent values drawn given them."""
        chain = settled(self.table, self.prior, self.points.parameters(draw), rng)
        return self._shaped(self.points.read(chain, self.points.names), self.model)

    def _draws_to_keep(self, schedule: Schedule) -> list[int]:
        if self.rows is not None:
            return []
        size = 8 * self.table.gaps.sum() + self.table.n
        count = max(1, int(min(_TABLES_KEPT, _KEPT_BYTES / size)) // schedule.chains)
        return spread_out(schedule.draws, count)

    def _completed(self, drawn: Drawn, kept: Sequence[int], rng: Generator) -> xr.DataTree:
        """Move what the draws carried into the posterior and the completions."""
        draws, stats = dict(drawn.values), dict(drawn.stats)
        if (effect := draws.pop(_EFFECT, None)) is not None and self.watcher.has_effect:
            stats["effect"] = effect
        draws |= {name: natural(name, draws[name]) for name in self.points.parameter_names}
        narrow = self.table.layout.width <= _WIDEST_WITH_COVARIANCE
        draws |= derived_values(self.table.layout, draws, covariance=narrow)
        if self.settings.outside_classes:
            treated = draws.get(
                "treated_weights", np.full(self.points.shared, 1 / self.points.shared)
            )
            shared = draws["control_weights"][..., : self.points.shared]
            draws["treated_like_share"] = np.minimum(shared, treated).sum(axis=-1)
        completions = xr.Dataset(coords={"kept": np.empty(0, dtype=int)})
        if "seen" in stats:
            seen = stats.pop("seen").reshape(*draws["regressions"].shape[:2])
            if self.watcher.quantities:
                draws["imputed_means"] = np.array([[x["means"] for x in chain] for chain in seen])
            if kept := [draw for draw in kept if draw < seen.shape[1]]:  # unless interrupted
                cells, classes = (
                    np.array([[x[key] for x in chain[kept]] for chain in seen])
                    for key in ("cells", "classes")
                )
                variables = {
                    "cells": (("chain", "kept", "gap"), self.table.restored(cells, rng)),
                    "classes": (("chain", "kept", "unit"), classes),
                }
                completions = xr.Dataset(variables, {"kept": kept})
        return replace(drawn, values=draws, stats=stats).labelled(
            self.model, completions=completions
        )

    def filled(self, cells: Floats) -> Floats:
        """The study's values, with `Table.restored` cells in their gaps."""
        values = self.study.values.copy()
        values.put(self._gap_places, cells)
        return values

    @cached_property
    def _gap_places(self) -> Ints:
        """In the study's values, variable by variable."""
        width = len(self.study.columns)
        places = [
            np.flatnonzero(np.isnan(source.values)) * width + source.position
            for source in self.sources
            if source.position is not None
        ]
        return np.concatenate([np.empty(0, dtype=int), *places])

    def to_state(self) -> dict[str, Any]:
        state = {"layout": self.table.layout.to_state(), "prior": self.prior._asdict()}
        return state if self.rows is None else state | {"rows": self.rows}

    @classmethod
    def from_state(cls, study: Study, settings: Settings, state: dict[str, Any]) -> Self:
        sampler, layout = cls(study, settings, None), Layout.from_state(state["layout"])
        by_name = {source.column.name: source for source in sampler.sources}
        sampler.sources = [by_name[variable.name] for variable in layout.variables]
        sampler.rows = state.get("rows")
        sampler.table = pilot.table_of(layout, *sampler._fitted_data())
        sampler.prior = Prior(**state["prior"])
        return sampler


def spread_out(draws: int, count: int) -> list[int]:
    """Up to `count` draws of a chain, from the last, so that the first few lie far apart."""
    bits = max(min(draws, count) - 1, 1).bit_length()
    shares = (int(f"{i:0{bits}b}"[::-1], 2) for i in range(1 << bits))
    return list(dict.fromkeys(draws - 1 - (share * draws >> bits) for share in shares))[:count]


def _unpacked(drawn: Drawn, length: int) -> Drawn:
    """Give each whole run a chain of its own."""
    if not (runs := drawn.values["regressions"].shape[1] // length):
        return drawn
    values, stats = (
        {name: x[:, : runs * length].reshape(-1, length, *x.shape[2:]) for name, x in each.items()}
        for each in (drawn.values, drawn.stats)
    )
    return replace(drawn, values=values, stats=stats)
