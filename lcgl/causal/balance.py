"""Standardised differences, variance ratios and Kolmogorov-Smirnov distances, as in MatchIt."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lcgl.causal.gathering import gathered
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
    sides = (compare_arms(columns, values, treated, x, with_ks=with_ks) for x in (before, after))
    return before_and_after(*sides, estimand=estimand)


def compare_arms(
    columns: Sequence[Column],
    values: Floats,
    treated: Bools,
    weights: Floats,
    *,
    with_ks: bool = True,
    only: Bools | None = None,
) -> Floats:
    """For the rows of all columns, or `only` of some: what `before_and_after` needs of one side.

    That is the difference in means, each arm's variance, its least variance, and the KS distance.
    """
    places = np.arange(len(columns)) if only is None else np.flatnonzero(only)
    arms = [np.flatnonzero(arm & (weights > 0)) for arm in (treated, ~treated)]
    whole = [_Arm.of(weights[rows]) for rows in arms]
    found: list[Floats] = [np.empty((0, 6))]
    with np.errstate(invalid="ignore", divide="ignore"):
        for j, *cells in zip(places, *(gathered(values, places, x) for x in arms), strict=True):
            seen = [arm.where_seen(each) for arm, each in zip(whole, cells, strict=True)]
            if columns[j].categorical:
                found.append(_level_rows(columns[j], seen))
            else:
                found.append(_continuous_row(seen, with_ks))
    return np.concatenate(found)


def rows_of(columns: Sequence[Column], marked: Bools) -> Bools:
    """Which rows of the table are those of the marked columns."""
    return np.repeat(marked, [len(_codes(x)) if x.categorical else 1 for x in columns])


def before_and_after(before: Floats, after: Floats, *, estimand: str) -> Floats:
    """Differences are over the unadjusted SD of the target arm, or if that is 0 of both."""
    sides = np.stack([before, after], axis=-1)
    variances, least = sides[:, 1:3], sides[:, 3:5]
    floors = 1e-12 * np.fmax.reduce(variances, axis=(1, 2), initial=1e-280, keepdims=True)
    steadied = np.maximum(variances, np.maximum(least, floors))
    unadjusted = np.where(variances <= floors, 0.0, variances)[:, :, 0]
    pooled = unadjusted.mean(axis=1)
    target = {"ATT": unadjusted[:, 0], "ATC": unadjusted[:, 1]}.get(estimand, pooled)
    spread = np.sqrt(np.where(target != 0, target, np.where(pooled != 0, pooled, 1.0)))
    ratios = steadied[:, 0] / steadied[:, 1]
    return np.stack([sides[:, 0] / spread[:, None], ratios, sides[:, 5]], axis=1)


class _Arm(NamedTuple):
    """Its units' shares of its weight, and the sum of their squares."""

    shares: Floats
    concentration: float
    is_even: bool

    @classmethod
    def of(cls, weights: Floats) -> "_Arm":
        if not len(weights):
            return cls(weights, np.nan, True)
        shares = weights / weights.sum()
        return cls(shares, float(shares @ shares), weights.min() == weights.max())

    def where_seen(self, cells: Floats) -> tuple["_Arm", Floats]:
        if not (gaps := np.isnan(cells)).any():
            return self, cells
        return self.of(self.shares[~gaps]), cells[~gaps]


type _Seen = list[tuple[_Arm, Floats]]


def _level_rows(column: Column, seen: _Seen) -> Floats:
    found, size = np.empty((6, len(column.levels))), len(column.levels)
    shares = np.array([np.bincount(x.astype(np.intp), arm.shares, size) for arm, x in seen])
    shares = shares / shares.sum(axis=1, keepdims=True)
    found[0], found[1:3] = shares[0] - shares[1], shares * (1 - shares)
    for k, (arm, _) in enumerate(seen):
        # Half a unit keeps the variance ratio finite where an arm lacks a level.
        floor = min(0.25, arm.concentration / 2)
        found[3 + k] = floor * (1 - floor)
    found[5] = np.abs(found[0])
    return found.T[_codes(column).start :]


def _continuous_row(seen: _Seen, with_ks: bool) -> Floats:
    means, variances = [np.nan] * 2, [np.nan] * 2
    for k, (arm, cells) in enumerate(seen):
        if len(cells):
            offsets = cells - cells[0]  # so that a constant has no variance, however it rounds
            centre = arm.shares @ offsets
            offsets -= centre
            means[k] = cells[0] + centre
            variances[k] = arm.shares @ (offsets * offsets) / max(1 - arm.concentration, 1e-12)
    distance = _largest_distance(seen) if with_ks and not np.isnan(means).any() else np.nan
    return np.array([[means[0] - means[1], *variances, 0.0, 0.0, distance]])


def _largest_distance(seen: _Seen) -> float:
    """Between the distribution functions: at a jump of the smaller arm's, or just below one."""
    curves = []
    for arm, cells in sorted(seen, key=lambda each: len(each[1])):
        if arm.is_even:
            curves.append((np.sort(cells), np.arange(len(cells) + 1) / len(cells)))
        else:
            order = np.argsort(cells)
            curves.append((cells[order], np.append(0.0, arm.shares[order].cumsum())))
    (own, own_heights), (other, heights) = curves
    ends = np.flatnonzero(np.append(own[1:] > own[:-1], True))
    jumps, at = own[ends], own_heights[ends + 1]
    below = np.append(0.0, at[:-1]) - heights[other.searchsorted(jumps)]
    return float(
        max(np.abs(below).max(), np.abs(at - heights[other.searchsorted(jumps, "right")]).max())
    )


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
