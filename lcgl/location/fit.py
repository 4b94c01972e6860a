"""The draws of a mixture, and the tables and scores that follow from them."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

from lcgl.checks.checked import CheckedFit
from lcgl.checks.predictive import Replication
from lcgl.data.columns import Column
from lcgl.data.new_rows import NewRows
from lcgl.data.study import Study
from lcgl.display.views import Block, Table, View
from lcgl.errors import require_count, require_seed
from lcgl.location.posterior.scores import MainEffects
from lcgl.mcmc.draws import Values
from lcgl.mcmc.imputation import Imputation, ImputingFit, Tables
from lcgl.mcmc.schedule import Seed
from lcgl.numerics.compiled import Floats, Ints
from lcgl.report.incomplete import IncompleteTable
from lcgl.report.page import Section

if TYPE_CHECKING:
    from lcgl.location.mixture import LocationMixture

type Position = tuple[int, int]
"""A chain, and a draw of it."""

TABLES_AVERAGED = 400
COMPLETING, _RECONCILING = 1, 2  # random streams under the fit's seed; sampling has 0
_NEW_ROWS = 9  # another stream under the seed


class MixtureFit(ImputingFit["LocationMixture"], CheckedFit["LocationMixture"]):
    """What `LocationMixture.fit` returns.

    Attributes
    ----------
    mixture : LocationMixture
        The model that was sampled.
    idata : xarray.DataTree
        The parameters, and summaries of the imputations that do not depend on class labels.
    thin, tune : int
        Sweeps for each draw, and the warm-up draws that were dropped.
    """

    _model_key = "mixture"
    _imputed_means = "Imputed values"
    _advice: ClassVar[str]  # for a failed predictive check

    def __init__(
        self, mixture: "LocationMixture", idata: xr.DataTree, thin: int, tune: int, seed: int
    ) -> None:
        super().__init__(mixture, idata, thin, tune, seed)
        self.mixture = mixture

    def _completions(self, m: int) -> Iterator[Floats]:
        """Completed values of `study.for_imputation()`."""
        raise NotImplementedError

    def _new_completions(self, rows: NewRows, turns: range, rng: Generator) -> Iterator[Floats]:
        """Completed `rows.drawn`, from the parameters behind these tables of `imputations`."""
        raise NotImplementedError

    def _likeness(self) -> Floats:
        """`treated_like`, as if every unit were a control."""
        raise NotImplementedError

    def _fitted_rows(self) -> Ints:
        """The rows that the PyMC model has."""
        return np.arange(self.study.n)

    def _pointwise(self) -> Floats:
        """Chains x draws x units of log likelihoods, in any shape."""
        raise NotImplementedError

    def _modelled(self) -> list[tuple[Column, Floats]]:
        """The columns of which `_replicated` draws whole new tables."""
        raise NotImplementedError

    def _replicated(self, count: int, rng: Generator) -> Iterator[Floats]:
        raise NotImplementedError

    def _facts(self) -> dict[str, str]:
        raise NotImplementedError

    def _description(self) -> str:
        raise NotImplementedError

    def _longest_run(self) -> int:
        raise NotImplementedError

    @property
    def study(self) -> Study:
        return self.mixture.study

    @property
    def notes(self) -> tuple[str, ...]:
        return self.mixture.notes

    def imputations(self, m: int = 20) -> list[pd.DataFrame]:
        """Return `m` completed tables, from draws spread evenly over the chains.

        They keep the study's index, names, dtypes, scale and observed cells. The outcome's gaps
        stay gaps. The same fit always gives the same tables.
        """
        return [self.study.complete(values) for values in self._reconciled(m)]

    def iter_completed(self, m: int = 20) -> Iterator[Floats]:
        """Yield the covariates of `imputations` one table at a time, coded as `study.values`."""
        return (values[:, : len(self.study.columns)] for values in self._reconciled(m))

    def _reconciled(self, m: int) -> Iterator[Floats]:
        """With the auxiliary columns, and true to the study's skip patterns and rules."""
        require_count("m", m)
        return (
            self.study.reconcile(draw, np.random.default_rng([self._seed, _RECONCILING, i]))
            for i, draw in enumerate(self._completions(m))
        )

    def impute(self, new_rows: Any, m: int = 20, *, random_seed: Seed = None) -> list[pd.DataFrame]:
        """Return `m` completed copies of rows that the fit has not seen.

        Each comes from one draw of the parameters, which the new rows do not change.

        Parameters
        ----------
        new_rows : pandas.DataFrame
            Has every covariate, any of which may have gaps. The treatment, the outcome and the
            study's other columns are used where they are given, and are not filled.
        m
            The number of tables.
        random_seed : int or numpy.random.Generator, optional
            By default the fit's own, so that a call repeats exactly.
        """
        rows = NewRows.read(new_rows, self.study)
        return [rows.complete(values) for values in self._imputed(rows, m, random_seed)]

    def iter_imputed(
        self, new_rows: Any, m: int = 20, *, random_seed: Seed = None
    ) -> Iterator[Floats]:
        """Yield the covariates of `impute` one table at a time, coded as `study.values`."""
        tables = self._imputed(NewRows.read(new_rows, self.study), m, random_seed)
        return (values[:, : len(self.study.columns)] for values in tables)

    def _imputed(self, rows: NewRows, m: int, random_seed: Seed) -> Iterator[Floats]:
        require_count("m", m)
        seed = [self._seed, _NEW_ROWS] if require_seed(random_seed) is None else random_seed
        rng = np.random.default_rng(seed)
        first = int(rng.integers(self.chains))  # or single tables would all share one draw
        drawn = self._new_completions(rows, range(first, first + m), rng)
        if self.study.constraints is None:
            return drawn
        pairs = zip(drawn, self._completions(m), strict=True)
        return (rows.reconciled(draw, own, rng) for draw, own in pairs)

    def propensity(self) -> pd.Series:
        """Each unit's main-effects logistic score, averaged over imputations.

        The average is over every sweep if the fit tracked scores, and else over 400 tables.
        """
        return pd.Series(self._scores(), self.study.table.index, name="propensity")

    def _scores(self) -> Floats:
        m = TABLES_AVERAGED if self.study.gaps.any() else 1
        return MainEffects(self.study).mean_score(self.iter_completed(m))

    def treated_like(self) -> pd.Series:
        """Each unit's probability of coming from the treated units' distribution.

        In the paper's model this is the probability of the shared class. With more classes, one
        that is rarer among treated units than among controls counts in that proportion.
        """
        treated = self.study.is_treated
        probabilities = np.where(False if treated is None else treated, 1.0, self._likeness())
        return pd.Series(probabilities, self.study.table.index, name="treated_like")

    def log_likelihood(self) -> xr.DataTree:
        """Add each unit's observed-data log likelihood to `idata`, and return that for `az.loo`.

        Classes and gaps are summed or integrated out, in the recommended model partly by
        simulation. Compare only models of one kind that agree in their covariates, transforms,
        `use_outcome` and `keep_shapes`, as those decide what is modelled.
        """
        return self._add_log_likelihood("observed", "unit", self._fitted_rows(), self._pointwise)

    def _imputation_(self) -> Imputation:
        mixture, study, settings = self.mixture, self.study, self.mixture.settings

        def tables_for(other: Study) -> Tables:
            mixture._require_study_(other)
            return self._reconciled

        def fit_to_values(values: Floats, **sampling: Any) -> "MixtureFit":
            other = copy.copy(study)
            other.values = values
            return mixture.with_study(other).fit(**sampling)

        return Imputation(
            description=self._description(),
            citation="Mitra and Reiter 2011",
            ignores_outcome=not settings.use_outcome,
            columns=study.columns,
            values=study.values,
            tables_for=tables_for,
            fit_to_values=fit_to_values,
            model_for=mixture._remade_(),
            longest_run=self._longest_run(),
        )

    def _replication_(self) -> Replication:
        study, modelled = self.study, self._modelled()
        groups = np.full(study.n, "all")
        if study.is_treated is not None:
            groups = np.where(study.is_treated, "treated", "control")
        advice = self._advice
        if study.is_treated is not None and not self.mixture.settings.use_treatment:
            advice += " With use_treatment=True the arms may differ within a class."
        columns, values = zip(*modelled, strict=True)
        return Replication(
            columns, np.column_stack(values), groups[self._fitted_rows()], self._replicated, advice
        )

    @cached_property
    def _draws_by_name(self) -> Values:
        return {str(name): each.values for name, each in self.idata["posterior"].data_vars.items()}

    def _parameters(self, position: Position) -> Values:
        return {name: draws[position] for name, draws in self._draws_by_name.items()}

    def _view_(self) -> View:
        run = f"{self.chains} chain(s) of {self.draws:,} draws, {self.thin:,} sweep(s) each"
        blocks: list[Block] = [self._facts() | {"Draws": run}, *self.notes]
        if "imputed_means" in self.idata["posterior"]:
            means = self.idata["posterior"]["imputed_means"]
            summary = {"mean": means.mean(["chain", "draw"]), "sd": means.std(["chain", "draw"])}
            frame = pd.DataFrame({name: each.to_series() for name, each in summary.items()})
            blocks.append(Table(f"{self._imputed_means}: their mean, or share at a level", frame))
        return View("Mixture fit", [*blocks, *self._convergence_blocks()])

    def _incomplete_(self) -> IncompleteTable:
        return IncompleteTable.of(self.study, self.iter_completed)

    def _sections_(self) -> list[Section]:
        from lcgl.report import sections  # matplotlib is slow to import

        view, diagnostics = super()._sections_()
        return [view, sections.missing_values(self._incomplete_()), diagnostics]
