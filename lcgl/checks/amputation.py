"""The check by amputation: remove observed cells, impute them, and compare."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from lcgl.data.columns import Column
from lcgl.data.notes import listed
from lcgl.display.views import Block, Caution, Displayable, Table, View
from lcgl.errors import DataError, nearest_hint, require_count
from lcgl.mcmc.imputation import Imputation
from lcgl.numerics.compiled import Floats

NOMINAL = 0.9
_LEVEL = 0.01  # shared among the columns' tests
_FEWEST_HIDDEN = 5


@dataclass(frozen=True, repr=False, eq=False)
class ImputationCheck(Displayable):
    """How well the model imputed cells whose true values were hidden from it.

    Attributes
    ----------
    ok : bool
        Whether no column is flagged.
    table : pandas.DataFrame
        A row per column. ``error`` is the root mean square error of the imputations' mean, or for
        a categorical column the root Brier score; ``baseline`` is the same for a guess from the
        column's own mean or shares. ``coverage`` is the share of true values within the central
        90% of their imputations, and ``mean_rank`` their average rank among them, which should be
        0.5. ``flagged`` marks a coverage too low, or a mean rank too far off, to be chance.
    cells : pandas.DataFrame
        A row per hidden cell: ``column``, ``row`` (its position), ``truth``, ``imputed`` (the mean,
        or for a level the probability given to the true one) and ``rank``, from 0 to 1.
    warnings : tuple of str
        Doubts about the convergence of the refit.
    """

    ok: bool
    table: pd.DataFrame
    cells: pd.DataFrame
    warnings: tuple[str, ...]

    def _view_(self) -> View:
        verdict: Block = f"The imputations of {len(self.cells):,} hidden cells are well calibrated."
        if not self.ok:
            verdict = Caution(
                f"The imputations of {listed(self.table.index[self.table['flagged']])} are too "
                "narrow or off centre. Try a transform or bins, or a more flexible model."
            )
        blocks = [verdict, Table("By column", self.table), *map(Caution, self.warnings)]
        return View("Imputation check", blocks)


def check_imputations(
    imputation: Imputation,
    names: Sequence[str] | str | None,
    fraction: float,
    m: int,
    rng: Generator,
    sampling: dict[str, Any],
) -> ImputationCheck:
    require_count("m", m, minimum=2)
    if not isinstance(fraction, Real) or not 0 < fraction <= 0.5:
        raise DataError(f"fraction must be above 0 and at most 0.5; got {fraction!r}.")
    columns, values = imputation.columns, imputation.values
    hidden = {
        j: _pick(columns[j], values[:, j], fraction, rng) for j in _chosen(columns, values, names)
    }
    hidden = {j: rows for j, rows in hidden.items() if len(rows) >= _FEWEST_HIDDEN}
    if not hidden:
        raise DataError(f"No column would have {_FEWEST_HIDDEN} hidden cells. Raise fraction.")
    amputed = values.copy()
    for j, rows in hidden.items():
        amputed[rows, j] = np.nan
    refit = imputation.fit_to_values(amputed, random_seed=rng, **sampling)
    drawn = [[table[rows, j] for j, rows in hidden.items()] for table in refit.iter_completed(m)]

    cells, summaries = [], {}
    for (j, rows), draws in zip(hidden.items(), zip(*drawn, strict=True), strict=True):
        scored, errors = _score(columns[j], values[rows, j], np.array(draws), amputed[:, j], rng)
        cells.append(pd.DataFrame({"column": columns[j].name, "row": rows, **scored}))
        summaries[columns[j].name] = errors | _calibration(scored["rank"], _LEVEL / len(hidden))
    table = pd.DataFrame.from_dict(summaries, orient="index").rename_axis("column")
    doubts = tuple(f"In the refit: {problem}" for problem in refit.diagnose().problems)
    return ImputationCheck(
        not table["flagged"].any(), table, pd.concat(cells, ignore_index=True), doubts
    )


def _chosen(
    columns: Sequence[Column], values: Floats, names: Sequence[str] | str | None
) -> list[int]:
    if names is None:
        return np.flatnonzero(np.isnan(values).any(axis=0)).tolist() or list(range(len(columns)))
    known = [column.name for column in columns]
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in known:
            raise DataError(f"The model imputes no column {name!r}.{nearest_hint(name, known)}")
    return [known.index(name) for name in dict.fromkeys(names)]


def _pick(column: Column, cells: Floats, fraction: float, rng: Generator) -> np.ndarray:
    """Random observed rows, sparing one at each level so that the model stays the same."""
    rows = rng.permutation(np.flatnonzero(~np.isnan(cells)))
    count = round(fraction * len(rows))
    if column.categorical or column.bins:
        codes = column.bin_codes(cells[rows]) if column.bins else cells[rows]
        rows = rng.permutation(np.delete(rows, np.unique(codes, return_index=True)[1]))
    return np.sort(rows[:count])


def _score(
    column: Column, truth: Floats, draws: Floats, remaining: Floats, rng: Generator
) -> tuple[dict[str, Floats], dict[str, float]]:
    """Score one column's draws (imputations by cells) against the truth."""
    m = len(draws)
    # Broken at random, ties leave the rank of a calibrated draw uniform even for levels.
    below, tied = (draws < truth).sum(axis=0), (draws == truth).sum(axis=0)
    rank = (below + rng.random(len(truth)) * (tied + 1)) / (m + 1)
    truths, drawn, known = (
        _as_vectors(column, x) for x in (truth, draws, remaining[~np.isnan(remaining)])
    )
    predicted = drawn.mean(axis=0)
    # A mean of m draws carries Monte Carlo variance that is no fault of the model's.
    squares = ((predicted - truths) ** 2 - drawn.var(axis=0, ddof=1) / m).sum(axis=-1)
    errors = {
        "hidden": len(truth),
        "error": np.sqrt(max(squares.mean(), 0.0)),
        "baseline": np.sqrt(((known.mean(axis=0) - truths) ** 2).sum(axis=-1).mean()),
    }
    imputed = tied / m if column.categorical else draws.mean(axis=0)
    return {"truth": truth, "imputed": imputed, "rank": rank}, errors


def _as_vectors(column: Column, cells: Floats) -> Floats:
    """Levels become indicators, scaled so that any two are at distance 1."""
    if column.categorical:
        return (cells[..., None] == np.arange(len(column.levels))) / np.sqrt(2.0)
    return cells[..., None]


def _calibration(ranks: Floats, level: float) -> dict[str, Any]:
    covered = np.abs(ranks - 0.5) <= NOMINAL / 2
    too_narrow = special.bdtr(covered.sum(), len(ranks), NOMINAL)
    off_centre = 2 * special.ndtr(-abs(ranks.mean() - 0.5) * np.sqrt(12 * len(ranks)))
    flagged = bool(min(too_narrow, off_centre) < level / 2)
    return {"coverage": covered.mean(), "mean_rank": ranks.mean(), "flagged": flagged}
