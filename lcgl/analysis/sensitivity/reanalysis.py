"""An analysis run again on shifted values, and the least favourable directions of shift."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lcgl.analysis.combining import Combiner
from lcgl.analysis.effect import Effect
from lcgl.analysis.estimator import Estimator, Fitted
from lcgl.analysis.inference import effect_of
from lcgl.analysis.plan import Blend, Plan
from lcgl.analysis.sensitivity.shifts import Directed, outcome_offsets, shifted_tables
from lcgl.causal.adjustment import Adjustment
from lcgl.causal.effects import compare_means
from lcgl.causal.options import Matching, Weighting
from lcgl.causal.propensity import Score
from lcgl.causal.regression import family_of
from lcgl.causal.variance import two_way_variance
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats

_TABLES_PROBED = 3
_SUREST_SCORE = 1e-4


class OffsetEstimator(Estimator):
    """Expects a missing outcome to differ from those of like units, by an offset for each arm."""

    def __init__(self, study: Study, plan: Plan, offsets: Floats) -> None:
        super().__init__(study, plan)
        self.offsets = offsets

    def fit(self, values: Floats, score: Score, adjustment: Adjustment) -> Fitted:
        fitted, units = super().fit(values, score, adjustment), self.units
        if not self.offsets.any():
            return fitted
        measure, arms = str(self.plan.outcome.measure), units.treated.astype(int)
        family, exposure = family_of(measure), 1.0 if units.exposure is None else units.exposure
        weights = adjustment.weights * exposure
        shares, lost = weights / np.bincount(arms, weights)[arms], ~units.followed & (weights > 0)
        line = family.link((fitted.predictions[arms, np.arange(len(arms))] / exposure)[lost])
        expected, shifted = family.mean(line), family.mean(line + self.offsets[arms[lost]])
        gains, slopes = np.zeros(len(arms)), np.ones(len(arms))
        gains[lost], slopes[lost] = (
            shifted - expected,
            family.variance(shifted) / family.variance(expected),
        )

        before = np.array([fitted.estimate.control_mean, fitted.estimate.treated_mean])
        gain = np.bincount(arms, shares * gains)
        estimate, by_mean = compare_means(before + gain, measure)
        # A mean keeps its uncertainty, times its slope, and gains that of the share that is lost.
        scales = np.bincount(arms, shares * slopes) * by_mean / compare_means(before, measure)[1]
        influence = scales[arms] * fitted.influence + by_mean[arms] * shares * (gains - gain[arms])
        old, new = (
            two_way_variance(x, adjustment, units.clusters) for x in (fitted.influence, influence)
        )
        moved = fitted.estimate._replace(
            estimate=estimate,
            variance=fitted.estimate.variance * new / old,
            control_mean=before[0] + gain[0],
            treated_mean=before[1] + gain[1],
        )
        return fitted._replace(estimate=moved, influence=influence)


@dataclass(frozen=True, eq=False)
class Reanalysis:
    """Every run has the same `seed`, so that runs differ by their shifts alone."""

    study: Study
    plan: Plan
    tables: Sequence[Floats]
    seed: int

    def effect(self, shifts: Sequence[Directed], treated: float, control: float) -> Effect:
        study, by_arm = self.study, np.array([control, treated])
        estimator = OffsetEstimator(study, self.plan, outcome_offsets(shifts, by_arm))
        tables = shifted_tables(self.tables, shifts, by_arm, np.asarray(study.is_treated, int))
        combiner = Combiner(estimator, np.random.default_rng(self.seed))
        try:
            adjusted = combiner.run(tables, self.plan.blend)
        except DataError as error:
            raise DataError(
                f"With shifts of {treated:g} and {control:g}: {error} Or try smaller shifts."
            ) from None
        return effect_of(adjusted, self.plan, study.clusters is not None)

    def least_favourable(
        self, shifts: Sequence[Directed], reach: float, toward: int
    ) -> list[Directed]:
        """Sign the free shifts so that in each arm all move the estimate the same way.

        That is the way of the shifts that are not free; if there are none, up for a `toward` of 1.
        """
        if not any(each.is_free for each in shifts):
            return list(shifts)
        probe, aims = self._smooth(), np.full(2, toward)
        if given := [each for each in shifts if not each.is_free]:
            aims = probe.directions(given, reach, toward)

        def signed(shift: Directed) -> Directed:
            control, treated = (aims * probe.directions([shift], reach, toward)).tolist()
            return replace(shift, signs=(control, treated))

        return [signed(each) if each.is_free else each for each in shifts]

    def directions(self, shifts: Sequence[Directed], reach: float, otherwise: int) -> np.ndarray:
        """Whether shifting the controls, and the treated, raises the estimate (1) or lowers it."""
        changes = [
            self.effect(shifts, *sizes).estimate - self.effect(shifts, *-sizes).estimate
            for sizes in reach * np.array([[0, 1], [1, 0]])
        ]
        return np.where(changes, np.sign(changes), otherwise).astype(int)

    def _smooth(self) -> "Reanalysis":
        """A quick stand-in. A match jumps about as scores move, which would hide a small effect."""
        plan, tables = self.plan, self.tables[:_TABLES_PROBED]
        if isinstance(plan.adjust, Matching):
            plan = replace(
                plan, adjust=Weighting(estimand=plan.adjust.estimand, trim=_SUREST_SCORE)
            )
        return replace(self, plan=replace(plan, blend=Blend(1, len(tables))), tables=tables)
