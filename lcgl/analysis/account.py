"""What the summary, the methods paragraph and the report are written from."""

from dataclasses import dataclass

import pandas as pd

from lcgl.analysis.arguments import ImputerFit
from lcgl.analysis.effect import Effect
from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.subgroups import Subgroups
from lcgl.mcmc.diagnosis import Diagnosis
from lcgl.numerics.compiled import Ints


@dataclass(frozen=True, eq=False)
class Account:
    """`arms_at_first` counts controls and treated units before a recipe set any aside."""

    samples: AdjustedSamples
    effect: Effect | None
    fit: ImputerFit | None
    diagnosis: Diagnosis | None
    flow: pd.DataFrame
    balance: pd.DataFrame
    warnings: tuple[str, ...]
    arms_at_first: Ints
    resamples: int
    seed: int | None
    version: str
    subgroups: list[Subgroups]

    @property
    def tables_kept(self) -> int:
        """The completed tables over which balance and the regression are averaged."""
        return sum(len(each.fills) for each in self.samples.adjusted)
