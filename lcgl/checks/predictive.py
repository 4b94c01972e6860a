"""The posterior predictive check."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

from lcgl.checks.missingness import MissingnessModel
from lcgl.checks.statistics import MIN_ROWS, Statistics, standardised
from lcgl.data.columns import Column
from lcgl.data.notes import listed
from lcgl.display.views import Block, Caution, Displayable, Table, View
from lcgl.errors import DataError, require_count
from lcgl.mcmc.quiet import quiet_pymc
from lcgl.numerics.compiled import Floats

LEVEL = 0.05
_FEWEST_DRAWS = 20  # with fewer, no p-value could fall below the level
_CELLS_KEPT = 10_000_000
_ROWS_SHOWN = 8


@dataclass(frozen=True)
class Replication:
    """The data that a model describes, with a way to draw whole new tables like them."""

    columns: Sequence[Column]
    values: Floats
    groups: np.ndarray  # each row's label; groups are compared one by one
    replicate: Callable[[int, Generator], Iterable[Floats]]
    advice: str  # what to change if the check fails


@dataclass(frozen=True, repr=False, eq=False)
class PredictiveCheck(Displayable):
    """How the observed cells compare with tables replicated from the posterior.

    Attributes
    ----------
    ok : bool
        Whether `p_value` is above 0.05.
    p_value : float
        The share of tables, the real one among them, whose most unusual statistic is at least as
        unusual as the real table's. It allows for the number of statistics.
    table : pandas.DataFrame
        A row per group and statistic, the most unusual first: ``observed``; the mean
        (``replicated``) and 95% range (``low``, ``high``) of the replicates; ``p_value``, the
        chance that a replicate exceeds the observed value, which is suspect near 0 or 1; ``z``;
        ``adjusted_p``, two-sided and allowing for the number of statistics; and ``flagged``.
    idata : xarray.DataTree
        ``observed_data`` and ``posterior_predictive`` with a variable per column (levels as codes,
        gaps as NaN), and each unit's group in ``constant_data``. Of a large study's replicates,
        only the first ten million cells are kept.
    advice : str
        What to change if the check fails.
    """

    ok: bool
    p_value: float
    table: pd.DataFrame
    idata: xr.DataTree
    advice: str

    def _view_(self) -> View:
        flagged, total = self.table[self.table["flagged"]], len(self.table)
        blocks: list[Block]
        if self.ok:
            blocks = [f"The model reproduces all {total:,} statistics (p = {self.p_value:.3f})."]
        else:
            columns = pd.concat([flagged["column"], flagged["other"]]).value_counts().index
            blocks = [
                Caution(
                    f"The model does not reproduce {len(flagged):,} of {total:,} statistics "
                    f"(p = {self.p_value:.3f}), mostly of {listed(columns, 4)}."
                ),
                f"A large study shows even slight misfit, so judge its size below. {self.advice}",
            ]
        shown = self.table.head(_ROWS_SHOWN)
        shown = shown.set_index(shown["group"] + ": " + shown["statistic"])
        blocks.append(
            Table("Most unusual", shown[["observed", "low", "high", "p_value", "flagged"]])
        )
        return View("Posterior predictive check", blocks)


def check_predictive(replication: Replication, draws: int, rng: Generator) -> PredictiveCheck:
    require_count("draws", draws, minimum=_FEWEST_DRAWS)
    columns, values = replication.columns, replication.values
    groups = {
        name: np.flatnonzero(replication.groups == name) for name in pd.unique(replication.groups)
    }
    statistics = {name: Statistics(columns, values[rows]) for name, rows in groups.items()}
    if not any(len(each.described) for each in statistics.values()):
        raise DataError(f"A predictive check needs a column with {MIN_ROWS} observed values.")
    missingness = {name: MissingnessModel(columns, values[rows]) for name, rows in groups.items()}

    def measure(table: Floats) -> Floats:
        return np.concatenate([statistics[name].of(table[rows]) for name, rows in groups.items()])

    measured = [measure(values)]
    kept: list[Floats] = []
    with quiet_pymc(), warnings.catch_warnings():
        # The one Potential keeps the real table's classes estimable; a new table is free of it.
        warnings.filterwarnings("ignore", "The effect of Potentials")
        for whole in replication.replicate(draws, rng):
            table = np.empty_like(values)
            for name, rows in groups.items():
                table[rows] = missingness[name].ampute(whole[rows], rng)
            measured.append(measure(table))
            if len(kept) * table.size < _CELLS_KEPT:
                kept.append(table)
    described = pd.concat(
        [
            each.described.assign(group=name)
            for name, each in statistics.items()
            if len(each.described)
        ],
        ignore_index=True,
    )
    compared = _compare(described, np.array(measured))
    p_value = float(compared["adjusted_p"].min())
    idata = _as_idata(replication, np.array(kept))
    return PredictiveCheck(p_value > LEVEL, p_value, compared, idata, replication.advice)


def _compare(described: pd.DataFrame, measured: Floats) -> pd.DataFrame:
    """The first row of `measured` is the real table's."""
    observed, replicated = measured[0], measured[1:]
    # The test treats the real table as one more replicate, so that neither is favoured.
    distances = np.abs(standardised(described, measured, among=slice(None)))
    extremes = np.sort(distances.max(axis=1))
    adjusted = 1 - np.searchsorted(extremes, distances[0]) / len(extremes)
    tied = np.isclose(replicated, observed, rtol=1e-12, atol=0)
    exceeds = np.where(
        np.isnan(replicated - observed), np.nan, np.where(tied, 0.5, replicated > observed)
    )
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all-NaN statistics
        low, high = np.nanquantile(replicated, [0.025, 0.975], axis=0)
        table = described[["group", "kind", "statistic", "column", "other", "n"]].assign(
            observed=observed,
            replicated=np.nanmean(replicated, axis=0),
            low=low,
            high=high,
            p_value=np.nanmean(exceeds, axis=0),
            z=standardised(described, measured, among=slice(1, None))[0],
            adjusted_p=adjusted,
            flagged=adjusted <= LEVEL,
        )
    return table.iloc[np.lexsort((-table["z"].abs(), adjusted))].reset_index(drop=True)


def _as_idata(replication: Replication, replicates: Floats) -> xr.DataTree:
    observed, predicted = {}, {}
    for j, column in enumerate(replication.columns):
        name = column.name.replace("/", "|")  # a DataTree reads "/" as a path
        while name in observed or name in ("chain", "draw", "unit"):
            name += "_"
        attrs = {"levels": [str(level) for level in column.levels]} if column.categorical else {}
        observed[name] = "unit", replication.values[:, j], attrs
        predicted[name] = ("chain", "draw", "unit"), replicates[None, :, :, j], attrs
    units = {"unit": np.arange(len(replication.values))}
    draws = {"chain": [0], "draw": np.arange(len(replicates))}
    return xr.DataTree.from_dict(
        {
            "posterior_predictive": xr.Dataset(predicted, draws | units),
            "observed_data": xr.Dataset(observed, units),
            "constant_data": xr.Dataset({"group": ("unit", replication.groups)}, units),
        }
    )
