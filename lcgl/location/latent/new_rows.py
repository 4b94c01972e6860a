"""The gaps of rows that the model has not seen, given its parameters.

Such rows may lack what the study's own rows all had: the arm, a complete category, a known cluster.
The first two are drawn from the likelihood of the rest of the row, and then taken as known.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp

from lcgl.data.new_rows import NewRows
from lcgl.location.latent.chain import UNITS, Chain
from lcgl.location.latent.columns import Source
from lcgl.location.latent.kernels.arrays import Parameters, Prior
from lcgl.location.latent.kernels.likelihood import class_likelihoods
from lcgl.location.latent.rows import SETTLING_SWEEPS
from lcgl.location.latent.table import Layout, Table
from lcgl.location.latent.terms import Basis
from lcgl.numerics.compiled import Floats, Ints
from lcgl.numerics.stream import stream_of

_SWEEPS_WITHOUT_TERMS = 10
_PASSES = 4  # over the missing categories of a row that lacks several
_SAMPLES = 2  # of the simulated likelihood, for each class
_ROWS_AT_ONCE = 20_000


def modelled_values(layout: Layout, sources: Sequence[Source], rows: NewRows) -> Floats:
    """Rows x variables. Ties are not spread, as that would depend on the other new rows."""
    columns = []
    for variable, source in zip(layout.variables, sources, strict=True):
        values = _values_of(source, rows)
        columns.append(
            variable.shape.forward(values) if variable.shape else variable.modelled(values, values)
        )
    return np.column_stack(columns)


def _values_of(source: Source, rows: NewRows) -> Floats:
    study, name = rows.study, source.column.name
    if source.position is not None:
        return rows.drawn[:, source.position]
    if source.role == "treatment":
        return rows.arms
    if source.role == "design":
        positive = rows.weights if name == f"log({study.weights})" else rows.exposures
        return np.log(np.maximum(positive, np.exp(np.nanmin(source.values))))
    return rows.outcome_like(name, source.values)


def completed(
    own: Table,
    prior: Prior,
    parameters: Parameters,
    modelled: Floats,
    rows: NewRows,
    arm_shares: Floats,
    rng: Generator,
) -> Floats:
    """`modelled`, with the covariates' gaps filled. `own` is the table that was fitted."""
    layout, values = own.layout, modelled.copy()
    covariates = [j for j, variable in enumerate(layout.variables) if variable.role == "covariate"]
    clusters = np.full(len(values), -1) if rows.clusters is None else rows.clusters
    # A row without gaps matters only for what it tells of a new cluster that it shares.
    is_wanted = np.isnan(values[:, covariates]).any(axis=1)
    is_wanted |= np.isin(clusters, clusters[is_wanted]) & (clusters >= own.cluster_count)
    # The terms tell nothing of a row that lacks what they predict.
    has_terms = ~np.isnan(values[:, -1]) & bool(len(layout.basis))
    has_terms |= ~np.isnan(rows.arms) & (layout.assignment is not None)
    for with_terms in (True, False):
        chosen = np.flatnonzero(is_wanted & (has_terms == with_terms))
        chosen = chosen[np.argsort(clusters[chosen], kind="stable")]
        drawer = _Drawer(own, prior, parameters, with_terms, arm_shares, rng)
        for start in range(0, len(chosen), _ROWS_AT_ONCE):
            at = chosen[start : start + _ROWS_AT_ONCE]
            values[at] = drawer.completed(values[at], rows.arms[at], clusters[at])
    return values


class _Drawer:
    def __init__(
        self,
        own: Table,
        prior: Prior,
        parameters: Parameters,
        with_terms: bool,
        arm_shares: Floats,
        rng: Generator,
    ) -> None:
        self.own, self.prior, self.rng = own, prior, rng
        self.layout, self.parameters, self.sweeps = own.layout, parameters, SETTLING_SWEEPS
        if not with_terms:
            self.layout, self.sweeps = (
                replace(own.layout, basis=Basis.of(), assignment=None),
                _SWEEPS_WITHOUT_TERMS,
            )
            self.parameters = parameters._replace(term_coefficients=np.zeros(0))
        self.arm_shares = arm_shares

    def completed(self, modelled: Floats, arms: Floats, clusters: Ints) -> Floats:
        """`clusters` is -1 throughout if the model has none."""
        own, is_new = self.own, clusters >= self.own.cluster_count
        seen = np.where(is_new, -1, clusters)
        modelled, known_arms = self._with_factors(modelled, arms, seen)
        new_clusters, numbers = np.unique(clusters[is_new], return_inverse=True)
        numbered = seen.copy()
        numbered[is_new] = own.cluster_count + numbers
        chain = self._chain(modelled, known_arms, numbered, len(new_clusters))
        for _ in range(SETTLING_SWEEPS if len(new_clusters) else self.sweeps):
            chain.run(self.rng, 1, UNITS)
            if len(new_clusters):
                chain.draw_last_clusters(self.rng, len(new_clusters))
        return chain.table.completed(chain.units.latent)

    def _chain(self, modelled: Floats, arms: Ints, clusters: Ints, new_clusters: int = 0) -> Chain:
        own, count = self.own, self.own.cluster_count + new_clusters
        grouped = None if own.clusters is None else clusters
        table = Table(self.layout, modelled, arms, own.references, grouped, count)
        effects = np.pad(self.parameters.common_means, ((0, new_clusters), (0, 0)))
        parameters = self.parameters._replace(common_means=effects)
        return Chain(table, self.prior, parameters, np.zeros(table.n, int), table.plain_latent())

    def _with_factors(self, modelled: Floats, arms: Floats, clusters: Ints) -> tuple[Floats, Ints]:
        """Draw each missing arm and category in turn, with the class and all gaps summed out."""
        layout, own = self.layout, self.own
        factors = np.column_stack([modelled[:, layout.categories], arms])
        gaps = np.isnan(factors)
        donors = np.column_stack([own.modelled[:, layout.categories], own.arms])
        factors = np.where(gaps, donors[self.rng.integers(own.n, size=len(arms))], factors)
        gaps &= np.ptp(donors, axis=0) > 0
        for turn in range(_PASSES):
            pending = gaps & (gaps.sum(axis=1, keepdims=True) > min(turn, 1))
            for f in np.flatnonzero(pending.any(axis=0)):
                at, levels = np.flatnonzero(pending[:, f]), np.unique(donors[:, f])
                logs = np.empty((len(at), len(levels)))
                for place, level in enumerate(levels):
                    factors[at, f] = level
                    tried, arm = self._placed(modelled[at], factors[at])
                    by_class = self._class_logs(tried, arm, clusters[at])
                    logs[:, place] = logsumexp(by_class, axis=1) + np.log(self.arm_shares[arm])
                factors[at, f] = levels[self._pick(logs)]
        return self._placed(modelled, factors)

    def _placed(self, modelled: Floats, factors: Floats) -> tuple[Floats, Ints]:
        layout, placed = self.layout, modelled.copy()
        placed[:, layout.factors] = factors[:, -1:]  # which leaves the arm where it is a factor
        placed[:, layout.categories] = factors[:, :-1]
        return placed, factors[:, -1].astype(int)

    def _class_logs(self, modelled: Floats, arms: Ints, clusters: Ints) -> Floats:
        """Rows x classes: the log density of the class and all that is seen, given the arm."""
        chain = self._chain(modelled, arms, clusters)
        chain.run(self.rng, blocks=0)
        table, parameters = chain.table, chain.parameters
        known = table.cells, self.layout.terms, chain.derived, parameters.term_coefficients
        logs = class_likelihoods(stream_of(self.rng), *known, chain.units, _SAMPLES)
        log_determinants = np.log(parameters.residual_variances).sum(axis=1)
        return logs + table.log_priors(parameters) - 0.5 * log_determinants

    def _pick(self, logs: Floats) -> Ints:
        return (logs + self.rng.gumbel(size=logs.shape)).argmax(axis=1)
