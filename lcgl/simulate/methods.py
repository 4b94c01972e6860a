"""What a method is to the runner, and the methods that every comparison needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from lcgl.analysis.analyze import analyze
from lcgl.simulate.sample import Sample


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a method of your own returns, if not the result of `lcgl.analyze`.

    Attributes
    ----------
    estimate : float
    ci : (float, float), optional
    weights : pandas.Series, optional
        Each unit's weight after matching or weighting, by index label; units left out have none.
        True balance is computed from them.
    """

    estimate: float
    ci: tuple[float, float] = (math.nan, math.nan)
    weights: pd.Series | None = None


type Method = Callable[[Sample, int], Any]
"""A function of a sample and a seed, which returns an `Estimate` or an analysis."""


def recipe(name: str = "recommended", **options: Any) -> Method:
    """Return the method that calls `lcgl.analyze` with this recipe and these other arguments."""
    return partial(_analyze, {"recipe": name, **options})


def complete_data(method: Method | None = None) -> Method:
    """Return the method (by default the recommended recipe) run before any value is deleted."""
    return partial(_on_complete_data, method or recipe())


def complete_cases(method: Method | None = None) -> Method:
    """Return the method (by default the recommended recipe) run on the rows without gaps."""
    return partial(_on_complete_cases, method or recipe())


def _analyze(options: dict[str, Any], sample: Sample, random_seed: int) -> Any:
    # The runner spreads replicates over the cores, so one analysis keeps to one.
    quiet: dict[str, Any] = {"cores": 1, "progressbar": False}
    return analyze(sample.study(), random_seed=random_seed, **(quiet | options))


def _on_complete_data(method: Method, sample: Sample, random_seed: int) -> Any:
    return method(replace(sample, table=sample.complete), random_seed)


def _on_complete_cases(method: Method, sample: Sample, random_seed: int) -> Any:
    rows = sample.table.notna().all(axis=1)
    kept = replace(sample, table=sample.table[rows], complete=sample.complete[rows])
    return method(kept, random_seed)
