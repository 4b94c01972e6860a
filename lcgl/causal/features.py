"""What the flexible outcome model is given: each column standardised, and cut into bins."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lcgl.numerics.compiled import Floats, Ints

_ROWS_IN_A_BIN, _FEWEST_BINS, _MOST_BINS = 10, 64, 1000


@dataclass(frozen=True, eq=False)
class Features:
    """A function of the bins is level beyond the data, where a parabola must not be followed.

    Attributes
    ----------
    values, ranks
        Columns x bins: the mean of the standardised column, and of its standardised ranks. A
        skewed covariate often acts through its logarithm or the like, which its ranks follow.
    sizes
        Each column's number of bins.
    """

    centre: Floats
    scale: Floats
    edges: list[Floats]
    values: Floats
    ranks: Floats
    sizes: Ints

    @classmethod
    def of(cls, design: Floats) -> Self:
        """The design starts with the intercept, which stays as it is."""
        n, ordered = len(design), np.sort(np.ascontiguousarray(design.T), axis=1)
        bins = int(np.clip(n // _ROWS_IN_A_BIN, _FEWEST_BINS, _MOST_BINS))
        centre = np.append(0.0, ordered[1:].mean(axis=1))
        scale = np.where(ordered[:, 0] < ordered[:, -1], ordered.std(axis=1), 1.0)
        edges, (values, ranks) = [], np.zeros((2, len(ordered), 2 * bins))
        for j, column in enumerate(ordered):
            starts = _bin_starts(column, bins)
            counts = np.diff(starts, append=n)
            edges.append((column[starts[1:] - 1] + column[starts[1:]]) / 2)
            means, middles = np.add.reduceat(column, starts) / counts, starts + (counts - n) / 2
            values[j, : len(starts)] = (means - centre[j]) / scale[j]
            ranks[j, : len(starts)] = middles / (np.sqrt(counts @ middles**2 / n) or 1.0)
        return cls(centre, scale, edges, values, ranks, np.array([len(x) + 1 for x in edges]))

    def lines(self, design: Floats) -> Floats:
        return (design - self.centre) / self.scale

    def codes(self, design: Floats, column: int) -> Ints:
        """Each row's bin."""
        cells, edges = design[:, column], self.edges[column]
        return (cells > edges[0]).view(np.uint8) if len(edges) == 1 else edges.searchsorted(cells)


def _bin_starts(ordered: Floats, bins: int) -> Ints:
    """Of about equal counts. A value that fills a bin has one to itself."""
    changes = np.flatnonzero(ordered[1:] > ordered[:-1]) + 1
    if len(changes) < bins:
        return np.append(0, changes)
    places = np.arange(1, bins) * len(ordered) // bins
    first, end = (ordered.searchsorted(ordered[places], side) for side in ("left", "right"))
    ends = end[(end - first > len(ordered) // bins) & (end < len(ordered))]
    return np.unique(np.concatenate([[0], first, ends]))
