"""The store that `pm.sample` fills."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.ndarray import NDArray

from lcgl.mcmc.draws import Values
from lcgl.mcmc.gibbs import Point

type Recorder = Callable[[Point], Mapping[str, np.ndarray]]


class Trace(NDArray):
    """Keeps what `fn` makes of each point. It names no variable to PyMC, which would label each.

    PyMC gives each chain a shallow copy, which makes its own store and enters it in `chains`.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.chains: list[Trace] = []

    @classmethod
    def like(cls, example: Values, model: pm.Model, record: Recorder) -> "Trace":
        return cls(
            model=model,
            vars=[],
            fn=record,
            var_shapes={name: value.shape for name, value in example.items()},
            var_dtypes={name: value.dtype for name, value in example.items()},
        )

    def setup(self, *args: Any, **kwargs: Any) -> None:
        self.samples: Values = {}
        super().setup(*args, **kwargs)
        self.chains.append(self)

    def record(self, point: Point, sampler_stats: Any = None, *, in_warmup: bool) -> None:
        draw = self.draw_idx
        if not in_warmup:
            for name, value in self.fn(point).items():
                self.samples[name][draw] = value
        for store, stats in zip(self._stats or (), sampler_stats or (), strict=True):
            for name, value in stats.items():
                store[name][draw] = value
        self.draw_idx += 1

    def values(self, tune: int) -> Values:
        """Chains x draws. Of an interrupted run, the largest such block, as PyMC chooses it."""
        lengths = sorted(map(len, self.chains))
        end = max(lengths, key=lambda end: (end - tune) * sum(x >= end for x in lengths))
        kept = [chain.samples for chain in self.chains if len(chain) >= end]
        return {name: np.stack([each[name][tune:end] for each in kept]) for name in kept[0]}
