"""The distribution that the model gives to the hidden values: shares on an even grid."""

import math
from typing import NamedTuple

import numpy as np

from lcgl.numerics.compiled import Floats

_FEWEST_POINTS, _MOST_POINTS, _POINTS_IN_AN_SD = 17, 65, 4
_LEAST_SHARE = 1e-12  # no point is impossible, so that every pair has a likelihood


class Hidden(NamedTuple):
    """The fields of `Prior` that describe the covariate."""

    shares: Floats
    spacing: float
    explained: float = 0.0


def on_grid(values: Floats, weights: Floats | None = None, explained: float = 0.0) -> Hidden:
    """Values that lie on a small even grid keep it. Others go to the nearest point of a fine one.

    Only differences matter, so the grid starts at the lowest value.
    """
    distinct, position = np.unique(values, return_inverse=True)
    shares, offsets = np.bincount(position, weights), distinct - distinct[0]
    shares = shares / shares.sum()
    steps = offsets / np.diff(offsets).min()
    if steps[-1] > _MOST_POINTS - 0.5 or not np.allclose(steps, steps.round(), rtol=0, atol=1e-6):
        sd = math.sqrt(shares @ (offsets - shares @ offsets) ** 2)
        points = np.clip(_POINTS_IN_AN_SD * offsets[-1] / sd + 1, _FEWEST_POINTS, _MOST_POINTS)
        steps = offsets / offsets[-1] * (math.ceil(points) - 1)
    binned = np.bincount(steps.round().astype(int), shares) + _LEAST_SHARE
    return Hidden(binned / binned.sum(), float(offsets[-1] / (len(binned) - 1)), explained)
