"""Keep a continuous column's shape: its limits, whole numbers, own levels, spikes and skew."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from lcgl.data.columns import Column
from lcgl.data.transforms import Transform
from lcgl.data.value_limits import limits_of
from lcgl.numerics.compiled import Floats

_TIED_SHARE = 0.1
_WIDEST_SPREAD = 0.5
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2  # closer together in the tails


@dataclass(frozen=True)
class Shape:
    """The values that a column may take, and the scale on which it is modelled."""

    low: float
    high: float
    whole: bool
    transform: Transform | None

    @classmethod
    def of(cls, column: Column, observed: Floats) -> Self:
        return cls(*limits_of(column, observed), column.whole, column.transform)

    def forward(self, values: Floats) -> Floats:
        return values if self.transform is None else self.transform.forward(values)

    def restore(self, modelled: Floats) -> Floats:
        with np.errstate(over="ignore"):
            values = modelled if self.transform is None else self.transform.inverse(modelled)
        return np.clip(np.rint(values) if self.whole else values, self.low, self.high)

    def to_state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        transform = state["transform"] and Transform(**state["transform"])
        return cls(state["low"], state["high"], state["whole"], transform)


def spread_ties(modelled: Floats, rng: Generator) -> Floats:
    """Spread each tied value over the width that its share would fill under a smooth density.

    A class that held one value alone would have no variance and an unbeatable likelihood, and the
    mixture would spend its classes on spikes and round numbers.
    """
    seen = ~np.isnan(modelled)
    distinct, which, counts = np.unique(modelled[seen], return_inverse=True, return_counts=True)
    widths = np.minimum(2.5 * (counts - 1) / seen.sum(), _WIDEST_SPREAD) * modelled[seen].std()
    if len(distinct) > 1:  # leave no empty stretch between the points of a scale
        steps = np.pad(np.diff(distinct), 1, mode="edge")
        widths = np.maximum(widths, np.minimum(steps[:-1], steps[1:]) * (counts > 1))
    spread = modelled.copy()
    spread[seen] += widths[which] * (rng.random(len(which)) - 0.5)
    return spread


class Calibration:
    """Maps the model's draws of a column onto the column's own distribution, keeping their order.

    The model also redraws the *observed* cells, each given the rest of its row. A gap's draw has
    some rank among those redraws, and takes the observed value of that rank. Where the model is
    right this changes next to nothing, whatever made the values go missing at random. A draw
    beyond the observed range is shifted as the most extreme ones are.
    """

    def __init__(self, shape: Shape, observed: Floats) -> None:
        self.shape, self.ordered = shape, np.sort(observed)
        self.tied = np.mean(np.diff(self.ordered) == 0) > _TIED_SHARE if len(observed) > 1 else True

    def apply(self, draws: Floats, redraws: Floats) -> Floats:
        redraws = np.sort(redraws)
        knots = _stretch_means(redraws)
        shifted = self.shape.restore(draws + np.interp(draws, knots, self._targets - knots))
        if not self.tied:
            return shifted
        ranked = self.ordered[np.searchsorted((redraws[1:] + redraws[:-1]) / 2, draws)]
        is_beyond = (shifted < self.ordered[0]) | (shifted > self.ordered[-1])
        return np.where(is_beyond, shifted, ranked)

    @cached_property
    def _targets(self) -> Floats:
        return _stretch_means(self.shape.forward(self.ordered))


def _stretch_means(ordered: Floats) -> Floats:
    """Means of neighbouring values: single quantiles would pass their noise on to every gap."""
    edges = np.unique(np.rint(_KNOTS * len(ordered)).astype(int))
    return np.add.reduceat(ordered, edges[:-1]) / np.diff(edges)
