"""The latent mixture's Gibbs step methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator

from lcgl.location.latent.chain import EVERY_BLOCK, TERMS, UNITS, Chain, partitioned
from lcgl.location.latent.kernels.parameters import (
    CELL_PROBS,
    CLASS_WEIGHTS,
    COMMON_MEANS,
    LOCATIONS,
    SHRINKAGE,
)
from lcgl.location.latent.points import Points, natural, transformed
from lcgl.location.latent.rows import settled
from lcgl.location.latent.watching import Watcher
from lcgl.mcmc.draws import Values
from lcgl.mcmc.gibbs import GibbsStep, Point, Stats, value_names

_SWEEPS_AT_ONCE, _CELLS_AT_ONCE = 32, 1_000_000  # an interrupt waits for these
BLOCK_NAMES = {
    UNITS: "units",
    CLASS_WEIGHTS: "class_weights",
    CELL_PROBS: "cell_probs",
    LOCATIONS: "locations",
    COMMON_MEANS: "common_means",
    TERMS: "outcome_terms",
    SHRINKAGE: "shrinkage",
}


class LatentStep(GibbsStep):
    """Runs `blocks` of the sweep, `thin` times a draw."""

    def __init__(
        self,
        model: pm.Model,
        points: Points,
        blocks: int,
        thin: int = 1,
        stats: Mapping[str, type] | None = None,
    ) -> None:
        self.points, self.blocks, self.thin = points, blocks, thin
        self.name, self.owned = BLOCK_NAMES.get(blocks, "sweep"), points.in_blocks(blocks)
        self.point_names = {name: value_names(model)[name] for name in points.names}
        self._chain: Chain | None = None
        self._held: Point = {}
        if blocks == UNITS and "intervals" in model.named_vars:
            self.irreplaceable = "observed levels and spikes confine their latent values"
        super().__init__(model, self.owned, stats)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_chain": None, "_held": {}}

    def setup_chain(self, rng: Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._chain = None

    def draw(self, point: Point) -> tuple[Point, Stats]:
        """The chain's arrays are rebuilt only if some other step has changed the point."""
        names = self.point_names
        if self._chain is None or not all(
            np.array_equal(point[key], self._held[key]) for key in names.values()
        ):
            self._chain = self.points.chain({x: natural(x, point[key]) for x, key in names.items()})
        self._chain.run(self.rng, self.thin, self.blocks)
        values = self.export(self._chain, point)
        self._held = {key: np.array(values.get(key, point[key])) for key in names.values()}
        return values, {}

    def export(self, chain: Chain, point: Point) -> Point:
        return {
            (key := self.point_names[name]): transformed(name, value).reshape(point[key].shape)
            for name, value in self.points.read(chain, self.owned).items()
        }


type Starter = Callable[[Point, int, Generator], tuple[Chain, int]]
"""Given the first point and how many runs came before: a chain, and the side that it starts on."""


@dataclass(frozen=True)
class Dispersed:
    """Runs start from one of two one-class chains in turn, with classes of their own."""

    points: Points
    sides: Sequence[Chain]

    def __call__(self, point: Point, run: int, rng: Generator) -> tuple[Chain, int]:
        return partitioned(self.sides[run % 2], self.points.prior, rng), run % 2


@dataclass(frozen=True)
class Resumed:
    """Runs go on from these draws. A PyMC chain's first point says which it begins with."""

    points: Points
    draws: Sequence[Values]

    def __call__(self, point: Point, run: int, rng: Generator) -> tuple[Chain, int]:
        apart = [
            np.abs(x["common_regression"] - point["common_regression"]).max() for x in self.draws
        ]
        points, draw = self.points, self.draws[int(np.argmin(apart)) + run]
        return settled(points.table, points.prior, points.parameters(draw), rng), -1


class RunsStep(LatentStep):
    """Makes independent runs of `length` draws, one after another, within one PyMC chain.

    PyMC starts a process for every chain, which is too dear for dozens of short ones. Each draw
    carries what was seen in its completed table, and those at `kept` carry the table's cells.
    """

    def __init__(
        self,
        model: pm.Model,
        watcher: Watcher,
        points: Points,
        starter: Starter,
        *,
        thin: int,
        warm_up: int,
        length: int,
        kept: Sequence[int],
    ) -> None:
        stats = {"start": np.int64, "seen": object} | (
            {"effect": np.float64} if watcher.has_effect else {}
        )
        super().__init__(model, points, EVERY_BLOCK, thin, stats)
        self.watcher, self.starter = watcher, starter
        self.warm_up, self.length, self.kept = warm_up, length, set(kept)

    def setup_chain(self, rng: Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._next, self._side = -tune, 0
        self._ready: list[tuple[Point, Stats]] = []

    def draw(self, point: Point) -> tuple[Point, Stats]:
        if not self._ready:
            self._ready = self._several_draws(point)[::-1]
        return self._ready.pop()

    def _several_draws(self, point: Point) -> list[tuple[Point, Stats]]:
        """They are watched together, which is quicker. No other step can come between them."""
        run, first = divmod(self._next, self.length) if self._next > 0 else (0, self._next)
        if self._chain is None:
            self._held = dict(point)
        if self._chain is None or (run and not first):
            self._chain, self._side = self.starter(self._held, run, self.rng)
            self._chain.run(self.rng, self.warm_up * self.thin)
        chain, values, gap_cells, classes = self._chain, [], [], []
        count = max(1, min(_SWEEPS_AT_ONCE // self.thin, _CELLS_AT_ONCE // chain.table.low.size))
        places = range(first, min(first + count, self.length))
        for _ in places:
            chain.run(self.rng, self.thin)
            values.append(self.export(chain, point))
            gap_cells.append(self.watcher.gap_cells(chain.units.latent))
            classes.append(chain.units.classes.astype(np.int8))
        self._next += len(places)
        cells, means, effects = self.watcher.look_at_many(np.array(gap_cells))
        draws = []
        for i, place in enumerate(places):
            seen = {"means": means[i]}  # in a dict, or PyMC would stack arrays from all the draws
            if place in self.kept:
                seen |= {"cells": cells[i].copy(), "classes": classes[i]}
            stats = {"start": self._side, "seen": seen, "effect": effects[i]}
            draws.append((values[i], {name: stats[name] for name in self.stats_dtypes[0]}))
        return draws
