"""The adjusted samples of one analysis: all that its tables, plots and bounds are made from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcgl.analysis.combining import Adjusted
from lcgl.analysis.estimator import arms_and_survey
from lcgl.analysis.plan import Plan
from lcgl.analysis.recipes import RECIPES
from lcgl.analysis.scoring import analysed_rows
from lcgl.causal.adjustment import Adjustment
from lcgl.data.study import Study
from lcgl.numerics.compiled import Bools, Floats


@dataclass(frozen=True, eq=False)
class AdjustedSamples:
    """Scores, weights and sets cover the study's `rows` that were analysed, in their order."""

    study: Study
    plan: Plan
    adjusted: list[Adjusted]

    @cached_property
    def rows(self) -> Bools:
        return analysed_rows(self.study)

    @cached_property
    def treated(self) -> Bools:
        return arms_and_survey(self.study)[0]

    @cached_property
    def survey(self) -> Floats:
        return arms_and_survey(self.study)[1]

    @property
    def imputes(self) -> bool:
        return RECIPES[self.plan.recipe].imputer is not None and self.adjusted[0].fills.size > 0

    @property
    def adjustments(self) -> list[Adjustment]:
        return [each.adjustment for each in self.adjusted]

    @property
    def estimates(self) -> Floats:
        """Tables x the fields of `Estimate`."""
        return np.concatenate([each.estimates for each in self.adjusted])

    def tables(self) -> Iterator[tuple[Floats, Adjusted]]:
        """Each completed table that was kept, with all the study's rows, and its adjustment."""
        gaps = np.isnan(self.study.values)
        for adjusted in self.adjusted:
            for fill in adjusted.fills:
                values = self.study.values.copy()
                values[gaps] = fill
                yield values, adjusted
