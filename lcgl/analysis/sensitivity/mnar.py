"""`lcgl.MNARSensitivity`: the matched design, its bounds, and its PyMC model."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.random import Generator

from lcgl.analysis import imputing
from lcgl.analysis.arguments import Impute, Scoring
from lcgl.analysis.scoring import checked_score
from lcgl.analysis.sensitivity import design
from lcgl.analysis.sensitivity.bounds import Bounds
from lcgl.analysis.sensitivity.differences import can_be_ranked
from lcgl.analysis.sensitivity.distribution import (
    Distribution,
    checked_distribution,
    hidden_distribution,
)
from lcgl.analysis.sensitivity.findings import Evidence, summarise
from lcgl.analysis.sensitivity.specifying import Prepared, specify, stack_of
from lcgl.causal.options import Matching
from lcgl.data.study import Study
from lcgl.display.views import Caution, View
from lcgl.errors import DataError, ResultWarning, require_choice, require_count, require_seed, warn
from lcgl.mcmc.model import GibbsModel
from lcgl.mcmc.schedule import Schedule
from lcgl.numerics.compiled import Floats, one_blas_thread
from lcgl.sensitivity.bounds import Gammas
from lcgl.sensitivity.kernels.sweep import Prior
from lcgl.sensitivity.priors import Belief, prior_for, require_beliefs
from lcgl.sensitivity.signed_rank import Hypothesis
from lcgl.sensitivity.specification import Specification

if TYPE_CHECKING:
    from lcgl.sensitivity.fit import SensitivityFit
    from lcgl.sensitivity.sampler import SensitivitySampler

_IMPUTATIONS = 20


class MNARSensitivity(GibbsModel, kind="mnar_sensitivity"):
    """What if the units that lack a covariate differ in it, in a way that the data cannot show?

    Units are matched exactly on whether they lack the covariate, and then on the generalised
    propensity score (Lu and Ashmead 2018). The match is made on first use, after imputing any
    other covariates that have gaps.

    Parameters
    ----------
    study : Study
        With a continuous or binary outcome.
    covariate
        The one that may be missing not at random. Think of it as scaled to 0..1.
    gamma, lambda_ : float or (float, float), optional
        For the PyMC model only: the covariate's effect on the log odds of treatment, and on the
        outcome. Each is a fixed value, or the mean and SD of a normal prior. They come from you,
        not from the data. The stand-ins are N(0, 1) and N(0, the outcome's SD).
    distribution
        For the model, that of the hidden values among controls: a dict of shares by value or
        level, or a sample of values. By default it is that of the observed values.
    unequal
        For the model of a binary or other categorical covariate, the chance that the two units of
        an incomplete pair differ in it. By default this follows from the distribution.
    regression
        Take off the pairs' differences what the observed covariates explain, since a match on the
        score leaves some imbalance. False, with ``statistic="ranks"``, gives the paper's bounds.
    score, impute, m
        As in `analyze`. A formula's covariate is its observed part, and the indicator is added.
    adjust : Matching
        Any 1:1 matching without replacement; by default with a caliper of 0.25 SD.
    random_seed, cores, progressbar
        For the imputation of the other covariates. The seed also breaks ties in the match.

    Examples
    --------
    >>> sensitivity = lcgl.MNARSensitivity(study, covariate="income", gamma=(1, 0.5), lambda_=3)
    >>> sensitivity.summary()
    >>> sensitivity.fit(random_seed=1)
    """

    def __init__(
        self,
        study: Study,
        covariate: str,
        *,
        gamma: Belief = None,
        lambda_: Belief = None,
        distribution: Distribution = None,
        unequal: float | None = None,
        regression: bool = True,
        score: Scoring | None = None,
        adjust: Matching = design.DEFAULT_MATCHING,
        impute: Impute | None = None,
        m: int | None = None,
        random_seed: int | Generator | None = None,
        cores: int | None = None,
        progressbar: bool = True,
    ) -> None:
        design.require_pair_outcome(study)
        design.require_pair_matching(adjust)
        design.adjuster_for(study, adjust)
        self.study, self.covariate, self._adjust = study, covariate, adjust
        self._position = design.position_of_incomplete(study, covariate)
        self._beliefs: dict[str, Any] = {"gamma": gamma, "lambda_": lambda_, "unequal": unequal}
        require_beliefs(gamma, lambda_, unequal)
        require_choice("regression", regression, (True, False))
        column, self._regression = study.columns[self._position], bool(regression)
        self._distribution = checked_distribution(distribution, column)
        if unequal is not None and not column.categorical:
            self._beliefs["unequal"] = None
            warn(
                f"Column {covariate!r} is continuous, so two units all but always differ in it, "
                "and unequal= is not used. To say how far they differ, pass distribution=."
            )
        self._score, self._source = (
            checked_score(score, study),
            imputing.ready_tables(study, impute),
        )
        supplied = self._source and self._source.count
        self._m, self._impute = (supplied or _IMPUTATIONS) if m is None else m, impute
        require_count("m", self._m)
        if supplied and self._m > supplied:
            raise DataError(f"m is {self._m:,}, and {supplied:,} imputations were given. Lower m.")
        self._rng = np.random.default_rng(require_seed(random_seed))
        self._sampling = {"cores": cores, "progressbar": progressbar}
        if not self._has_other_gaps:  # then matching is quick, and its errors need not wait
            _ = self._prepared

    @property
    def pairs(self) -> pd.DataFrame:
        """A row a pair: ``imputation``, ``treated``, ``control``, ``difference``, ``missing``.

        ``adjusted`` is the difference that the bounds test: after the regression, and weighted.
        """
        return design.pairs_table(self.study, self._design, self._position)

    @property
    def balance(self) -> pd.DataFrame:
        """Standardised differences before and after matching; the covariate's where it is seen."""
        return self._design.balance

    @property
    def calibration(self) -> pd.DataFrame:
        """``gamma``, ``exp_gamma`` and ``lambda`` of what was observed, to help choose your own."""
        return self._design.calibration

    def bounds(
        self,
        gamma: Gammas = None,
        alternative: str = "two-sided",
        method: str = "normal",
        *,
        null: float = 0.0,
        alpha: float = 0.05,
        statistic: str = "auto",
    ) -> pd.DataFrame:
        """Return the `table` of `summary`, with ``attrs["critical_gamma"]``."""
        tested: dict[str, Any] = {"null": null, "alpha": alpha, "statistic": statistic}
        return self.summary(gamma, alternative, method, **tested).table

    def summary(
        self,
        gamma: Gammas = None,
        alternative: str = "two-sided",
        method: str = "normal",
        *,
        null: float = 0.0,
        alpha: float = 0.05,
        statistic: str = "auto",
    ) -> Bounds:
        """Return the bounds, the critical gamma, its yardsticks and a sentence for a paper.

        The arguments are those of `mnar_bounds`, but the test is two-sided by default. With
        ``statistic="auto"`` it takes ranks, unless the outcome is binary or heavily tied, the study
        has weights or clusters, or the ranks claim what the mean difference does not.
        """
        hypothesis, made = Hypothesis(alternative, method, null, alpha, statistic), self._design
        if statistic == "auto" and not made.is_pooled:
            hypothesis = replace(hypothesis, statistic="ranks")
        is_binary = self.study.outcome_kind == "binary"
        plain = design.plain_comparisons(self.study, made.rows[:1], self._position)
        evidence = Evidence(
            self.study,
            made.comparisons,
            "risk difference" if is_binary else "mean difference",
            are_adjusted=made.has_regression,
            suit_ranks=not is_binary and can_be_ranked(plain[0]),
            covariate=self.covariate,
            calibration=made.calibration,
            matching=self._matching,
            notes=made.notes,
            is_pooled=made.is_pooled,
        )
        bounds = summarise(evidence, gamma, hypothesis)
        for doubt in made.doubts:
            warn(doubt, ResultWarning)
        return bounds

    @cached_property
    def specification(self) -> Specification:
        """What the PyMC model is made from: every imputation's pairs, and the prior."""
        return specify(self.study, self._position, self._prepared, self._beliefs)

    @cached_property
    def sampler(self) -> "SensitivitySampler":
        """With several imputations, each has parameters of its own in the PyMC model."""
        from lcgl.sensitivity.sampler import SensitivitySampler  # the bounds need no PyMC

        return SensitivitySampler(self.specification)

    def fit(
        self,
        draws: int = 1000,
        tune: int = 200,
        chains: int = 4,
        *,
        cores: int | None = None,
        thin: int = 5,
        random_seed: int | Generator | None = None,
        progressbar: bool = True,
        mp_ctx: str | None = None,
    ) -> "SensitivityFit":
        """Sample the posterior of the effect. The arguments are those of `LocationMixture.fit`."""
        from lcgl.sensitivity.fit import SensitivityFit  # the bounds need no PyMC

        schedule = Schedule(draws, tune, chains, cores, thin, progressbar, mp_ctx)
        seed = self.sampler.new_seed(random_seed)
        fit = SensitivityFit(self, self.sampler.run(schedule, seed), thin, tune, seed)
        for doubt in fit.warnings:
            warn(doubt, ResultWarning)
        return fit

    @property
    def _has_other_gaps(self) -> bool:
        return bool(np.delete(self.study.gaps, self._position, axis=1).any())

    @property
    def _design(self) -> design.Design:
        return self._prepared.design

    @cached_property
    def _prepared(self) -> Prepared:
        study, position, (tables, problems) = self.study, self._position, self._completed_tables()
        with one_blas_thread():
            made = design.make_design(
                study,
                tables,
                position,
                score=self._score,
                adjust=self._adjust,
                regression=self._regression,
                problems=problems,
                rng=self._rng,
            )
            hidden, words = hidden_distribution(study, tables[0], position, self._distribution)
        outcomes, differences = np.asarray(study.outcome_values), stack_of(made).differences
        prior = prior_for(
            **self._beliefs, hidden=hidden, outcomes=outcomes, differences=differences
        )
        return Prepared(made, prior, words)

    def _completed_tables(self) -> tuple[list[Floats], list[str]]:
        """Tables in which only the covariate has gaps, and the imputation model's problems."""
        study, source = self.study, self._source
        if not self._has_other_gaps:
            return [study.values], []
        if source is None:
            mixture = imputing.model_for(study, "recommended", self._impute)
            fit = imputing.fit_until_usable(mixture, self._sampling, self._rng)
            source = imputing.CompletedTables.of(fit, study)
        is_hidden = study.gaps & (np.arange(len(study.columns)) == self._position)
        problems = () if source.fit is None else source.fit.diagnose().problems
        tables = [
            np.where(is_hidden, np.nan, x[:, : len(study.columns)]) for x in source.tables(self._m)
        ]
        return tables, [f"The imputation model: {each}" for each in problems]

    @property
    def _matching(self) -> str:
        return str(replace(self._adjust, exact=[*self._adjust.exact, f"lacking {self.covariate}"]))

    def _view_(self) -> View:
        gaps = self.study.gaps[:, self._position]
        facts = {"Covariate": f"{self.covariate}, missing in {gaps.mean():.0%} of rows"}
        facts["Design"] = self._matching
        notes = self._design.notes if "_prepared" in vars(self) else ()
        hint = "summary() gives the bounds, and fit() a posterior for the effect."
        return View("Sensitivity analysis", [facts, *map(Caution, notes), hint])

    def _state_(self) -> dict[str, Any]:
        self._warn_of_unsaved_terms()
        return {
            "study": self.study,
            "covariate": self.covariate,
            "beliefs": self._beliefs,
            "adjust": asdict(self._adjust),
            "design": self._design.to_state(),
            "prior": self._prepared.prior._asdict(),
            "hidden_values": self._prepared.hidden_values,
        }

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        loaded, study = cls.__new__(cls), state["study"]
        position = study.covariates.index(state["covariate"])
        made = design.Design.from_state(state["design"], study, position)
        vars(loaded).update(
            study=study,
            covariate=state["covariate"],
            _position=position,
            _beliefs=state["beliefs"],
            _adjust=Matching(**state["adjust"]),
            _prepared=Prepared(made, Prior(**state["prior"]), state.get("hidden_values")),
        )
        return loaded
