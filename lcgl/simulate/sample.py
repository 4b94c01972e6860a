"""One simulated data set, with the truth behind it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lcgl.data.study import Study
from lcgl.display.views import Displayable, View, number

type Seed = int | np.random.Generator | None


@dataclass(frozen=True, repr=False, eq=False)
class Sample(Displayable):
    """A table with gaps, the same table without them, and the true effect.

    Attributes
    ----------
    table, complete : pandas.DataFrame
        Every column but the treatment and the outcome is a covariate.
    effect : float
        The true effect on the treated; NaN where nobody knows it, as in real data.
    treatment, outcome : str
    categorical : tuple of str
    treated
        The treated level.
    """

    table: pd.DataFrame
    complete: pd.DataFrame
    effect: float = math.nan
    treatment: str = "t"
    outcome: str = "y"
    categorical: tuple[str, ...] = ()
    treated: object = 1

    @property
    def covariates(self) -> list[str]:
        """The names of the covariates."""
        return [name for name in self.table if name not in (self.treatment, self.outcome)]

    def study(self, *, complete: bool = False) -> Study:
        """Return the study of the table with its gaps, or without them."""
        return Study(
            self.complete if complete else self.table,
            self.treatment,
            self.outcome,
            covariates=self.covariates,
            categorical=list(self.categorical),
            treated=self.treated,
            verbose=False,
        )

    def _view_(self) -> View:
        gaps = self.table.isna().mean()
        shares = ", ".join(f"{name} {share:.0%}" for name, share in gaps[gaps > 0].items())
        treated = (self.table[self.treatment] == self.treated).sum()
        facts = {
            "Rows": f"{len(self.table):,} ({treated:,} treated)",
            "Covariates": ", ".join(self.covariates),
            "Gaps": shares or "none",
            "True effect": "unknown" if math.isnan(self.effect) else number(self.effect),
        }
        return View("Simulated sample", [facts])


type Design = Callable[..., Sample]
"""A function that takes `random_seed=` and returns a sample."""
