"""The result of variable selection."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

from lcgl.checks.checked import CheckedFit
from lcgl.checks.predictive import Replication
from lcgl.data.cells import level_key
from lcgl.data.encoding import as_pandas, encode_like, fill, require_table
from lcgl.data.new_rows import filled
from lcgl.data.study import Study
from lcgl.display.views import Block, Caution, Table, View
from lcgl.errors import DataError, require_count
from lcgl.mcmc.draws import labelled
from lcgl.mcmc.fit import Monitor
from lcgl.mcmc.imputation import Imputation, ImputingFit
from lcgl.mcmc.schedule import Seed
from lcgl.numerics.compiled import Floats, Ints
from lcgl.report.incomplete import IncompleteTable
from lcgl.report.page import Section
from lcgl.report.references import cited_in
from lcgl.ssvs.posterior import redraw, summaries
from lcgl.ssvs.posterior.alignment import Alignment
from lcgl.ssvs.sampler import SelectionSampler
from lcgl.ssvs.variables import Values

if TYPE_CHECKING:
    from lcgl.ssvs.selection import TwoLevelSSVS

_ROWS_SHOWN = 30
_SWEEPS_BETWEEN_TABLES = 30
_IMPUTING, _PREDICTING, _SCORING, _REPLICATING = range(1, 5)  # a random stream for each
_NEW_ROWS = 6  # the sampler has 5


class SelectionFit(ImputingFit["TwoLevelSSVS"], CheckedFit["TwoLevelSSVS"], kind="selection_fit"):
    """The posterior of a `TwoLevelSSVS`, from its ``fit`` method.

    Attributes
    ----------
    idata : xarray.DataTree
        ``posterior`` holds the response's model in the user's units, and ``predictor_model`` the
        regressions among the predictors.
    ssvs : TwoLevelSSVS
        What was fitted.
    tune, thin : int
        The discarded draws of each chain, and the sweeps in a draw.
    """

    _model_key = "ssvs"

    def __init__(
        self, ssvs: "TwoLevelSSVS", idata: xr.DataTree, thin: int, tune: int, seed: int
    ) -> None:
        super().__init__(ssvs, idata, thin, tune, seed)
        self.ssvs, self._sampler = ssvs, ssvs.sampler
        self._structure, self._variables = self._sampler.structure, self._sampler.variables

    @property
    def notes(self) -> tuple[str, ...]:
        """What was recoded, or is doubtful."""
        return self.ssvs.notes

    @property
    def inclusion(self) -> pd.Series:
        """The posterior probability that each predictor is in the response's model."""
        means = summaries.flat(self._posterior["included"]).mean(axis=0)
        return self._by_predictor(means, "inclusion")

    @property
    def inclusion_mcse(self) -> pd.Series:
        """The Monte Carlo standard errors of `inclusion`; 0 where no draw differed."""
        return self._by_predictor(summaries.inclusion_mcse(self._posterior["included"]), "mcse")

    @property
    def median_model(self) -> list[str]:
        """The predictors whose inclusion probability is at least one half."""
        return [str(name) for name, value in self.inclusion.items() if value >= 0.5]

    @property
    def coefficients(self) -> pd.DataFrame:
        """Model-averaged coefficients in the user's units, an excluded term counting as 0.

        The columns are ``mean``, ``sd``, ``lower`` and ``upper`` (a 95% interval), ``median``,
        ``inclusion`` and ``mean_if_included``. Levels are compared with the first.
        """
        return summaries.coefficient_table(self._posterior, self._variables)

    @property
    def graph(self) -> pd.DataFrame:
        """The probability of an edge between each two predictors: symmetric, 0 on the diagonal."""
        nodes, size = self._structure.node[:-1], len(self._structure.columns)
        by_node = np.zeros((size, size))
        by_node[self._variables.edge_nodes] = self._edge_table()["probability"]
        names = list(self.ssvs.predictors)
        return pd.DataFrame((by_node + by_node.T)[np.ix_(nodes, nodes)], index=names, columns=names)

    def edges(self, *, min_probability: float = 0.5) -> pd.DataFrame:
        """Return the likely terms of the predictors' regressions, the likeliest first.

        The ``parent`` is in the regression of the ``child`` with this ``probability``. The
        direction is that of the sequence, not of cause. ``coefficient`` is model-averaged, on the
        probit scale for a categorical predictor, and missing where a nominal one has several.
        """
        table = self._edge_table()
        likely = table[table["probability"] >= min_probability]
        return likely.sort_values("probability", ascending=False, kind="stable", ignore_index=True)

    def top_models(self, n: int = 10) -> pd.DataFrame:
        """Return the `n` most visited models: ``probability``, ``size`` and ``predictors``."""
        require_count("n", n)
        return summaries.top_models(self._posterior["included"], n)

    def summary(self) -> pd.DataFrame:
        """Return ``inclusion``, its ``mcse`` and the share ``missing``, the likeliest first."""
        missing = self._by_predictor(
            np.isnan(self._structure.values[:, :-1]).mean(axis=0), "missing"
        )
        table = pd.concat([self.inclusion, self.inclusion_mcse, missing], axis=1)
        return table.sort_values("inclusion", ascending=False, kind="stable")

    def predict(
        self,
        table: pd.DataFrame,
        *,
        probabilities: bool = False,
        draws: int = 2000,
        random_seed: Seed = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict the response of new rows, averaging over models and over the rows' own gaps.

        Parameters
        ----------
        table
            Holds every predictor. A response column is never read.
        probabilities
            Whether to return a column for each level of a binary or ordinal response.
        draws
            The most posterior draws to use.
        random_seed
            By default the fit's own, so that a call repeats exactly.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            The mean, or P(y = 1). Ordered labels count as 1, 2, ... in a mean.
        """
        response = self._structure.response
        if probabilities and not response.categorical:
            raise DataError(f"The response {response.name!r} is continuous: it has no levels.")
        require_table(table := as_pandas(table))
        given = encode_like(table.rename(columns=str), self._structure.predictors)
        values = np.column_stack([given, np.full(len(given), np.nan)])
        chosen = self._draws_at(*self._thinned(draws))
        predicted = redraw.predict(
            self._variables, values, chosen, self._rng(_PREDICTING, random_seed)
        )
        if probabilities:
            return pd.DataFrame(predicted, index=table.index, columns=list(response.levels))
        if response.categorical:
            predicted = predicted @ self._level_scores()
        return pd.Series(predicted, index=table.index, name=response.name)

    def imputations(self, m: int = 20) -> list[pd.DataFrame]:
        """Return `m` completed tables, with the user's index, names, dtypes and observed cells."""
        columns, gaps = self._structure.columns, np.isnan(self._structure.values)
        return [fill(self.ssvs.table, columns, each, gaps) for each in self._iter_values(m)]

    def impute(self, new_rows: Any, m: int = 20, *, random_seed: Seed = None) -> list[pd.DataFrame]:
        """Return `m` completed copies of rows that the fit has not seen.

        Each comes from one draw of the parameters, which the new rows do not change.

        Parameters
        ----------
        new_rows : pandas.DataFrame
            Has every predictor. The response is used where it is given, and is not filled.
        m
            The number of tables.
        random_seed : int or numpy.random.Generator, optional
            By default the fit's own, so that a call repeats exactly.
        """
        require_table(given := as_pandas(new_rows))
        table, structure = given.rename(columns=str), self._structure
        values = np.full((len(table), len(structure.columns)), np.nan)
        columns = structure.columns if structure.response.name in table else structure.predictors
        values[:, : len(columns)] = encode_like(table, columns)
        other, rng = replace(structure, values=values), self._rng(_NEW_ROWS, random_seed)
        chosen = self._draws_at(*self._spread(m))
        states = redraw.follow(self._variables, values, chosen, _SWEEPS_BETWEEN_TABLES, rng)
        tables = (other.completed(state.rows) for state in states)
        return [
            filled(table, structure.predictors, each, values[:, :-1]).set_axis(
                given.columns, axis=1
            )
            for each in tables
        ]

    def iter_completed(self, m: int = 20, *, study: Study | None = None) -> Iterator[Floats]:
        """Yield the predictors of `imputations` one by one, as matrices of values and level codes.

        With a `study` of the same table, each matrix has the rows and columns of ``study.values``.
        """
        if study is not None:
            return (values[:, : len(study.columns)] for values in self._tables_for(study, m))
        return (values[:, :-1] for values in self._iter_values(m))

    def _tables_for(self, study: Study, m: int) -> Iterator[Floats]:
        tables = map(Alignment(self._structure, self.ssvs.table.index, study), self._iter_values(m))
        return (study.reconcile(x, np.random.default_rng(i)) for i, x in enumerate(tables))

    def log_likelihood(self, *, repeats: int = 10) -> xr.DataTree:
        """Add each row's log likelihood to `idata`, and return that for ``az.loo``.

        It is the log density of the response given the row's observed predictors. Continuous gaps
        are integrated out exactly, and probit latents by `repeats` draws.
        """
        require_count("repeats", repeats)

        def pointwise() -> Floats:
            chosen = self._draws_at(*self._thinned(self.chains * self.draws))
            return redraw.log_likelihood(self._variables, chosen, repeats, self._rng(_SCORING))

        units = self.idata["observed_data"]["unit"]
        return self._add_log_likelihood("response", "unit", units, pointwise)

    def posterior_predictive(self, draws: int = 200, *, random_seed: Seed = None) -> xr.DataTree:
        """Replicate the response for the same rows, by ``pm.sample_posterior_predictive``.

        Use this and not PyMC's function on `idata`, whose ``posterior`` group holds neither the
        gaps nor the predictors' regressions, and is refused where they are needed.

        Returns
        -------
        xarray.DataTree
            ``posterior_predictive`` and ``observed_data``, with levels as codes from 0.
        """
        require_count("draws", draws)
        chosen, rng = self._draws_at(*self._spread(draws)), self._rng(_REPLICATING, random_seed)
        drawn = self._sampler.replicate_response(chosen, rng)
        drawn["observed_data"] = self.idata["observed_data"].to_dataset()
        return drawn

    def _imputation_(self) -> Imputation:
        structure = self._structure

        def fit_to_values(values: Floats, **sampling: Any) -> "SelectionFit":
            """The priors and the standardisation stay as they are, and so does `table`."""
            other = replace(structure, values=np.column_stack([values, structure.values[:, -1]]))
            ssvs = copy(self.ssvs)
            ssvs.sampler = SelectionSampler(other)
            return ssvs.fit(**sampling)

        return Imputation(
            description="two-level SSVS",
            citation="Mitra 2008",
            ignores_outcome=False,
            columns=structure.predictors,
            values=structure.values[:, :-1],
            tables_for=lambda study: partial(self._tables_for, study),
            fit_to_values=fit_to_values,
            model_for=None,
        )

    def _replication_(self) -> Replication:
        columns, values = self._structure.columns, self._structure.values
        advice = "The model is normal and linear: transform a skewed column, or cut it into levels."
        return Replication(columns, values, np.full(len(values), "all"), self._replicated, advice)

    @property
    def _posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    def _edge_table(self) -> pd.DataFrame:
        return summaries.edge_table(self.idata["predictor_model"].to_dataset(), self._variables)

    def _by_predictor(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, index=pd.Index(self.ssvs.predictors, name="predictor"), name=name)

    def _level_scores(self) -> Floats:
        keys = [level_key(level) for level in self._structure.response.levels]
        if len(keys) == 2:
            return np.array([0.0, 1.0])
        has_labels = any(isinstance(key, str) for key in keys)
        return np.arange(1.0, len(keys) + 1) if has_labels else np.array(keys)

    def _rng(self, purpose: int, random_seed: Seed = None) -> Generator:
        return np.random.default_rng([self._seed, purpose] if random_seed is None else random_seed)

    def _spread(self, count: int) -> tuple[Ints, Ints]:
        """Draws evenly spaced along the run, the i-th from chain i % chains."""
        require_count("m", count)
        turns = np.arange(count)
        return turns % self.chains, (2 * turns + 1) * self.draws // (2 * count)

    def _thinned(self, most: int) -> tuple[Ints, Ints]:
        """The same evenly spaced draws from every chain, chain by chain."""
        require_count("draws", most)
        each = int(np.clip(most // self.chains, 1, self.draws))
        positions = np.arange(each) * self.draws // each
        return np.repeat(np.arange(self.chains), each), np.tile(positions, self.chains)

    def _draws_at(self, chains: Ints, positions: Ints) -> list[Values]:
        stored = {
            name: self.idata[group][name].to_numpy()
            for group in ("posterior", "predictor_model")
            for name in self.idata[group].data_vars
            if name in self._variables.blocks
        }
        return [
            {name: values[place] for name, values in stored.items()}
            for place in zip(chains, positions, strict=True)
        ]

    def _iter_values(self, m: int) -> Iterator[Floats]:
        chosen, rng = self._draws_at(*self._spread(m)), self._rng(_IMPUTING)
        states = redraw.follow(
            self._variables, self._structure.values, chosen, _SWEEPS_BETWEEN_TABLES, rng
        )
        return (redraw.completed(self._variables, state, rng) for state in states)

    def _replicated(self, count: int, random_seed: Seed) -> Iterator[Floats]:
        """Whole new tables, the response last, from the posterior predictive."""
        chosen = self._draws_at(*self._spread(count))
        return self._sampler.replicate_tables(chosen, self._rng(_REPLICATING, random_seed))

    def _monitor(self) -> Monitor:
        quantities: dict[str, np.ndarray] = {}
        for name, variable in self._posterior.data_vars.items():
            if not str(name).startswith("centred_"):
                quantities |= labelled(variable)
        informative = []
        if "edge_included" in self.idata["predictor_model"]:
            edges = self.idata["predictor_model"]["edge_included"].to_numpy()
            quantities["edges among the predictors"] = edges.sum(axis=-1)
            # Without gaps the response's model does not depend on the predictors'.
            if not np.isnan(self._structure.values[:, :-1]).any():
                informative.append("edges among the predictors")
        cure = "Look for predictors that nearly repeat each other, or are mostly missing."
        return Monitor(quantities, informative, modes_cure=cure)

    def _view_(self) -> View:
        summary, models = self.summary(), self.top_models(5)
        shown = summary.head(_ROWS_SHOWN).map("{:.3f}".format)
        extent = f" ({len(shown)} of {len(summary)})" if len(shown) < len(summary) else ""
        models["predictors"] = [", ".join(names) or "(none)" for names in models["predictors"]]
        facts = summaries.facts(self._structure) | {
            "Draws": f"{self.chains} x {self.draws:,}, of {self.thin} sweep(s) each",
            "Median model": ", ".join(self.median_model) or "(none)",
        }
        blocks: list[Block] = [
            facts,
            Table(f"Inclusion probabilities{extent}", shown),
            Table("Most probable models", models),
            *self._convergence_blocks(),
            *map(Caution, self.notes),
        ]
        return View("Variable selection", blocks)

    def _incomplete_(self) -> IncompleteTable:
        structure = self._structure
        return IncompleteTable(
            structure.predictors, structure.values[:, :-1], completed=self.iter_completed
        )

    def _sections_(self) -> list[Section]:
        from lcgl.report import sections  # matplotlib is slow to import

        view, diagnostics = super()._sections_()
        tables = self.summary(), self.graph, self.coefficients
        return [
            view,
            sections.variable_selection(self.ssvs.response, *tables),
            sections.missing_values(self._incomplete_()),
            diagnostics,
            Section("References", cited_in("(Mitra 2008)")),
        ]
