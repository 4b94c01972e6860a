"""A margin: the increasing map from a latent normal to a column's values."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from lcgl.numerics.compiled import Bools, Floats, Ints

SPIKE_SHARE = 0.1
"""A value that this share of a column has stands for a whole interval of the latent normal."""
_KNOT_SHARE = 0.02
_KNOT_SPACING = 0.4  # in latent standard deviations
_FEWEST_IN_A_TAIL = 4


@dataclass(frozen=True, eq=False)
class Margin:
    """Piecewise linear: value = intercept + slope * latent on each segment. A flat one is a spike.

    Attributes
    ----------
    cuts, edges
        Where one segment gives way to the next, on the latent scale and on the values'.
    """

    cuts: Floats
    edges: Floats
    intercepts: Floats
    slopes: Floats

    @classmethod
    def linear(cls, observed: Floats) -> Self:
        line = np.array([observed.mean()]), np.array([observed.std() or 1.0])
        return cls(np.empty(0), np.empty(0), *line)

    @classmethod
    def steps(cls, counts: Ints) -> Self:
        """For the codes 0, 1, ... with these counts: a threshold between each two that occur."""
        codes = np.flatnonzero(counts).astype(float)
        shares = counts[counts > 0].cumsum()[:-1] / counts.sum()
        return cls(ndtri(shares), (codes[1:] + codes[:-1]) / 2, codes, np.zeros(len(codes)))

    @classmethod
    def normal_scores(cls, observed: Floats) -> Self:
        """Follows the observed quantiles, so that the latent column is near standard normal."""
        values, counts = np.unique(observed, return_counts=True)
        n, below = len(observed), counts.cumsum()[:-1]
        if len(values) == 1:
            return cls(np.empty(0), np.empty(0), values, np.zeros(1))
        cuts, edges = ndtri(below / n), (values[1:] + values[:-1]) / 2
        grid = np.arange(-12, 13) * _KNOT_SPACING
        kept = np.zeros(len(cuts), dtype=bool)
        kept[np.minimum(np.searchsorted(cuts, grid), len(cuts) - 1)] = True
        kept &= np.minimum(below, n - below) >= _FEWEST_IN_A_TAIL
        common = counts >= max(_KNOT_SHARE * n, _FEWEST_IN_A_TAIL)
        kept |= common[1:] | common[:-1]

        reach = _half_widths(values, counts)
        end = ndtri(0.5 / n)
        latent = np.r_[end, cuts[kept], -end]
        knots = np.r_[values[0] - reach[0], edges[kept], values[-1] + reach[-1]]
        slopes = np.diff(knots) / np.diff(latent)
        intercepts = knots[:-1] - slopes * latent[:-1]
        spikes = values[common & (counts >= SPIKE_SHARE * n)]
        flat = np.searchsorted(edges[kept], spikes)
        slopes[flat], intercepts[flat] = 0.0, spikes
        return cls(cuts[kept], edges[kept], intercepts, slopes)

    def values_at(self, latent: Floats) -> Floats:
        segment = np.searchsorted(self.cuts, latent)
        return self.intercepts[segment] + self.slopes[segment] * latent

    def intervals(self, values: Floats) -> tuple[Floats, Floats]:
        """The latent values that give each value: a point, an interval, or for a gap all."""
        gaps = np.isnan(values)
        segment = np.searchsorted(self.edges, values)
        ends = np.r_[-np.inf, self.cuts, np.inf]
        flat = self.slopes[segment] == 0
        point = (values - self.intercepts[segment]) / np.where(flat, 1.0, self.slopes[segment])
        low, high = np.where(flat, ends[segment], point), np.where(flat, ends[segment + 1], point)
        return np.where(gaps, -np.inf, low), np.where(gaps, np.inf, high)

    def moved(self, values: Floats, steps: Floats) -> Floats:
        """Values after small steps on the latent scale. A spike takes its whole stretch."""
        moved = values + steps * self.slopes[np.searchsorted(self.edges, values)]
        return np.where(
            self.is_spike(moved), self.intercepts[np.searchsorted(self.edges, moved)], moved
        )

    def log_slopes(self, values: Floats) -> Floats:
        """The log Jacobian at each value, none of which may be a spike."""
        return np.log(self.slopes[np.searchsorted(self.edges, values)])

    def is_spike(self, values: Floats) -> Bools:
        return (self.slopes[np.searchsorted(self.edges, values)] == 0) & ~np.isnan(values)


def spread_ties(values: Floats, uniforms: Floats) -> Floats:
    """Spread each tied value over the stretch that rounds to it.

    A class that held one tied value alone would have no variance and an unbeatable likelihood.
    """
    seen = ~np.isnan(values)
    distinct, which, counts = np.unique(values[seen], return_inverse=True, return_counts=True)
    spread = values.copy()
    spread[seen] += _half_widths(distinct, counts)[which] * (2 * uniforms[seen] - 1)
    return spread


def _half_widths(distinct: Floats, counts: Ints) -> Floats:
    if len(distinct) < 2:
        return np.zeros(len(distinct))
    steps = np.pad(np.diff(distinct), 1, mode="edge")
    return np.minimum(steps[:-1], steps[1:]) / 2 * (counts > 1)
