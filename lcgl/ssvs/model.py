"""Two-level selection as a PyMC model, in the units of the user's columns."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable as Tensor

from lcgl.mcmc.declared import NoForwardDraws, refuse_draws
from lcgl.numerics.compiled import Floats, Ints
from lcgl.ssvs.distributions import sorted_normal, spike_and_slab, vector
from lcgl.ssvs.kernels.arrays import CONSTANT
from lcgl.ssvs.specification.structure import raw_design
from lcgl.ssvs.variables import PREDICTOR_MODEL, Values, Variables

_USE_THE_FIT = "Use fit.posterior_predictive() or fit.check_predictive()."
_CONDITIONED = (
    "'latent' holds the predictors' gaps and probit values, which must agree with the observed "
    f"cells and so cannot be drawn forwards. {_USE_THE_FIT} For prior draws, name the parameters "
    "in var_names."
)


class _SelectionModel(pm.Model):
    """A fit keeps the predictors' regressions outside its ``posterior`` group."""

    def compile_fn(self, outs: Any, *, inputs: Any = None, **kwargs: Any) -> Any:
        """Given the one without the other, PyMC would draw the regressions from their prior."""
        if self["included"] in (inputs or ()):
            needed = ancestors(outs if isinstance(outs, list) else [outs], blockers=inputs)
            for each in needed:
                if each.name in PREDICTOR_MODEL and each not in inputs:
                    raise NoForwardDraws(
                        f"These draws lack {each.name!r}, which PyMC would take from its prior. "
                        f"{_USE_THE_FIT} If no predictor has a gap, var_names=['response'] works."
                    )
        return super().compile_fn(outs, inputs=inputs, **kwargs)


def declare(variables: Variables, start: Values | None) -> pm.Model:
    """Declare the priors and the likelihood; `start` holds every free variable's first value."""
    structure = variables.structure
    coords: dict[str, Any] = variables.coords() | {
        "unit": np.flatnonzero(~np.isnan(structure.values[:, -1])),
        "observed_cell": np.flatnonzero(~np.isnan(structure.values[:, :-1])),
    }
    if "latent" in variables.blocks:
        coords["latent_cell"] = np.arange(len(variables.latent_cells))
    with _SelectionModel(coords=coords, model=None) as model:
        coefficients = _declare_selection(variables)
        design = _declare_predictors(variables)
        _declare_response(variables, (design[coords["unit"]] - variables.term_means) @ coefficients)
        for name, value in variables.derived(model.named_vars).items():
            pm.Deterministic(name, value, dims="threshold" if value.ndim else None)
    for name, value in (start or {}).items():
        model.set_initval(model[name], value)
    return model


def _declare_selection(variables: Variables) -> Tensor:
    prior, probabilities = variables.structure.prior, variables.structure.inclusion
    if "inclusion_rate" in variables.blocks:
        rate = pm.Beta("inclusion_rate", prior.rate_in, prior.rate_out)
        probabilities = pt.switch(probabilities == 1.0, 1.0, rate)
    included = pm.Bernoulli("included", probabilities, dims="predictor")
    return spike_and_slab("coefficients", included, variables.terms, "term")


def _declare_response(variables: Variables, linear: Tensor) -> None:
    structure, prior = variables.structure, variables.structure.prior
    observed = structure.values[~np.isnan(structure.values[:, -1]), -1]
    centre, scale = structure.centre[-1], structure.scale[-1]
    if structure.response.kind == "ordinal":
        cuts = sorted_normal(
            "centred_thresholds",
            np.zeros(len(structure.response.levels) - 1, dtype=np.int64),
            prior.location_scale,
            dims="threshold",
            transform=pm.distributions.transforms.ordered,
        )
    else:
        intercept = pm.Normal("centred_intercept", centre, prior.location_scale * scale)
        cuts = -intercept[None]
    if structure.response.categorical:
        codes = observed.astype(np.int64)
        pm.OrderedProbit("response", linear, cuts, compute_p=False, observed=codes, dims="unit")
    else:
        spread = prior.variance_scale * scale**2
        variance = pm.InverseGamma("residual_variance", prior.variance_shape, spread)
        pm.Normal("response", intercept + linear, pt.sqrt(variance), observed=observed, dims="unit")


def _declare_equations(variables: Variables) -> tuple[Tensor, Tensor, Tensor]:
    """The predictors' standardised coefficients (D x D), residual sds (D) and thresholds."""
    structure, prior, own = variables.structure, variables.structure.prior, variables.continuous
    size = len(structure.nodes.node_of)
    theta, sds, cuts = pt.zeros((size, size)), pt.ones(size), pt.zeros(0)
    if "edge_coefficients" in variables.blocks:
        included = None
        if "edge_included" in variables.blocks:
            included = pm.Bernoulli(
                "edge_included", np.float64(structure.edge_inclusion), dims="edge"
            )
        edges = spike_and_slab("edge_coefficients", included, variables.edges, "edge_term")
        theta = theta[variables.edge_columns].set(variables.edges.to_standard(edges))
    if len(own):
        centre, scale = variables.column_centre[own], variables.column_scale[own]
        dims = "continuous_predictor"
        intercepts = pm.Normal(
            "predictor_intercepts", centre, prior.location_scale * scale, dims=dims
        )
        spread = prior.variance_scale * scale**2
        variances = pm.InverseGamma("predictor_variances", prior.variance_shape, spread, dims=dims)
        theta = theta[own, CONSTANT].set((intercepts - centre) / scale)
        sds = sds[own].set(pt.sqrt(variances) / scale)
    if "predictor_thresholds" in variables.blocks:
        cuts = sorted_normal(
            "predictor_thresholds",
            variables.cut_places[0],
            prior.location_scale,
            dims="predictor_threshold",
        )
    return theta, sds, cuts


def _declare_predictors(variables: Variables) -> Tensor:
    """Returns the response's design, with the gaps filled from the latents."""
    structure = variables.structure
    theta, sds, cuts = _declare_equations(variables)
    sequence = _Sequence(variables)
    latent = pt.zeros(0)
    if "latent" in variables.blocks:
        latent = vector(
            "latent",
            "SequentialNormal",
            "(d,d),(d),(c)->(c)",
            (theta, sds, variables.latent_cells),
            sequence.latent_logp,
            sequence.draw_latent,
            dims="latent_cell",
        )
        if not np.isnan(structure.values[:, :-1]).all():
            refuse_draws(latent, _CONDITIONED)
    cells = np.flatnonzero(~np.isnan(structure.values[:, :-1]))
    vector(
        "predictors",
        "SequentialRegressions",
        "(c),(d,d),(d),(t),(k)->(k)",
        (latent, theta, sds, cuts, cells),
        sequence.observed_logp,
        sequence.draw_observed,
        observed=structure.values[:, :-1].take(cells),
        dims="observed_cell",
    )
    given = np.hstack(list(map(raw_design, structure.predictors, structure.values.T)))
    if not np.isnan(given).any():
        return pt.as_tensor(given)
    filled = sequence.terms(sequence.join(latent), cuts)
    return pt.switch(np.isnan(given), filled, np.nan_to_num(given))


class _Sequence:
    """The predictors' joint density: a normal factor for each cell, given those to its left.

    `latent` holds the factors of the unseen cells. `predictors` holds those of the observed
    continuous cells, and requires the latents of an observed level to give that level.
    """

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        structure = variables.structure
        self.known = structure.state().rows.latent.T
        self.firsts = structure.nodes.starts[structure.node[:-1]]
        self.categorical = np.array([column.categorical for column in structure.predictors])

        # Each threshold marks whether its latent is above it; these matrices combine the marks.
        self.cut_columns = columns = variables.cut_places[0]
        nodes = structure.nodes.node_of[columns]
        self.overrules = 1.0 * ((nodes[:, None] == nodes) & (columns[:, None] < columns))
        self.mark_terms = 1.0 * (columns[:, None] == variables.term_columns)
        level = columns - structure.nodes.starts[nodes] + 1.0
        self.mark_levels = level[:, None] * (nodes[:, None] == structure.node[:-1])

    def join(self, latent: Tensor) -> Tensor:
        flat = pt.as_tensor(self.known.T.ravel())[self.variables.latent_cells].set(latent)
        return flat.reshape(self.known.T.shape).T

    def _combine(self, table: Any, cuts: Any, columns: Ints, by_mark: Floats) -> Any:
        """For arrays or tensors: continuous columns in their own units, and the others' marks."""
        variables = self.variables
        continuous = 1.0 * np.isin(columns, variables.continuous)
        numbers = table[:, columns] * (variables.column_scale[columns] * continuous)
        numbers = numbers + variables.column_centre[columns] * continuous
        if not len(self.cut_columns):
            return numbers
        above = (table[:, self.cut_columns] > cuts).astype("float64")
        return numbers + (above * (above @ self.overrules < 0.5)) @ by_mark

    def values(self, table: Any, cuts: Any) -> Any:
        return self._combine(table, cuts, self.firsts, self.mark_levels)

    def terms(self, table: Any, cuts: Any) -> Any:
        return self._combine(table, cuts, self.variables.term_columns, self.mark_terms)

    @staticmethod
    def _factors(table: Tensor, theta: Tensor, sds: Tensor) -> Tensor:
        residuals = (table - table @ theta.T) / sds
        return -0.5 * residuals**2 - pt.log(sds) - 0.5 * np.log(2.0 * np.pi)

    def latent_logp(self, value: Tensor, theta: Tensor, sds: Tensor, cells: Tensor) -> Tensor:
        return self._factors(self.join(value), theta, sds).T.ravel()[cells].sum()

    def observed_logp(
        self, value: Tensor, latent: Tensor, theta: Tensor, sds: Tensor, cuts: Tensor, cells: Tensor
    ) -> Tensor:
        structure, table = self.variables.structure, self.join(latent)
        is_level = pt.as_tensor(self.categorical)[cells % len(self.firsts)]
        densities = self._factors(table, theta, sds)[:, self.firsts] - np.log(structure.scale[:-1])
        agrees = pt.eq(self.values(table, cuts).ravel()[cells], value)
        return pt.switch(is_level, pt.switch(agrees, 0.0, -np.inf), densities.ravel()[cells]).sum()

    def _simulate(self, rng: Generator, theta: Floats, sds: Floats) -> Floats:
        table = self.known.copy()
        for column in range(1, len(theta) - 1):
            table[:, column] = rng.normal(table @ theta[column], sds[column])
        return table

    def draw_latent(self, rng: Generator, theta: Floats, sds: Floats, cells: Ints) -> Floats:
        """Right only if no cell is observed."""
        return self._simulate(rng, theta, sds).T.take(cells)

    def draw_observed(
        self, rng: Generator, latent: Floats, theta: Floats, sds: Floats, cuts: Floats, cells: Ints
    ) -> Floats:
        """The observed cells of a new table, whose latents are new too."""
        return self.values(self._simulate(rng, theta, sds), cuts).take(cells)
