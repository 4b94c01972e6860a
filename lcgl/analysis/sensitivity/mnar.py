"""`lcgl.MNARSensitivity`: the matched design, its bounds, and its PyMC model."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.random import Generator

from lcgl.analysis import imputing
from lcgl.analysis.arguments import Impute, Scoring
from lcgl.analysis.cautions import MAX_IMBALANCE
from lcgl.analysis.scoring import checked_score
from lcgl.analysis.sensitivity import design
from lcgl.analysis.sensitivity.bounds import Bounds, pairs_of, summarise
from lcgl.analysis.sensitivity.calibration import calibration_table
from lcgl.analysis.units import analysed_rows
from lcgl.causal.balance import balance, row_labels
from lcgl.causal.matching import columns_in_use
from lcgl.causal.options import Matching
from lcgl.data.notes import listed
from lcgl.data.study import Study
from lcgl.display.views import Caution, View
from lcgl.errors import DataError, require_count, require_seed
from lcgl.mcmc.model import GibbsModel
from lcgl.mcmc.schedule import Schedule
from lcgl.numerics.compiled import Floats, Ints, one_blas_thread
from lcgl.sensitivity.bounds import Gammas, Pairs
from lcgl.sensitivity.kernels.sweep import Prior
from lcgl.sensitivity.priors import Belief, prior_for
from lcgl.sensitivity.signed_rank import Hypothesis, ranks_under
from lcgl.sensitivity.specification import Specification, Stack

if TYPE_CHECKING:
    from lcgl.sensitivity.fit import SensitivityFit
    from lcgl.sensitivity.sampler import SensitivitySampler

_IMPUTATIONS = 20
_NO_EFFECT = Hypothesis("two-sided", "normal", 0.0, 0.05)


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
    unequal
        For the model, the chance that the two units of an incomplete pair differ in the covariate.
    score, impute, m
        As in `analyze`. A formula's covariate is its observed part, and the indicator is added.
    adjust : Matching
        Any 1:1 matching without replacement; by default with a caliper of 0.25 SD.
    random_seed, cores, progressbar
        For the imputation of the other covariates.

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
        unequal: float = 0.5,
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
        columns_in_use(adjust, study.columns)
        self.study, self.covariate, self._adjust = study, covariate, adjust
        self._position = design.position_of_incomplete(study, covariate)
        self._beliefs: dict[str, Any] = {"gamma": gamma, "lambda_": lambda_, "unequal": unequal}
        prior_for(gamma, lambda_, unequal, np.zeros(1), np.ones(1))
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
            _ = self._design

    @property
    def pairs(self) -> pd.DataFrame:
        """A row a pair: ``imputation``, ``treated``, ``control``, ``difference``, ``missing``."""
        labels = self.study.table.index.to_flat_index()
        frames = (
            pd.DataFrame(
                {"imputation": number, "treated": labels[rows[:, 0]], "control": labels[rows[:, 1]]}
            ).assign(difference=pairs.differences, missing=pairs.missing)
            for number, (rows, pairs) in enumerate(
                zip(self._design["rows"], self._pairs, strict=True), 1
            )
        )
        return pd.concat(frames, ignore_index=True)

    @property
    def balance(self) -> pd.DataFrame:
        """Standardised differences before and after matching; the covariate's where it is seen."""
        return self._design["balance"]

    @property
    def calibration(self) -> pd.DataFrame:
        """``gamma``, ``exp_gamma`` and ``lambda`` of what was observed, to help choose your own."""
        return self._design["calibration"]

    def bounds(
        self,
        gamma: Gammas = None,
        alternative: str = "two-sided",
        method: str = "normal",
        *,
        null: float = 0.0,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the `table` of `summary`, with ``attrs["critical_gamma"]``."""
        return self.summary(gamma, alternative, method, null=null, alpha=alpha).table

    def summary(
        self,
        gamma: Gammas = None,
        alternative: str = "two-sided",
        method: str = "normal",
        *,
        null: float = 0.0,
        alpha: float = 0.05,
    ) -> Bounds:
        """Return the bounds, the critical gamma, its yardsticks and a sentence for a paper.

        The arguments are those of `mnar_bounds`, but the test is two-sided by default.
        """
        hypothesis = Hypothesis(alternative, method, null, alpha)
        return summarise(
            self.study,
            self._pairs,
            gamma,
            hypothesis,
            covariate=self.covariate,
            calibration=self.calibration,
            matching=self._matching,
            notes=self._design["notes"],
        )

    @cached_property
    def specification(self) -> Specification:
        """What the PyMC model is made from: every imputation's pairs, and the prior."""
        return Specification(
            Stack.of(self._pairs),
            self._prior,
            treatment=str(self.study.treatment),
            outcome=str(self.study.outcome),
            covariate=self.covariate,
            has_binary_outcome=self.study.outcome_kind == "binary",
            stand_ins=tuple(name for name, belief in self._beliefs.items() if belief is None),
        )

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
        return SensitivityFit(self, self.sampler.run(schedule, seed), thin, tune, seed)

    @property
    def _has_other_gaps(self) -> bool:
        return bool(np.isnan(np.delete(self.study.values, self._position, axis=1)).any())

    @cached_property
    def _design(self) -> dict[str, Any]:
        study, (tables, notes) = self.study, self._completed_tables()
        with one_blas_thread():
            arguments = self._position, self._score, self._adjust, self._rng
            rows = [design.matched_rows(study, values, *arguments) for values in tables]
            for each in rows:
                ranks_under(_NO_EFFECT, *pairs_of(study, each, self._position))
            differences = self._balance(tables, rows)
            calibration = calibration_table(study, tables)
        notes += self._doubts(rows, differences["smd_after"].abs())
        return {"rows": rows, "balance": differences, "calibration": calibration, "notes": notes}

    def _completed_tables(self) -> tuple[list[Floats], list[str]]:
        """Tables in which only the covariate has gaps, and the imputation model's problems."""
        study, source = self.study, self._source
        if not self._has_other_gaps:
            return [study.values], []
        if source is None:
            mixture = imputing.model_for(study, "recommended", self._impute)
            fit = imputing.fit_until_usable(mixture, self._sampling, self._rng)
            source = imputing.CompletedTables.of(fit, study)
        is_hidden = np.arange(len(study.columns)) == self._position
        problems = () if source.fit is None else source.fit.diagnose().problems
        tables = [np.where(is_hidden, study.values, values) for values in source.tables(self._m)]
        return tables, [f"The imputation model: {each}" for each in problems]

    def _balance(self, tables: list[Floats], matched: list[Ints]) -> pd.DataFrame:
        study, differences = self.study, []
        before, treated = analysed_rows(study).astype(float), np.asarray(study.is_treated)
        for values, rows in zip(tables, matched, strict=True):
            after = np.bincount(rows.ravel(), minlength=study.n).astype(float)
            arguments = treated, before, after, self._adjust.estimand
            differences.append(balance(study.columns, values, *arguments, with_ks=False)[:, 0])
        index = pd.Index(row_labels(study.columns), name="covariate")
        return pd.DataFrame(np.mean(differences, axis=0), index, ["smd_before", "smd_after"])

    def _doubts(self, matched: list[Ints], imbalance: pd.Series) -> list[str]:
        is_target = np.asarray(self.study.is_treated) == (self._adjust.estimand == "ATT")
        target, doubts = np.sum(is_target & analysed_rows(self.study)), []
        if unmatched := target - np.mean([len(rows) for rows in matched]):
            doubts.append(
                f"{round(unmatched, 1):,g} of {target:,} "
                f"{'treated units' if self._adjust.estimand == 'ATT' else 'controls'} found no "
                "partner, so the findings are about those that did."
            )
        if len(poor := imbalance[imbalance > MAX_IMBALANCE].sort_values(ascending=False)):
            doubts.append(
                f"Balance is poor in {listed(poor.index, 3)} (standardised difference up to "
                f"{poor.iloc[0]:.2f}), and the bounds assume that it is exact. Try a narrower "
                "caliper, or a richer score formula."
            )
        return doubts

    @property
    def _pairs(self) -> list[Pairs]:
        return [pairs_of(self.study, rows, self._position) for rows in self._design["rows"]]

    @property
    def _matching(self) -> str:
        return str(replace(self._adjust, exact=[*self._adjust.exact, f"lacking {self.covariate}"]))

    @cached_property
    def _prior(self) -> Prior:
        outcomes = np.asarray(self.study.outcome_values)
        differences = Stack.of(self._pairs).differences
        return prior_for(**self._beliefs, outcomes=outcomes, differences=differences)

    def _view_(self) -> View:
        gaps = np.isnan(self.study.values[:, self._position])
        facts = {"Covariate": f"{self.covariate}, missing in {gaps.mean():.0%} of rows"}
        facts["Design"] = self._matching
        notes = self.__dict__.get("_design", {}).get("notes", ())
        hint = "summary() gives the bounds, and fit() a posterior for the effect."
        return View("Sensitivity analysis", [facts, *map(Caution, notes), hint])

    def _state_(self) -> dict[str, Any]:
        return {
            "study": self.study,
            "covariate": self.covariate,
            "beliefs": self._beliefs,
            "adjust": asdict(self._adjust),
            "design": self._design,
            "prior": self._prior._asdict(),
        }

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        loaded = cls.__new__(cls)
        vars(loaded).update(
            study=state["study"],
            covariate=state["covariate"],
            _position=state["study"].covariates.index(state["covariate"]),
            _beliefs=state["beliefs"],
            _adjust=Matching(**state["adjust"]),
            _design=state["design"],
            _prior=Prior(**state["prior"]),
        )
        return loaded
