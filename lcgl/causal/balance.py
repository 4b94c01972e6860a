"""Standardised differences, variance ratios and Kolmogorov-Smirnov distances, as in MatchIt."""

from collections.abc import Iterator, Sequence

import numpy as np

from lcgl.causal.adjustment import effective_size
from lcgl.data.columns import Column
from lcgl.numerics.compiled import Bools, Floats

STATISTICS = ("smd", "variance_ratio", "ks")


def row_labels(columns: Sequence[Column]) -> list[str]:
    """A row for each continuous or binary column, and for each level of the others."""
    labels = []
    for column in columns:
        if not column.categorical or column.levels in ((0, 1), (False, True)):
            labels.append(column.name)
        else:
            labels += [f"{column.name}={column.levels[code]}" for code in _codes(column)]
    return labels


def _codes(column: Column) -> range:
    return range(len(column.levels) == 2, len(column.levels))


def balance(
    columns: Sequence[Column],
    values: Floats,
    treated: Bools,
    before: Floats,
    after: Floats,
    estimand: str,
    *,
    with_ks: bool = True,
) -> Floats:
    """Return rows x statistics x (before, after), each column from the cells that it has."""
    weights = np.array([each * arm for each in (before, after) for arm in (treated, ~treated)])
    rows: list[Floats] = []
    for column, cells in zip(columns, values.T, strict=True):
        seen = ~np.isnan(cells)
        usable, cells = (weights, cells) if seen.all() else (weights[:, seen], cells[seen])
        if column.categorical:
            rows += _level_rows(column, cells, usable, estimand)
        else:
            rows.append(_continuous_row(cells, usable, estimand, with_ks))
    return np.array(rows).reshape(-1, len(STATISTICS), 2)


def _level_rows(column: Column, cells: Floats, weights: Floats, estimand: str) -> Iterator[Floats]:
    codes = cells.astype(np.intp)
    counts = np.array([np.bincount(codes, each, len(column.levels)) for each in weights])
    # Half a unit keeps the variance ratio finite where an arm lacks a level.
    floors = np.array([0.5 / max(effective_size(each), 2.0) for each in weights])
    for code in _codes(column):
        with np.errstate(invalid="ignore"):
            shares = counts[:, code] / counts.sum(axis=1)
        variances = shares * (1 - shares)
        steadied = np.maximum(variances, floors * (1 - floors))
        differences = shares[::2] - shares[1::2]
        standard = differences / _spread(variances, estimand)
        yield np.array([standard, steadied[::2] / steadied[1::2], np.abs(differences)])


def _continuous_row(cells: Floats, weights: Floats, estimand: str, with_ks: bool) -> Floats:
    cells = cells - cells.mean() if len(cells) else cells
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = weights / weights.sum(axis=1, keepdims=True)
        means = shares @ cells
        unbiased = np.maximum(1 - np.einsum("ij,ij->i", shares, shares), 1e-12)
        variances = np.maximum(shares @ cells**2 - means**2, 0.0) / unbiased
    floor = 1e-12 * np.nanmax([*variances, 1e-280])
    variances[variances <= floor] = 0.0
    steadied = np.maximum(variances, floor)
    distances = np.full(2, np.nan)
    if with_ks and len(cells):
        order = np.argsort(cells)
        ends = np.append(np.diff(cells[order]) > 0, True)
        apart = np.cumsum((shares[::2] - shares[1::2])[:, order], axis=1)
        distances = np.abs(apart[:, ends]).max(axis=1)
    standard = (means[::2] - means[1::2]) / _spread(variances, estimand)
    return np.array([standard, steadied[::2] / steadied[1::2], distances])


def _spread(variances: Floats, estimand: str) -> float:
    """The unadjusted SD of the target arm; that of both if it is 0, or if both are the target."""
    pooled = (variances[0] + variances[1]) / 2
    target = {"ATT": variances[0], "ATC": variances[1]}.get(estimand, pooled)
    return float(np.sqrt(target or pooled or 1.0))


def over_tables(statistics: Floats, summary: str) -> Floats:
    """The "mean" or the "worst" of tables x rows x statistics x 2. Ratios average as logs."""
    distances = statistics.copy()
    distances[:, :, 1] = np.log(distances[:, :, 1])
    if summary == "mean":
        result = distances.mean(axis=0)
    else:
        result = np.take_along_axis(distances, np.abs(distances).argmax(axis=0)[None], axis=0)[0]
    result[:, 1] = np.exp(result[:, 1])
    return result
