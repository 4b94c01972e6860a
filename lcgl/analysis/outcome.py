"""The plan's outcome model, fitted to one adjusted sample."""

import numpy as np

from lcgl.analysis.units import Units
from lcgl.causal.adjustment import effective_size, target_of
from lcgl.causal.effects import Compared, Contrast, TooLittleData
from lcgl.causal.options import OutcomeModel
from lcgl.causal.regression import additive_contrast, by_arm_contrast
from lcgl.causal.survival import hazard_contrast
from lcgl.data.notes import counted
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats, Ints

_ARMS = ("controls", "treated")


def regressed_arms(units: Units, estimand: str) -> list[int]:
    """An arm needs a model if the target holds units whose outcome under it is not observed."""
    target = target_of(units.treated, estimand)
    return [arm for arm in (0, 1) if (target & ~(units.followed & (units.treated == arm))).any()]


class Outcome:
    """A regression needs more than `support` units, or events, for each coefficient."""

    def __init__(
        self, name: str, units: Units, model: OutcomeModel, estimand: str, support: int
    ) -> None:
        self.name, self.units, self.model = name, units, model
        self.estimand, self.support, self.measure = estimand, support, str(model.measure)

    def compared(self, used: Ints, weights: Floats, follow_up: Floats) -> Compared:
        """A rate is an outcome per unit of exposure, weighted by the exposure."""
        units = self.units
        treated = units.treated[used]
        exposure = np.ones(len(used)) if units.exposure is None else units.exposure[used]
        population = weights * target_of(treated, self.estimand)
        return Compared(
            units.outcome[used] / exposure,
            treated,
            weights * follow_up * exposure,
            (units.survey[used] if self.estimand == "ATE" else population) * exposure,
            None if units.clusters is None else units.clusters[used],
        )

    def contrast(
        self, sample: Compared, used: Ints, design: Floats, learnt: dict[int, Floats]
    ) -> Contrast:
        """`design` holds the regression's terms, and `learnt` a learner's predictions by arm."""
        self._require_both_arms(sample)
        if self.units.events is not None:
            return hazard_contrast(sample, self.units.events[used])
        self._require_variation(sample)
        seen = sample.weights > 0
        design = np.vstack([design.T, *learnt.values()]).T if learnt else design
        if not self.model.by_arm:
            if design.shape[1] > 1 and (fault := self._lack(sample, design, seen, 2)):
                raise TooLittleData(fault)
            return additive_contrast(sample, design, self.measure)
        designs = [design[:, :1]] * 2
        for arm in regressed_arms(self.units, self.estimand):
            fault = self._lack(sample, design, seen & (sample.treated == arm), 1)
            if not fault:
                designs[arm] = design
            elif self.estimand != ("ATC", "ATT")[arm]:  # else the weights alone allow for dropout
                raise TooLittleData(f"among the {_ARMS[arm]}, {fault}")
        return by_arm_contrast(sample, designs, self.measure)

    def _lack(self, sample: Compared, design: Floats, rows: np.ndarray, means: int) -> str:
        """Why these rows cannot support the design; empty if they can."""
        count, noun = int(rows.sum()), "unit"
        events = int(np.count_nonzero(sample.outcome[rows]))
        if self.measure == "rate ratio":
            count, noun = events, "non-zero count"
            if means == 1 and self.support > 1:  # a few large counts would decide an arm's slopes
                count = round(effective_size((sample.weights * sample.outcome)[rows]))
                noun = "effective count"
        elif self.measure != "mean difference":
            count, noun = min(events, count - events), "rarer outcome"
        if count > self.support * (design.shape[1] + means):
            return ""
        coefficients = np.count_nonzero(np.ptp(design[rows], axis=0)) + means
        if count > self.support * coefficients:
            return ""
        return f"{counted(count, noun)} cannot support {counted(coefficients, 'coefficient')}"

    def _require_both_arms(self, sample: Compared) -> None:
        for arm, name in enumerate(_ARMS):
            rows = (sample.weights > 0) & (sample.treated == arm)
            if rows.sum() < 2:
                raise DataError(
                    f"Under two of the {name} that are compared have the outcome {self.name!r}. "
                    "Use more of the sample, or missing_outcomes='drop'."
                )
            if sample.clusters is not None and not np.ptp(sample.clusters[rows]):
                raise DataError(
                    f"All the {name} that are compared are in one cluster, so the treatment cannot "
                    "be told from that cluster. Add clusters, or describe the arms without a test."
                )

    def _require_variation(self, sample: Compared) -> None:
        seen = sample.weights > 0
        if not np.ptp(sample.outcome[seen]):
            raise DataError(
                f"The outcome {self.name!r} is the same in all {seen.sum():,} units that are "
                "compared. Use more of the sample: a larger ratio, or lcgl.Weighting()."
            )
        for arm, name in enumerate(_ARMS if "ratio" in self.measure else ()):
            outcome = sample.outcome[seen & (sample.treated == arm)]
            if not outcome.any() or (self.measure == "odds ratio" and outcome.all()):
                other = "a difference" if self.measure == "rate ratio" else "the risk difference"
                raise DataError(
                    f"The outcome {self.name!r} never varies among the {name} that are compared, "
                    f"so the {self.measure} is 0 or infinite. Use {other}."
                )
