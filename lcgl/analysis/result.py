"""What `analyze` returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd

from lcgl.analysis import cautions, curves, matched_data, own_models, summary, tables
from lcgl.analysis.account import Account
from lcgl.analysis.arguments import ImputerFit
from lcgl.analysis.baseline import baseline_numbers, baseline_text
from lcgl.analysis.combining import Adjusted
from lcgl.analysis.convergence import diagnose_result
from lcgl.analysis.effect import Effect, require_effect
from lcgl.analysis.grouping import cut_points
from lcgl.analysis.methods import paragraph
from lcgl.analysis.plan import Plan
from lcgl.analysis.products import ProductBalance
from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.sensitivity.bounds import Bounds
from lcgl.analysis.sensitivity.tipping import TippingPoint, tipping_point
from lcgl.analysis.sensitivity.unmeasured import rosenbaum_bounds
from lcgl.analysis.subgroups import Subgroups, find_subgroups
from lcgl.analysis.supplied import long_format
from lcgl.data.encoding import as_names
from lcgl.data.study import Study
from lcgl.display.views import View
from lcgl.errors import ResultWarning, require_choice, warn
from lcgl.mcmc.diagnosis import Diagnosis
from lcgl.numerics.compiled import Floats, Ints
from lcgl.report.incomplete import IncompleteTable
from lcgl.report.page import Section
from lcgl.report.reportable import Reportable
from lcgl.sensitivity.signed_rank import Hypothesis
from lcgl.storage.store import Savable
from lcgl.version import __version__


@dataclass(repr=False, eq=False, kw_only=True)
class Result(Reportable, Savable, kind="result"):
    """An effect, with the imputations, the adjusted samples and the balance behind it.

    Attributes
    ----------
    effect : Effect or None
        None if the study has no outcome.
    study : Study
        For complete cases and winnowing, the rows that they kept.
    fit
        The imputation model's fit; None if nothing was imputed, or the tables were supplied.
    settling : pandas.DataFrame or None
        With ``m="auto"``, the share of the sample's weight that ``moved`` at each doubling of m.
    """

    effect: Effect | None
    fit: ImputerFit | None
    settling: pd.DataFrame | None
    _samples: AdjustedSamples
    _changes: tuple[str, ...]
    _arms_at_first: Ints
    _resamples: int
    _seed: int | None
    _version: str = __version__
    _subgroups: dict[str, Subgroups] = field(default_factory=dict)

    @property
    def study(self) -> Study:
        """For complete cases and winnowing, the rows that they kept."""
        return self._samples.study

    @property
    def recipe(self) -> str:
        """The name of the recipe that ran."""
        return self._samples.plan.recipe

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about convergence, balance, overlap and the estimand, as the summary has them."""
        samples, found = self._samples, list(self._changes)
        found += () if self._diagnosis is None else self._diagnosis.problems
        found += cautions.about_adjustment(samples, tables.differences_after(samples))
        if samples.plan.learner is None:
            found += self._products.warnings()
        found += cautions.about_imputations(samples, self.effect, self.settling, self._resamples)
        return tuple(found)

    def diagnose(self) -> Diagnosis | None:
        """Say whether the chains agree, on the imputations and on the effect. None if none ran."""
        return self._diagnosis

    @cached_property
    def balance(self) -> pd.DataFrame:
        """`balance_table()`, with ``smd_worst``: the worst imputation's difference afterwards."""
        return self.balance_table().assign(smd_worst=self.balance_table(over="worst")["smd_after"])

    def balance_table(self, on: str = "completed", over: str = "mean") -> pd.DataFrame:
        """Compare the arms before and after the adjustment, a row for each covariate or level.

        Parameters
        ----------
        on : {"completed", "observed", "missingness", "products"}
            All cells, the observed cells alone, the indicators of the gaps, or the squares and
            products of the centred covariates.
        over : {"mean", "worst"}
            How the imputations are summarised.

        Returns
        -------
        pandas.DataFrame
            The standardised mean difference (``smd``), the ``variance_ratio`` and the
            Kolmogorov-Smirnov distance (``ks``), each as ``..._before`` and ``..._after``. Products
            have the ``smd``, and whether what is left of it is ``beyond_chance``.
        """
        require_choice("on", on, ("completed", "observed", "missingness", "products"))
        require_choice("over", over, ("mean", "worst"))
        if on == "products":
            return self._products.table(over)
        return tables.balance_table(self._samples, on, over, self._completed_balance)

    def table_one(
        self,
        on: str = "completed",
        *,
        medians: Sequence[str] | str | None = None,
        formatted: bool = True,
    ) -> pd.DataFrame:
        """Return a paper's baseline table: each arm before and after, and the share missing.

        Figures are weighted as the analysis is, and averaged over the imputations. The
        standardised differences (SMD) are those of `balance_table`.

        Parameters
        ----------
        on : {"completed", "observed"}
            All cells, or the observed cells alone.
        medians
            Continuous covariates to show by their median and quartiles, not their mean and SD.
        formatted
            Text, such as "46.2 (12.2)"; or else numbers, by covariate and statistic.
        """
        require_choice("on", on, ("completed", "observed"))
        names = as_names(medians) or ()
        numbers = baseline_numbers(self._samples, self.balance_table(on), on, names)
        return baseline_text(numbers) if formatted else numbers

    @cached_property
    def flow(self) -> pd.DataFrame:
        """How many treated units and controls reached each stage, on average over imputations."""
        return tables.flow(self._samples, self._arms_at_first)

    @cached_property
    def imputations(self) -> list[pd.DataFrame]:
        """The completed tables: all for Within, and 20 or so of those that Across averaged over."""
        if self._samples.plan.indicators == "columns":
            return []
        return [self.study.complete(values) for values, _ in self._samples.tables(auxiliary=True)]

    def imputations_long(self) -> pd.DataFrame:
        """Return the imputations in mice's long format, with the incomplete table as number 0."""
        return long_format(self.study.table, self.imputations)

    @property
    def scores(self) -> pd.Series:
        """The propensity score of each unit that was analysed, averaged over imputations."""
        return self._by_unit([each.scores for each in self._samples.adjusted], "score")

    @property
    def weights(self) -> pd.Series:
        """Those units' weights, averaged over imputations; 0 for one that is never used."""
        return self._by_unit([each.adjustment.weights for each in self._samples.adjusted], "weight")

    @property
    def estimates(self) -> pd.DataFrame:
        """The ``estimate`` and ``se`` in each imputation, on the log scale for a ratio."""
        each = self._samples.estimates
        index = pd.RangeIndex(1, len(each) + 1, name="imputation")
        return pd.DataFrame({"estimate": each[:, 0], "se": np.sqrt(each[:, 1])}, index)

    def matched_data(self, imputation: int | None = None) -> pd.DataFrame:
        """Return the rows that were compared, completed, under their own index labels.

        Five columns are added: ``_imputation``; ``_pair``, the matched set or subclass, which
        weighting has not; ``_weight``; ``_score``; and ``_cluster``, on which to cluster standard
        errors. A reused control has a row for each use. A unit without an outcome has none, and
        the others' weights make up for it.

        Parameters
        ----------
        imputation
            From 1. By default all are stacked, which suits plots; to fit a model, use `pool`.
        """
        return matched_data.matched_data(self._samples, imputation)

    def pool(self, fit: Callable[[pd.DataFrame], Any], *, level: float = 0.95) -> pd.DataFrame:
        """Fit your own model to each imputation's `matched_data`, and pool by Rubin's rules.

        Parameters
        ----------
        fit
            Returns a statsmodels result, or anything else with ``params`` and ``bse``. Standard
            errors that ignore clusters or reused units are put right, with a warning.

        Examples
        --------
        >>> result.pool(lambda data: smf.wls("y ~ t * sex", data, weights=data["_weight"]).fit(
        ...     cov_type="cluster", cov_kwds={"groups": data["_cluster"]}))
        """
        return own_models.pool_fits(self._samples, fit, level)

    def subgroups(self, by: str, *, cuts: Sequence[float] | float | None = None) -> pd.DataFrame:
        """Score, adjust and estimate again within each group, and test whether the effects differ.

        Where `by` has gaps, a unit's group is that of each imputation. The result remembers the
        subgroups that were looked at: its methods paragraph and its report name them all.

        Parameters
        ----------
        by
            A covariate, or a complete column of the table that was known before the treatment.
        cuts
            Where to divide a continuous column. A value equal to a cut is in the group below.

        Returns
        -------
        pandas.DataFrame
            A row a group: ``estimate``, ``se`` (of the log, for a ratio), ``ci_low``, ``ci_high``,
            ``p_value``, the ``treated`` units and ``controls`` compared, the ``largest_smd``
            afterwards, and in every row the test's ``p_difference``. Its ``attrs`` hold the F
            ``test`` and the ``warnings``.

        Examples
        --------
        >>> lcgl.plots.subgroups([result.subgroups("sex"), result.subgroups("age", cuts=50)])
        """
        found = self._subgroups_of(by, cuts)
        for caution in found.warnings:
            warn(caution, ResultWarning)
        return found.labelled()

    def subgroup_balance(
        self, by: str, *, cuts: Sequence[float] | float | None = None
    ) -> pd.DataFrame:
        """Return the standardised differences in each of `subgroups`, by group and covariate."""
        return self._subgroups_of(by, cuts).balance.copy()

    def survival_curves(self, times: Sequence[float] | None = None) -> pd.DataFrame:
        """Return each arm's weighted Kaplan-Meier curve, pooled, with pointwise intervals.

        The columns are ``arm``, ``time``, ``survival``, ``low`` and ``high``. By default the
        times are those of the events, or 100 quantiles of them. After an arm's last follow-up its
        survival is unknown, and NaN.
        """
        return curves.survival_curves(self._samples, times)

    def unmeasured_confounding(
        self,
        gamma: Sequence[float] | float | None = None,
        alternative: str = "two-sided",
        method: str = "normal",
        *,
        null: float = 0.0,
        alpha: float = 0.05,
        statistic: str = "auto",
    ) -> Bounds:
        """Return Rosenbaum's bounds on the effect that these 1:1 pairs gave.

        The pairs' differences are those of the outcome model's residuals, with any weights. The
        arguments are those of `MNARSensitivity.summary`; after a regression, "auto" takes the mean.
        """
        hypothesis = Hypothesis(alternative, method, null, alpha, statistic)
        effect = require_effect(self.effect)
        return rosenbaum_bounds(self._samples, effect, self.warnings, gamma, hypothesis)

    def tipping_point(
        self,
        covariates: Mapping[str, Any] | Sequence[str] | str | None = None,
        shifts: Sequence[float] | None = None,
        *,
        random_seed: int | np.random.Generator | None = None,
        progressbar: bool = True,
    ) -> TippingPoint:
        """Shift the missing values in each arm, analyse again, and see where the conclusion turns.

        Parameters
        ----------
        covariates
            The columns to shift together; by default all that have gaps, the outcome included. A
            shift of 1 adds one SD to a continuous column, and 1 to the log odds of a categorical
            one. Of several, each takes the direction that is least favourable to the conclusion.
            A dict gives another step, in the column's units and of either sign, or the level.
        shifts
            Each is tried in the treated with each in the controls. By default from -2 to 2.
        random_seed
            By default the analysis's own.
        """
        return tipping_point(
            self._samples,
            require_effect(self.effect),
            self.fit,
            covariates,
            shifts,
            bootstrapped=self._resamples > 0,
            random_seed=self._seed if random_seed is None else random_seed,
            progressbar=progressbar,
        )

    @property
    def methods(self) -> str:
        """A paragraph for the methods section of a paper."""
        return paragraph(self._account_())

    def _account_(self) -> Account:
        return Account(
            self._samples,
            self.effect,
            self.fit,
            self._diagnosis,
            self.flow,
            self.balance,
            self.warnings,
            self._arms_at_first,
            self._resamples,
            self._seed,
            self._version,
            list(self._subgroups.values()),
        )

    @cached_property
    def _diagnosis(self) -> Diagnosis | None:
        if self.fit is None:
            return None
        return diagnose_result(self.fit.diagnose(), self._samples, self.fit.chains)

    @cached_property
    def _products(self) -> ProductBalance:
        return ProductBalance(self._samples)

    @cached_property
    def _completed_balance(self) -> Floats:
        return tables.balance_by_table(self._samples, "completed")

    def _subgroups_of(self, by: str, cuts: Sequence[float] | float | None) -> Subgroups:
        require_effect(self.effect)
        key = f"{by}={[] if cuts is None else cut_points(cuts).tolist()}"
        if key not in self._subgroups:
            blind = self.fit is not None and self.fit._imputation_().ignores_outcome
            self._subgroups[key] = find_subgroups(self._samples, by, cuts, blind=blind)
        return self._subgroups[key]

    def _by_unit(self, vectors: list[Floats], name: str) -> pd.Series:
        return pd.Series(
            sum(vectors) / len(vectors), self.study.table.index[self._samples.rows], name=name
        )

    def _view_(self) -> View:
        return summary.view(self._account_())

    def _incomplete_(self) -> IncompleteTable:
        def completed(m: int) -> list[Floats]:
            return [values for values, _ in islice(self._samples.tables(), m)]

        return IncompleteTable.of(self.study, completed if self._samples.imputes else None)

    def _sections_(self) -> list[Section]:
        from lcgl.analysis import page  # matplotlib is slow to import

        return page.sections(self._account_(), self._incomplete_())

    def _state_(self) -> dict[str, Any]:
        return {
            "study": self.study,
            "effect": self.effect and asdict(self.effect),
            "fit": self.fit,
            "settling": self.settling,
            "plan": self._samples.plan.to_state(),
            "adjusted": [each.to_state() for each in self._samples.adjusted],
            "changes": self._changes,
            "arms_at_first": self._arms_at_first,
            "resamples": self._resamples,
            "seed": self._seed,
            "version": self._version,
            "subgroups": {key: vars(each) for key, each in self._subgroups.items()},
        }

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        return cls(
            effect=state["effect"] and Effect(**state["effect"]),
            fit=state["fit"],
            settling=state["settling"],
            _samples=AdjustedSamples(
                state["study"],
                Plan.from_state(state["plan"]),
                [Adjusted.from_state(each) for each in state["adjusted"]],
            ),
            _changes=state["changes"],
            _arms_at_first=state["arms_at_first"],
            _resamples=state["resamples"],
            _seed=state["seed"],
            _version=state.get("version", "0.1.0"),
            _subgroups={key: Subgroups(**x) for key, x in state.get("subgroups", {}).items()},
        )
