"""The adjusted samples of one analysis: all that its tables, plots and bounds are made from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcgl.analysis.combining import Adjusted
from lcgl.analysis.estimator import Estimator
from lcgl.analysis.plan import Plan, needs_imputing
from lcgl.analysis.units import Units
from lcgl.causal.adjustment import Adjustment, target_of
from lcgl.data.study import Study
from lcgl.data.value_limits import held_at_limits
from lcgl.numerics.compiled import Bools, Floats


@dataclass(frozen=True, eq=False)
class AdjustedSamples:
    """Scores, weights and sets cover the study's `rows` that were analysed, in their order."""

    study: Study
    plan: Plan
    adjusted: list[Adjusted]

    @cached_property
    def units(self) -> Units:
        return Units.of(self.study, self.plan.missing_outcomes)

    @property
    def rows(self) -> Bools:
        return self.units.rows

    @property
    def treated(self) -> Bools:
        return self.units.treated

    @property
    def survey(self) -> Floats:
        return self.units.survey

    @property
    def imputes(self) -> bool:
        return needs_imputing(self.study, self.plan.recipe, self.plan.missing_outcomes)

    @property
    def adjustments(self) -> list[Adjustment]:
        return [each.adjustment for each in self.adjusted]

    @property
    def estimates(self) -> Floats:
        """Tables x the fields of `Estimate`."""
        return np.concatenate([each.estimates for each in self.adjusted])

    @property
    def left_out_of_target(self) -> float:
        """The units of the target population that have no weight, on average over adjustments."""
        target = target_of(self.treated, self.plan.adjust.estimand)
        return float(np.mean([np.sum(target & (x.weights == 0)) for x in self.adjustments]))

    def tables(self, *, auxiliary: bool = False) -> Iterator[tuple[Floats, Adjusted]]:
        """Each completed table that was kept, with all the study's rows, and its adjustment."""
        for adjusted in self.adjusted:
            for number in range(len(adjusted.fills)):
                yield adjusted.table(number, self.study, auxiliary=auxiliary), adjusted

    @cached_property
    def held_at_limits(self) -> list[tuple[str, bool]]:
        """What to say of each inferred limit that imputations met, and whether to warn of it."""
        study, tables = self.study, (values for values, _ in self.tables())
        drawn = study.gaps & [name not in study.derived for name in study.covariates]
        return list(held_at_limits(study.columns, study.values, drawn, tables))

    def estimator(self) -> Estimator:
        """The estimator that gave these samples, with its learner trained again as it was."""
        estimator = Estimator(self.study, self.plan)
        estimator.learn(next(self.tables())[0][self.rows])
        return estimator
