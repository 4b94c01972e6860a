"""Optimal pair matching and full matching, as assignment problems for SciPy."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from lcgl.causal.greedy import Rules
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats, Ints

MAX_DISTANCES = 100_000_000


def optimal_pairs(rules: Rules, seekers: Ints, pool: Ints, ratio: int) -> tuple[Ints, Ints]:
    """As many pairs as the rules allow, shared out evenly, and then the least total distance."""
    found = [np.empty((2, 0), dtype=np.int64)]
    for rows, columns, distances in _by_stratum(rules, seekers, pool, ratio):
        allowed = np.isfinite(distances)
        # A first partner earns more than a second, and any partner more than all distances cost.
        reward = (distances[allowed].max(initial=0.0) or 1.0) * (ratio * len(rows) + 1)
        costs = np.vstack(
            [np.where(allowed, distances - reward * (ratio - turn), 0.0) for turn in range(ratio)]
        )
        i, j = linear_sum_assignment(costs)
        i %= len(rows)
        found.append(np.array([rows[i], columns[j]])[:, allowed[i, j]])
    first, second = np.hstack(found)
    return first, second


def full_pairs(rules: Rules, seekers: Ints, pool: Ints) -> tuple[Ints, Ints]:
    """The cheapest set of pairs that touches every unit that has an allowed partner.

    Such a cover is a set of stars. It is every unit's nearest partner, except where an assignment
    of two units to each other saves on both their nearest distances.
    """
    found = [np.empty((2, 0), dtype=np.int64)]
    for rows, columns, distances in _by_stratum(rules, seekers, pool, 1):
        by_row, by_column = np.isfinite(distances).any(axis=1), np.isfinite(distances).any(axis=0)
        if not by_row.any():
            continue
        rows, columns, distances = rows[by_row], columns[by_column], distances[by_row][:, by_column]
        savings = distances.min(axis=1)[:, None] + distances.min(axis=0) - distances
        # A pair that saves nothing, as of tied units, is still made: it spreads the weight.
        slack = 1e-12 * (np.abs(savings[np.isfinite(savings)]).max() or 1.0)
        savings = np.maximum(savings + slack, 0)
        i, j = linear_sum_assignment(savings, maximize=True)
        i, j = i[savings[i, j] > 0], j[savings[i, j] > 0]
        lone_rows = np.setdiff1d(np.arange(len(rows)), i)
        lone_columns = np.setdiff1d(np.arange(len(columns)), j)
        i = np.concatenate([i, lone_rows, _nearest_in_turn(distances.T[lone_columns])])
        j = np.concatenate([j, _nearest_in_turn(distances[lone_rows]), lone_columns])
        needed = _needed_edges(i, j)
        found.append(np.array([rows[i[needed]], columns[j[needed]]]))
    first, second = np.hstack(found)
    return first, second


def _nearest_in_turn(distances: Floats) -> Ints:
    """Each row's nearest column; of several that are as near, the one taken least so far."""
    is_nearest = distances == distances.min(axis=1, keepdims=True)
    nearest, taken = is_nearest.argmax(axis=1), np.zeros(distances.shape[1], dtype=np.int64)
    for row in np.flatnonzero(is_nearest.sum(axis=1) > 1):
        tied = np.flatnonzero(is_nearest[row])
        nearest[row] = tied[taken[tied].argmin()]
        taken[nearest[row]] += 1
    return nearest


def _needed_edges(i: Ints, j: Ints) -> np.ndarray:
    """Ties can leave a pair whose units both have other partners."""
    row_degrees, column_degrees = np.bincount(i), np.bincount(j)
    needed = np.ones(len(i), dtype=bool)
    for edge in np.flatnonzero((row_degrees[i] > 1) & (column_degrees[j] > 1)):
        if row_degrees[i[edge]] > 1 and column_degrees[j[edge]] > 1:
            needed[edge] = False
            row_degrees[i[edge]] -= 1
            column_degrees[j[edge]] -= 1
    return needed


def _by_stratum(
    rules: Rules, seekers: Ints, pool: Ints, copies: int
) -> Iterator[tuple[Ints, Ints, Floats]]:
    for stratum in np.intersect1d(rules.strata[seekers], rules.strata[pool]):
        rows, columns = (units[rules.strata[units] == stratum] for units in (seekers, pool))
        if copies * len(rows) * len(columns) > MAX_DISTANCES:
            raise DataError(
                f"Optimal matching of {len(rows):,} with {len(columns):,} units needs more than "
                f"{MAX_DISTANCES:,} distances, the limit. Use method='nearest', or exact strata."
            )
        yield rows, columns, _distances(rules, rows, columns)


def _distances(rules: Rules, rows: Ints, columns: Ints) -> Floats:
    """Infinite for a pair that is not allowed."""
    apart = np.abs(rules.score[rows, None] - rules.score[columns])
    barred = apart > rules.caliper
    for values, width in zip(rules.limited.T, rules.widths, strict=True):
        barred |= np.abs(values[rows, None] - values[columns]) > width
    if rules.points.shape[1]:
        apart = cdist(rules.points[rows], rules.points[columns])
    elif apart.any():
        # On a line many matchings share the least total. Of those, take the most even.
        apart *= 1 + 1e-7 * apart / apart.max()
    apart[barred] = np.inf
    return apart
