"""A fit whose chains ran on a subsample, and whose tables have every row."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.random import Generator

from lcgl.data.new_rows import NewRows
from lcgl.display.progress import progress
from lcgl.location.fit import COMPLETING
from lcgl.location.latent.fit import LatentFit
from lcgl.location.latent.subsample import WHOLE_SWEEPS, carried_on, renumbered
from lcgl.location.latent.table import Table
from lcgl.mcmc.schedule import Schedule, Seed
from lcgl.numerics.compiled import Floats, Ints, one_blas_thread

_TABLES_STORED = 20
_CELLS_AT_ONCE = 60_000_000  # each takes about 50 bytes while its table is drawn


class SubsampleFit(LatentFit, kind="subsample_fit"):
    """The group "tables" of `idata` has the cells and classes of its first 20 tables."""

    _imputed_means = "Imputed values in the subsample"

    @classmethod
    def sample(cls, mixture: Any, schedule: Schedule, seed: int, *, adapt: bool) -> Self:
        return super().sample(mixture, schedule, seed, adapt=adapt)._with_tables_(schedule)

    def _run_on(self, schedule: Schedule, random_seed: Seed) -> Self:
        return super()._run_on(schedule, random_seed)._with_tables_(schedule)

    def _with_tables_(self, schedule: Schedule) -> Self:
        """The kernels free the interpreter, so threads can share one copy of the table."""
        self.idata = self.idata.drop_nodes("tables", errors="ignore")
        if self.was_interrupted:
            return self
        with progress("Imputing every row", _TABLES_STORED, schedule.progressbar) as advance:
            whole = self._sampler.whole_table()
            threads = min(schedule.workers, max(1, _CELLS_AT_ONCE // whole.low.size))
            cells = np.empty((_TABLES_STORED, np.isnan(self._sampler.study.values).sum()))
            classes = np.empty((_TABLES_STORED, whole.n), np.int8)
            pool = ThreadPoolExecutor(threads)
            try:
                for i, drawn in enumerate(pool.map(partial(self._table, whole), range(len(cells)))):
                    cells[i], classes[i] = drawn
                    advance()
            finally:
                pool.shutdown(cancel_futures=True)
        variables = {"cells": (("table", "cell"), cells), "classes": (("table", "row"), classes)}
        self.idata["tables"] = xr.Dataset(variables)
        return self

    def _table(self, whole: Table, number: int) -> tuple[Floats, Ints]:
        sampler, rng = self._sampler, np.random.default_rng([self._seed, COMPLETING, number])
        parameters = self._parameters_at(self._positions(number + 1)[-1])
        with one_blas_thread():
            # Whole sweeps know nothing of a user's terms, and would undo them.
            units = carried_on(
                whole, sampler.prior, parameters, rng, learns=not self.added_terms
            ).units
        fills = [whole.fills(units.latent, j) for j in whole.imputed]
        return whole.restored(np.concatenate([np.empty(0), *fills]), rng), units.classes

    def _tables(self, m: int) -> Iterator[tuple[Floats, Ints]]:
        stored = self.idata.children.get("tables")
        count = 0 if stored is None else min(m, stored.sizes["table"])
        if stored is not None:
            yield from zip(
                *(stored[x].to_numpy()[:count] for x in ("cells", "classes")), strict=True
            )
        if m > count:
            yield from map(partial(self._table, self._sampler.whole_table()), range(count, m))

    def _completions(self, m: int) -> Iterator[Floats]:
        return (self._sampler.filled(cells) for cells, _ in self._tables(m))

    def _classes(self) -> Iterator[tuple[tuple[int, int], Ints]]:
        tables = self._tables(_TABLES_STORED)
        return zip(self._positions(_TABLES_STORED), (each for _, each in tables), strict=True)

    def _description(self) -> str:
        rows = f"; learnt from a stratified subsample of {len(self._fitted_rows()):,} rows"
        then = f", and then from {WHOLE_SWEEPS} sweeps of every row for each imputation"
        return super()._description() + rows + then * (not self.added_terms)

    def _fitted_rows(self) -> Ints:
        return np.asarray(self._sampler.rows)

    def _new_completions(self, rows: NewRows, turns: range, rng: Generator) -> Iterator[Floats]:
        """To the stored draws, a cluster that the subsample lacked is a new one."""
        if rows.clusters is not None:
            rows = replace(rows, clusters=renumbered(rows.clusters, self._sampler.clusters))
        return super()._new_completions(rows, turns, rng)
