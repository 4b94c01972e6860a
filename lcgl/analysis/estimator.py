"""What is done with one completed table: score, adjust, estimate."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from lcgl.analysis.adjusting import Adjuster
from lcgl.analysis.follow_up import DropoutModel
from lcgl.analysis.learning import Learner, train_learner
from lcgl.analysis.outcome import Outcome, regressed_arms
from lcgl.analysis.plan import Choices, Plan, Unsaved
from lcgl.analysis.scoring import Scorer
from lcgl.analysis.terms import Terms
from lcgl.analysis.units import Units
from lcgl.causal import variance
from lcgl.causal.adjustment import Adjustment
from lcgl.causal.effects import Compared, Contrast, Estimate
from lcgl.causal.propensity import Score
from lcgl.causal.regression import covariate_slopes, family_of
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools, Floats, Ints


class Fitted(NamedTuple):
    """An estimate, and for each analysed unit what lies behind it.

    Attributes
    ----------
    influence
        Corrected for leverage where the variance is.
    predictions
        The expected outcome under control and under treatment; NaN for a unit that is left out.
    follow_up
        One over the chance of having an outcome, and 0 for a unit that has none.
    """

    estimate: Estimate
    influence: Floats
    predictions: Floats
    follow_up: Floats


class Estimator:
    """Its methods take `values`: the analysed rows of a completed `values` or `all_values`.

    Whatever the plan leaves to the data is decided by the first table that it sees.

    Parameters
    ----------
    support
        The regression needs more than this many units, or events, for each coefficient.
    origins
        As in `Units.of`.
    """

    def __init__(
        self, study: Study, plan: Plan, support: int = 1, origins: Ints | None = None
    ) -> None:
        if isinstance(plan.learner, Unsaved):
            raise DataError(
                f"This result's outcome model was a {plan.learner.name}, which a saved file does "
                "not hold. Run lcgl.analyze again with the regressor."
            )
        self.study, self.plan, self.support = study, plan, support
        self.units = units = Units.of(study, plan.missing_outcomes, origins)
        self.rows, self.treated, self.survey = units.rows, units.treated, units.survey
        self.score = Scorer(plan, study, units)
        self.adjust = Adjuster(plan, study, units, self.score.terms.names)
        self.outcome = Outcome(
            str(study.outcome), units, plan.outcome, plan.adjust.estimand, support
        )
        self.learner: Learner | None = None
        self._terms = self._dropout = None
        if regression := plan.outcome.regression:
            indicators = "columns" if plan.indicators == "columns" else None
            formula = regression if isinstance(regression, str) else None
            self._terms = Terms(formula, study, units.rows, study.outcome, indicators)
        if not units.followed.all():
            self._dropout = DropoutModel(study, units, self.score.terms, plan.choices.dropout_terms)

    @property
    def reads_covariates(self) -> bool:
        """Whether an estimate depends on the table, given the adjustment."""
        return self._terms is not None or self._dropout is not None

    def decided_plan(self) -> Plan:
        """The plan, with the choices that have been made so far."""
        learnt = None if self.learner is None else tuple(self.learner.fits)
        dropout = None if self._dropout is None else self._dropout.chosen
        return replace(self.plan, choices=Choices(self.score.cross_fits, learnt, dropout))

    def learn(self, values: Floats) -> None:
        """Train the outcome's learner on this table, unless that is done or there is none."""
        plan = self.plan
        if self.learner is not None or plan.learner is None or self._terms is None:
            return
        arms = plan.choices.learnt_arms
        model = "boosted" if arms and plan.learner == "auto" else plan.learner
        if arms is None:
            # What the larger arm shows of the outcome's shape serves the smaller one too.
            larger = int(self.treated[self.units.followed].mean() > 0.5)
            arms = tuple(sorted({larger, *regressed_arms(self.units, plan.adjust.estimand)}))
        family = family_of(str(plan.outcome.measure))
        self.learner = train_learner(
            model, self._terms, values, self.units, arms, family, plan.seed
        )

    def within(self, rows: Bools, plan: Plan | None = None) -> Self:
        """The estimator for some of the study's rows. It shares this one's learner, if trained."""
        plan, among = plan or self.plan, np.flatnonzero(rows[self.rows])
        if not isinstance(plan.score, str | None) and not plan.classifier_name:
            plan = replace(plan, score=plan.score.iloc[among])
        plan = replace(plan, choices=replace(plan.choices, dropout_terms=None))
        part = type(self)(self.study.take(np.flatnonzero(rows)), plan, self.support)
        if self.learner is not None and plan.outcome.regression:
            part.learner = self.learner.take(among)
        return part

    def estimate(self, values: Floats, score: Score, adjustment: Adjustment) -> Estimate:
        return self.fit(values, score, adjustment).estimate

    def fit(self, values: Floats, score: Score, adjustment: Adjustment) -> Fitted:
        self.learn(values)
        n, used = len(self.treated), np.flatnonzero(adjustment.weights)
        dropout = None if self._dropout is None else self._dropout(values, score.logit)
        follow_up = np.ones(n) if dropout is None else dropout.weights
        sample = self.outcome.compared(used, adjustment.weights[used], follow_up[used])
        design = np.ones((len(used), 1))
        if self._terms is not None:
            design = self._terms.design(values[used], used)
        learnt = {} if self.learner is None else self.learner.columns(design, used)
        contrast = self.outcome.contrast(sample, used, design, learnt)

        # Each unit's influence on the mean under control, and on that under treatment.
        through_model, on_means = np.zeros((2, 2, n))
        through_model[:, used], on_means[:, used] = (
            contrast.through_model,
            contrast.through_population,
        )
        if correction := self.adjust.correction(score, adjustment):
            # Only the overlap population is itself defined by the estimated weights.
            is_overlap = self.plan.adjust.estimand == "ATO"
            on_means += [correction(each) for each in through_model + is_overlap * on_means]
        if dropout is not None:
            on_means += [dropout.correction(each) for each in through_model]
        if self._corrects_for_leverage:
            power = 0.5 if adjustment.matched and sample.clusters is None else 1.0
            through_model[:, used] *= variance.leverage_inflation(contrast.leverages, power)
        on_means += through_model

        influence, predictions = contrast.slopes @ on_means, np.full((2, n), np.nan)
        predictions[:, used] = contrast.predictions
        if self.units.exposure is not None:
            predictions *= self.units.exposure
        spread, degrees = self._variance(influence, adjustment, sample, contrast)
        if self._has_heavy_tails:
            degrees = min(degrees, variance.tail_degrees(influence[used]))
        estimate = Estimate(
            contrast.estimate,
            spread,
            degrees,
            *contrast.means,
            *self._effective_sizes(on_means, adjustment, follow_up, contrast),
        )
        return Fitted(estimate, influence, predictions, follow_up)

    def learning_error(self, values: Floats, adjustment: Adjustment, follow_up: Floats) -> float:
        """How much the estimate from one table would vary if the learner drew its folds again."""
        if self.learner is None or not self.learner.fits or self._terms is None:
            return 0.0
        used = np.flatnonzero(adjustment.weights)
        sample = self.outcome.compared(used, adjustment.weights[used], follow_up[used])
        design = self._terms.design(values[used], used)
        learnt = self.learner.columns(design, used)
        contrast = self.outcome.contrast(sample, used, design, learnt)
        extended = np.column_stack([design, *learnt.values()])
        slopes = covariate_slopes(sample, contrast, extended, self.outcome.measure)
        return self.learner.variance(design, used, slopes[design.shape[1] :]) ** 0.5

    @property
    def _has_heavy_tails(self) -> bool:
        """Sampling on a skewed outcome puts the largest survey weights on the extreme values."""
        return self.plan.outcome.measure == "mean difference" and bool(np.ptp(self.survey))

    @property
    def _corrects_for_leverage(self) -> bool:
        return bool(self.plan.outcome.by_arm) or self.units.clusters is not None

    def _variance(
        self, influence: Floats, adjustment: Adjustment, sample: Compared, contrast: Contrast
    ) -> tuple[float, float]:
        if not self._corrects_for_leverage:
            return variance.sandwich_variance(influence, adjustment, contrast.parameters)
        residual = (1 - contrast.leverages) * (sample.weights > 0)
        degrees = variance.satterthwaite_degrees(
            influence[adjustment.weights > 0], residual, sample.treated
        )
        if sample.clusters is not None:
            about = contrast.loadings, contrast.leverages, sample.treated, sample.clusters
            degrees = min(degrees, variance.cluster_degrees(*about))
        if adjustment.matched:
            degrees = min(degrees, float(adjustment.sets.max()))
        return variance.two_way_variance(influence, adjustment, self.units.clusters), degrees

    def _effective_sizes(
        self, on_means: Floats, adjustment: Adjustment, follow_up: Floats, contrast: Contrast
    ) -> list[float]:
        """The units, or the exposure, of a simple sample that would give each mean as precisely.

        With few events a variance can be too small by chance, so Kish's size is the most allowed.
        What the two means have in common, such as the luck of clusters that hold both arms, cancels
        from the effect, and is not counted.
        """
        measure, units, sizes = self.plan.outcome.measure, self.units, []
        if measure == "mean difference":
            return [np.nan, np.nan]
        exposure = np.ones(len(follow_up)) if units.exposure is None else units.exposure
        *apart, together = (
            variance.two_way_variance(each, adjustment, units.clusters)
            for each in (*on_means, contrast.slopes @ on_means)
        )
        uncancelled = together / (contrast.slopes**2 @ apart or np.inf)
        for arm, mean in enumerate(contrast.means):
            weights = adjustment.weights * follow_up * (units.treated == arm)
            most = (weights @ exposure) ** 2 / (weights**2 @ exposure)
            spread = mean if measure in ("rate ratio", "hazard ratio") else mean * (1 - mean)
            found = apart[arm] * uncancelled
            sizes.append(min(most, spread / found) if spread > 1e-9 and found > 0 else most)
        return sizes
