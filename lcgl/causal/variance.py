"""From each unit's influence on an estimate to its variance and degrees of freedom."""

import numpy as np

from lcgl.causal.adjustment import Adjustment
from lcgl.numerics.compiled import Bools, Floats, Ints

_MOST_LEVERAGE = 0.9


def sandwich_variance(
    influence: Floats, adjustment: Adjustment, parameters: int
) -> tuple[float, float]:
    """The variance and its degrees of freedom, with the corrections of R's `sandwich::vcovCL`.

    Matched sets are clusters. Where controls are reused, units are clusters too, and the two
    clusterings are combined as Cameron, Gelbach and Miller (2011) do.
    """
    if not adjustment.matched:
        n = np.count_nonzero(adjustment.weights)
        return float(influence @ influence * n / (n - parameters)), float(n - parameters)
    rows = influence[adjustment.units] * adjustment.shares
    by_set = np.bincount(adjustment.sets, rows)
    variance = _clustered(by_set)
    if adjustment.reuses_units:
        by_unit = _clustered(influence[adjustment.weights > 0])
        two_way = variance + by_unit - _clustered(rows)
        variance = two_way if two_way > 0 else max(variance, by_unit)
    residual = int(np.count_nonzero(adjustment.weights)) - parameters
    degrees = min(len(by_set) - 1, residual)
    # Units that were left out still move the estimate through the model of dropout.
    outside = np.sum(influence[adjustment.weights == 0] ** 2)
    return float(variance * (len(rows) - 1) / (len(rows) - parameters) + outside), float(degrees)


def _clustered(totals: Floats) -> float:
    return float(totals @ totals * len(totals) / (len(totals) - 1))


def leverage_inflation(leverages: Floats, power: float) -> Floats:
    """The factor for a residual: with power 1/2 it is HC2 or CR2, and with 1 HC3 or CR3."""
    return (1 - np.minimum(leverages, _MOST_LEVERAGE)) ** -power


def two_way_variance(influence: Floats, adjustment: Adjustment, clusters: Ints | None) -> float:
    """Sum the products of influences that share a cluster (or a unit) or a matched set."""
    by_cluster = (
        float(influence @ influence) if clusters is None else _squared_totals(clusters, influence)
    )
    if not adjustment.matched:
        return by_cluster
    rows, sets = influence[adjustment.units] * adjustment.shares, adjustment.sets
    cells = np.arange(len(rows))  # a unit is in a set only once
    if clusters is not None:
        cells = np.unique(sets * len(influence) + clusters[adjustment.units], return_inverse=True)[
            1
        ]
    two_way = by_cluster + _squared_totals(sets, rows) - _squared_totals(cells, rows)
    return two_way if two_way > 0 else by_cluster


def _squared_totals(groups: Ints, values: Floats) -> float:
    totals = np.bincount(groups, values)
    return float(totals @ totals)


def satterthwaite_degrees(influence: Floats, residual_degrees: Floats, treated: Bools) -> float:
    """For a regression in each arm. `residual_degrees` is one less each fitted unit's leverage."""
    variances = np.bincount(treated, influence**2)
    degrees = np.maximum(np.bincount(treated, residual_degrees), 1.0)
    if not variances.any():
        return float(degrees.sum())
    return float(variances.sum() ** 2 / np.sum(variances**2 / degrees))


def tail_degrees(influence: Floats) -> float:
    """Satterthwaite's, from how the squared influences vary: about 2 if one unit dominates them."""
    squares = (influence / (np.abs(influence).max() or 1.0)) ** 2
    spread = squares @ squares - squares.sum() ** 2 / len(squares)
    return float(2 * squares.sum() ** 2 / spread) if spread > 1e-9 else np.inf


def cluster_degrees(loadings: Floats, leverages: Floats, treated: Bools, clusters: Ints) -> float:
    """The effective number of clusters, less those that the fit uses up.

    A cluster's share of the variance is taken to be what a shock to each of its arms would give, so
    that G equal clusters give about G - 1, and a few large or treated ones far fewer.
    """
    cells, size = 2 * clusters + treated, 2 * int(clusters.max()) + 2
    by_arm = np.bincount(cells, loadings, size).reshape(-1, 2) ** 2
    leverage = np.zeros(size)
    np.maximum.at(leverage, cells, leverages)
    inflated = by_arm * leverage_inflation(leverage, 1).reshape(-1, 2)
    return max(float(by_arm.sum() ** 2 / (by_arm.sum(axis=1) @ inflated.sum(axis=1))), 1.0)
