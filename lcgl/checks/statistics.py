"""The statistics that a predictive check compares, computed on a table's observed cells."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from lcgl.data.columns import Column
from lcgl.display.views import number
from lcgl.numerics.compiled import Floats

MIN_ROWS = 10
MOST_CROSSED_LEVELS = 200
_PERCENTILES = (10, 50, 90)


class Statistics:
    """Margins, two-way cell counts and correlations, chosen from one group's real rows.

    Attributes
    ----------
    described : pandas.DataFrame
        A row per statistic: its ``kind``, its name (``statistic``), the ``column`` and ``other``
        column that it involves, and the number ``n`` of real rows behind it.
    """

    def __init__(self, columns: Sequence[Column], values: Floats) -> None:
        counts = (~np.isnan(values)).sum(axis=0)
        usable = [j for j in range(len(columns)) if counts[j] >= MIN_ROWS]
        self.columns = columns
        self.continuous = [j for j in usable if not columns[j].categorical]
        self.centres = np.nanmean(values[:, self.continuous], axis=0)
        self.cuts = [(j, cut) for j in self.continuous for cut in _cuts(values[:, j])]
        self.levels = [(j, code) for j in usable for code in range(len(columns[j].levels))]
        self._choose_pairs(values)
        self.described = self._describe(counts)

    def of(self, table: Floats) -> Floats:
        """Every statistic, in the order of `described`; NaN where too few cells are observed."""
        features, seen = self._features(table)
        q, rows = len(self.continuous), seen.sum(axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            means = features.sum(axis=0) / rows
            squares = (features[:, :q] ** 2).sum(axis=0) - rows[:q] * means[:q] ** 2
            sds = np.sqrt(np.maximum(squares, 0) / (rows[:q] - 1))
            below = [
                (table[:, j] <= cut).sum() / np.isfinite(table[:, j]).sum() for j, cut in self.cuts
            ]
            pairs = _PairSums(features[:, self.crossed], seen[:, self.crossed])
            # A replicate's counts are rescaled to the real number of rows with both cells observed.
            cell_counts = pairs.products[self.cells] * self.cell_rows / pairs.rows[self.cells]
            correlations = pairs.correlations()[self.correlated]
        margins = [means[:q] + self.centres, sds, below, means[self.shown_levels]]
        return np.concatenate([*margins, cell_counts, correlations])

    def _features(self, table: Floats) -> tuple[Floats, Floats]:
        """Centred continuous columns, then an indicator per level; gaps are 0, and not `seen`."""
        sources = np.array([j for j, _ in self.levels], dtype=int)
        numbers = table[:, self.continuous] - self.centres
        indicators = table[:, sources] == [code for _, code in self.levels]
        seen = ~np.isnan(table)[:, [*self.continuous, *sources]]
        return np.hstack([np.nan_to_num(numbers), indicators]), seen.astype(float)

    def _choose_pairs(self, values: Floats) -> None:
        features, seen = self._features(values)
        q = len(self.continuous)
        self.sources = np.array([*self.continuous, *(j for j, _ in self.levels)], dtype=int)
        # The first level of a binary column says nothing that the second does not.
        repeats = [code == 0 and len(self.columns[j].levels) == 2 for j, code in self.levels]
        shown = ~np.array([False] * q + repeats, dtype=bool)
        self.shown_levels = q + np.flatnonzero(shown[q:])
        commonest = np.argsort(-features[:, q:].sum(axis=0), kind="stable")[:MOST_CROSSED_LEVELS]
        self.crossed = np.append(np.arange(q), q + np.sort(commonest))

        pairs = _PairSums(features[:, self.crossed], seen[:, self.crossed])
        a, b = np.array([*combinations(range(len(self.crossed)), 2)], dtype=int).reshape(-1, 2).T
        rows, at_level = pairs.rows[a, b], pairs.sums[b, a]
        usable = (rows >= MIN_ROWS) & (
            self.sources[self.crossed[a]] != self.sources[self.crossed[b]]
        )
        is_cell = usable & (a >= q)
        is_common = (b < q) | (np.minimum(at_level, rows - at_level) >= MIN_ROWS)
        is_correlation = usable & (a < q) & shown[self.crossed[b]] & is_common
        self.cells, self.cell_rows = (a[is_cell], b[is_cell]), rows[is_cell]
        self.correlated = a[is_correlation], b[is_correlation]
        self.correlation_rows = rows[is_correlation]

    def _describe(self, counts: np.ndarray) -> pd.DataFrame:
        names = [column.name for column in self.columns]
        labels = [names[j] for j in self.continuous]
        labels += [f"{names[j]} = {self.columns[j].levels[code]}" for j, code in self.levels]
        margins = [
            *(
                (kind, f"{kind} of {names[j]}", j)
                for kind in ("mean", "sd")
                for j in self.continuous
            ),
            *(("share", f"share of {names[j]} <= {number(cut)}", j) for j, cut in self.cuts),
            *(("share", f"share of {labels[f]}", self.sources[f]) for f in self.shown_levels),
        ]
        rows = [(kind, label, names[j], None, counts[j]) for kind, label, j in margins]
        for kind, places, sizes in (
            ("count", self.cells, self.cell_rows),
            ("correlation", self.correlated, self.correlation_rows),
        ):
            for a, b, n in zip(*(self.crossed[each] for each in places), sizes, strict=True):
                label = f"{kind} of {labels[a]} and {labels[b]}"
                rows.append((kind, label, names[self.sources[a]], names[self.sources[b]], int(n)))
        return pd.DataFrame(rows, columns=["kind", "statistic", "column", "other", "n"])


class _PairSums:
    """Entry [a, b] of each sum runs over the rows where both features are observed."""

    def __init__(self, features: Floats, seen: Floats) -> None:
        # Features that are never missing share one column, which spares most of the products.
        partial = seen.min(axis=0, initial=1.0) == 0
        patterns = np.column_stack([np.ones(len(seen)), seen[:, partial]])
        which = np.cumsum(partial) * partial
        self.rows = (patterns.T @ patterns)[np.ix_(which, which)]
        self.sums = (features.T @ patterns)[:, which]
        self.squares = ((features**2).T @ patterns)[:, which]
        self.products = features.T @ features

    def correlations(self) -> Floats:
        spread = self.rows * self.squares - self.sums**2
        spread[spread <= 1e-12 * self.rows * self.squares] = np.nan
        return (self.rows * self.products - self.sums * self.sums.T) / np.sqrt(spread * spread.T)


def _cuts(cells: Floats) -> list[float]:
    """Shares below fixed points test the shape as percentiles would, and behave well under ties."""
    cuts = np.unique(np.nanpercentile(cells, _PERCENTILES, method="lower"))
    return [float(cut) for cut in cuts if cut < np.nanmax(cells)]


def standardised(described: pd.DataFrame, statistics: Floats, among: slice) -> Floats:
    """Each table's statistics (a row each), in standard deviations from the mean of those `among`.

    They are first put on scales where they are nearly normal, so that one limit serves them all.
    """
    kind, n = described["kind"].to_numpy(), described["n"].to_numpy(float)
    scaled, least_sd = np.array(statistics), np.zeros(len(kind))
    counted = (kind == "share") | (kind == "count")
    shares = scaled[:, counted] / np.where(kind == "count", n, 1.0)[counted]
    scaled[:, counted] = np.arcsin(np.sqrt(np.clip(shares, 0, 1)))
    least_sd[counted] = 0.5 / np.sqrt(
        n[counted]
    )  # or one unit in an empty cell would count as wild
    correlations = scaled[:, kind == "correlation"]
    scaled[:, kind == "correlation"] = np.arctanh(np.clip(correlations, -1 + 1e-9, 1 - 1e-9))
    scaled[:, kind == "sd"] = np.cbrt(scaled[:, kind == "sd"])
    known = np.ma.masked_invalid(scaled)
    sd = np.maximum(known[among].std(axis=0), least_sd + 1e-12 * np.abs(known).max(axis=0))
    return ((known - known[among].mean(axis=0)) / sd).filled(0.0)
