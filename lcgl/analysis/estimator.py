"""What is done with one completed table: score, adjust, estimate."""

import numpy as np
from numpy.random import Generator

from lcgl.analysis.plan import Plan
from lcgl.analysis.scoring import Scorer, Terms, analysed_rows
from lcgl.causal import weighting
from lcgl.causal.adjustment import Adjustment
from lcgl.causal.effects import (
    Contrast,
    Estimate,
    TooLittleData,
    by_arm_variance,
    regression_contrast,
    sandwich_variance,
)
from lcgl.causal.matching import match_units
from lcgl.causal.options import Matching, Subclassification, Weighting
from lcgl.causal.propensity import Score
from lcgl.data.notes import counted
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools, Floats

_FEWEST_COMPARED = 2


def arms_and_survey(study: Study) -> tuple[Bools, Floats]:
    """Of the analysed rows. Survey weights have mean 1, and are all 1 if there are none."""
    rows = analysed_rows(study)
    survey = np.ones(rows.sum()) if study.survey_weights is None else study.survey_weights[rows]
    return np.asarray(study.is_treated)[rows], survey / survey.mean()


class Estimator:
    """Its methods take `values`, the analysed rows of a completed table.

    The regression needs more than `support` units, or events, for each coefficient.
    """

    def __init__(self, study: Study, plan: Plan, support: int = 1) -> None:
        self.support = support
        self.study, self.plan, self.rows = study, plan, analysed_rows(study)
        self.treated, self.survey = arms_and_survey(study)
        self.score = Scorer(plan, study, self.treated, self.survey)
        self._terms = None
        if regression := plan.outcome.regression:
            indicators = "columns" if plan.indicators == "columns" else None
            formula = None if regression is True else regression
            self._terms = Terms(formula, study, study.outcome, indicators)

    def adjust(self, score: Score, values: Floats, rng: Generator) -> Adjustment:
        options, treated, survey = self.plan.adjust, self.treated, self.survey
        if isinstance(options, Matching):
            found = match_units(options, score, treated, self.study.columns, values, survey, rng)
            compared = int(found.sets.max(initial=-1)) + 1
        else:
            if isinstance(options, Weighting):
                found = weighting.weigh_units(options, score, treated, survey)
            else:
                found = weighting.subclassify(options, score, treated, survey)
            compared = int(np.bincount(treated[found.weights > 0], minlength=2).min())
        if compared < _FEWEST_COMPARED:
            raise DataError(
                f"Too few units of {self.study.treatment!r} are left to compare after {options}. "
                "Widen the calipers, or drop exact strata and trimming."
            )
        return found

    def estimate(self, values: Floats, score: Score, adjustment: Adjustment) -> Estimate:
        used = np.flatnonzero(adjustment.weights)
        contrast = self._contrast(values, used, adjustment.weights[used])
        influence, through_weight = np.zeros((2, len(self.treated)))
        influence[used] = contrast.through_model + contrast.through_population
        # Only the overlap population is itself defined by the estimated weights.
        is_overlap = self.plan.adjust.estimand == "ATO"
        through_weight[used] = influence[used] if is_overlap else contrast.through_model
        if correction := self._correction(score, adjustment):
            influence += correction(through_weight)
        variance, degrees = sandwich_variance(influence, adjustment, contrast.parameters)
        if contrast.leverages is not None and not adjustment.matched:
            arms = self.treated[used]
            variance, degrees = by_arm_variance(
                influence[used], contrast, arms, self._extrapolated(arms)
            )
            variance += float(np.sum(np.delete(influence, used) ** 2))
        return Estimate(contrast.estimate, variance, degrees, *contrast.means)

    def _contrast(self, values: Floats, used: np.ndarray, weights: Floats) -> Contrast:
        study, model, treated = self.study, self.plan.outcome, self.treated[used]
        outcome = np.asarray(study.outcome_values)[self.rows][used]
        if study.event_values is not None:
            from lcgl.causal.survival import hazard_contrast

            return hazard_contrast(outcome, study.event_values[self.rows][used], treated, weights)
        if outcome.min() == outcome.max():
            raise DataError(
                f"The outcome {study.outcome!r} is the same in all {len(used):,} units that are "
                "compared. Use more of the sample: a larger ratio, or lcgl.Weighting()."
            )
        if model.measure in ("risk ratio", "odds ratio"):
            self._require_finite_ratio(outcome, treated)
        population = {
            "ATT": weights * treated,
            "ATC": weights * ~treated,
            "ATE": self.survey[used],
            "ATO": weights,
        }[self.plan.adjust.estimand]
        design = np.ones((len(used), 1))
        if self._terms is not None:
            design = self._terms.design(values, used)
            self._require_support(outcome, treated, design)
        form = bool(model.by_arm), str(model.measure)
        return regression_contrast(outcome, treated, weights, population, design, *form)

    def _extrapolated(self, treated: Bools) -> Bools:
        """The units of an arm whose regression predicts for units of the other."""
        by_estimand = {"ATT": ~treated, "ATC": treated}
        return by_estimand.get(self.plan.adjust.estimand, np.ones_like(treated))

    def _require_support(self, outcome: Floats, treated: Bools, design: Floats) -> None:
        groups = [np.ones_like(treated)]
        if self.plan.outcome.by_arm:
            groups = [arm for arm in (treated, ~treated) if self._extrapolated(treated)[arm].all()]
        for rows in groups:
            count, noun = int(rows.sum()), "unit"
            if self.study.outcome_kind == "binary":
                events = int(outcome[rows].sum())
                count, noun = min(events, count - events), "rarer outcome"
            coefficients = np.count_nonzero(np.ptp(design[rows], axis=0)) + 1 + bool(rows.all())
            if count <= self.support * coefficients:
                raise TooLittleData(
                    f"{counted(count, noun)} cannot support {counted(coefficients, 'coefficient')}"
                )

    def _require_finite_ratio(self, outcome: Floats, treated: Bools) -> None:
        measure = self.plan.outcome.measure
        for name, arm in (("treated", treated), ("controls", ~treated)):
            if not outcome[arm].any() or (measure == "odds ratio" and outcome[arm].all()):
                raise DataError(
                    f"The outcome {self.study.outcome!r} never varies among the {name} that are "
                    f"compared, so the {measure} is 0 or infinite. Use the risk difference."
                )

    def _correction(self, score: Score, adjustment: Adjustment) -> weighting.Correction | None:
        options, treated, survey = self.plan.adjust, self.treated, self.survey
        if isinstance(options, Weighting):
            return weighting.weighting_correction(options, score, treated, survey)
        if isinstance(options, Subclassification):
            return weighting.subclass_correction(adjustment, options.estimand, treated, survey)
        return None
