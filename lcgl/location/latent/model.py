"""The latent mixture as a PyMC model. models/location_latent.md has it in symbols."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.exceptions import ImputationWarning
from pytensor.tensor import TensorVariable as Tensor

from lcgl.location.latent.distributions import LatentRow, basis_of, segments_of, values_of
from lcgl.location.latent.kernels.arrays import Prior
from lcgl.location.latent.points import Points
from lcgl.location.latent.table import Layout, Table
from lcgl.location.latent.watching import Watcher
from lcgl.mcmc.declared import StartedModel
from lcgl.mcmc.draws import Values
from lcgl.numerics.compiled import Floats

DERIVED_DIMS = {
    "means": ("latent_class", "column"),
    "covariance": ("latent_class", "column", "other_column"),
    "cell_probs": ("latent_class", "cell"),
    "treated_like_share": (),
    "imputed_means": ("incomplete",),
}


def coords_of(points: Points, watcher: Watcher, clusters: str | None) -> dict[str, Any]:
    table, layout = points.table, points.table.layout
    variables = layout.variables
    columns = [name for variable in variables for name in variable.latent_names]
    levels = {
        j: [f"{variables[j].name}={x}" for x in variables[j].level_names] for j in layout.factors
    }
    terms = [
        label
        for j, reference in zip(layout.factors, table.references, strict=True)
        for rank, label in enumerate(levels[j])
        if rank != reference
    ]
    coords = {
        "unit": range(table.n),
        "latent_class": [f"shared {k + 1}" for k in range(points.shared)]
        + [f"outside {k + 1}" for k in range(points.count - points.shared)],
        "shared_class": [f"shared {k + 1}" for k in range(points.shared)],
        "column": columns,
        "other_column": columns,
        "coefficient": [f"{y} ~ {x}" for j, y in enumerate(columns) for x in ("1", *columns[:j])],
        "part": ["intercept", "slopes"],
        "factor": [variables[j].name for j in layout.categories],
        "cell": [label for j in layout.categories for label in levels[j]],
        "term": terms + [f"{clusters} #{c + 1}" for c in range(table.cluster_count)],
        "grouping": [variables[j].name for j in layout.factors] + [clusters] * bool(clusters),
        "outcome_term": layout.term_names,
        "incomplete": [quantity.label for quantity in watcher.quantities],
    }
    return {name: labels for name, labels in coords.items() if len(labels)}


def declare(points: Points, watcher: Watcher, clusters: str | None) -> pm.Model:
    table, prior, layout = points.table, points.prior, points.table.layout
    model = StartedModel(coords=coords_of(points, watcher, clusters), model=None)
    with model, warnings.catch_warnings():
        warnings.simplefilter("ignore", ImputationWarning)  # imputing is the point
        classes = _declare_classes(points)
        known = _declare_categories(points, classes)
        regressions, variances = _declare_regressions(prior, points.count, layout.width)
        coefficients = pt.zeros(0)
        if p := len(layout.basis):
            sd = prior.term_variance**0.5
            coefficients = pm.Normal("term_coefficients", 0.0, sd, shape=p, dims="outcome_term")
        observed = (
            np.ma.masked_array(table.low, table.is_latent) if len(points.places) else table.low
        )
        latent = LatentRow(
            "continuous",
            layout,
            *(regressions[classes], variances[classes], _declare_effects(table, prior, known)),
            *(coefficients, known),
            observed=None if points.cells_name == "continuous" else observed,
            shape=table.low.shape,
            dims=("unit", "column"),
        )
        _declare_intervals(table, latent)
        values = values_of(layout, latent, known)
        _declare_assignment(table, latent, values)
        _declare_imputed_means(watcher, values)
    return model


def _declare_classes(points: Points) -> Tensor:
    arms, shapes, shared = points.table.arms, points.prior.weight_shapes, points.shared
    if points.count == 1:
        return pt.zeros(len(arms), dtype="int64")
    controls = pm.Dirichlet("control_weights", shapes[0], shape=points.count, dims="latent_class")
    among_shared = pt.ones(shared) / shared
    if "treated_weights" in points.names:
        among_shared = pm.Dirichlet(
            "treated_weights", shapes[1, :shared], shape=shared, dims="shared_class"
        )
    treated = pt.concatenate([among_shared, pt.zeros(points.count - shared)])
    if shared < points.count:
        pm.Deterministic("treated_like_share", pt.minimum(controls, treated).sum())
    return pm.Categorical("z", pt.stack([controls, treated])[arms], shape=len(arms), dims="unit")


def _declare_categories(points: Points, classes: Tensor) -> Tensor:
    """Returns rows x variables: each factor's rank, and 0 for the other variables."""
    table, layout = points.table, points.table.layout
    known = pt.as_tensor(table.known)
    if not layout.categories:
        return known
    starts, sizes = layout.level_starts[:-1], np.diff(layout.level_starts)
    dims, shape = DERIVED_DIMS["cell_probs"], (points.count, int(sizes.sum()))
    weights = pm.Gamma("cell_weights", points.prior.cell_shape, 1.0, shape=shape, dims=dims)
    category = np.repeat(np.arange(len(sizes)), sizes)
    totals = weights @ (category[:, None] == category).astype(float)
    probs = pm.Deterministic("cell_probs", weights / totals, dims=dims)
    is_level = np.arange(sizes.max()) < sizes[:, None]
    padded = probs[:, (starts[:, None] + np.arange(sizes.max())) * is_level] * is_level
    observed = table.modelled[:, layout.categories].astype(np.int64)
    ranks = pm.Categorical(
        "categorical",
        padded[classes],
        observed=observed,
        shape=observed.shape,
        dims=("unit", "factor"),
    )
    return known[:, layout.categories].set(ranks)


def _declare_regressions(prior: Prior, count: int, q: int) -> tuple[Tensor, Tensor]:
    columns, places = np.tril_indices(q)
    each_coefficient = {"shape": len(places), "dims": "coefficient"}
    sizes = pm.InverseGamma(
        "regression_variances", prior.regression_shapes, prior.regression_rates, **each_coefficient
    )
    common = pm.Normal("common_regression", 0.0, pt.sqrt(sizes), **each_coefficient)
    spreads = pm.InverseGamma(
        "spreads", prior.spread_shapes, prior.spread_rates, shape=(q, 2), dims=("column", "part")
    )
    typical = pm.Gamma(
        "common_variances", prior.variance_shape, prior.variance_rate, shape=q, dims="column"
    )
    half, by_column = prior.degrees / 2, DERIVED_DIMS["means"]
    variances = pm.InverseGamma(
        "residual_variances", half, half * typical, shape=(count, q), dims=by_column
    )
    sd = pt.sqrt(variances[:, columns] * spreads[columns, np.minimum(places, 1)])
    regressions = pm.Normal(
        "regressions", common, sd, shape=(count, len(places)), dims=("latent_class", "coefficient")
    )
    square = pt.zeros((count, q, q))[:, columns, places].set(regressions)
    slopes = pt.concatenate([square[:, :, 1:], pt.zeros((count, q, 1))], axis=2)
    inverse = pt.linalg.inv(np.eye(q) - slopes)
    pm.Deterministic("means", (inverse * square[:, None, :, 0]).sum(axis=2), dims=by_column)
    covariance = (inverse * variances[:, None, :]) @ inverse.mT
    pm.Deterministic("covariance", covariance, dims=DERIVED_DIMS["covariance"])
    return regressions, variances


def _declare_effects(table: Table, prior: Prior, known: Tensor) -> Tensor:
    """Returns what the factors and the cluster add to each latent cell."""
    starts, q, factors = table.effect_starts, table.layout.width, table.layout.factors
    if len(starts) == 1:
        return pt.zeros((table.n, q))
    variances = pm.InverseGamma(
        "effect_variances",
        *(prior.effect_shapes[:, None], prior.effect_rates[:, None]),
        shape=(len(starts) - 1, q),
        dims=("grouping", "column"),
    )
    if not starts[-1]:
        return pt.zeros((table.n, q))
    sd = pt.sqrt(variances)[np.repeat(np.arange(len(starts) - 1), np.diff(starts))]
    effects = pm.Normal(
        "common_means", 0.0, sd, shape=(int(starts[-1]), q), dims=("term", "column")
    )
    offsets = pt.zeros((table.n, q))
    if factors:
        ranks, references = known[:, factors].astype("int64"), np.array(table.references)
        has_effect = pt.neq(ranks, references)
        places = (starts[: len(factors)] + ranks - pt.gt(ranks, references)) * has_effect
        offsets = (effects[places] * has_effect[:, :, None]).sum(axis=1)
    return offsets if table.clusters is None else offsets + effects[starts[-2] + table.clusters]


def _declare_intervals(table: Table, latent: Tensor) -> None:
    """A level or a spike is seen as the segment of its margin in which the latent value fell."""
    rows, columns = np.nonzero(table.is_latent & (np.isfinite(table.low) | np.isfinite(table.high)))
    if not len(rows):
        return
    margins = [margin for variable in table.layout.variables for margin in variable.margins]
    seen = np.column_stack(
        [np.searchsorted(m.cuts, table.high[:, j]) for j, m in enumerate(margins)]
    )
    segments = segments_of(table.layout, latent[rows, columns], columns)
    pm.DiracDelta("intervals", segments, observed=seen[rows, columns], shape=len(rows))


def _declare_assignment(table: Table, latent: Tensor, values: Tensor) -> None:
    model, arms, cells = table.layout.assignment, table.linked_arms, table.cells
    if model is None:
        return
    rows, columns = cells.row[cells.linked], cells.column[cells.linked]
    slopes = np.zeros(table.low.shape)
    slopes[rows, columns] = model.gaps[columns]
    moved = (basis_of(table.layout, values) * model.terms).sum(axis=1) + (latent * slopes).sum(
        axis=1
    )
    mean = table.arms - model.sd * arms.targets + moved
    pm.Normal("assignment", mean, model.sd, observed=table.arms.astype(float), dims="unit")


def _declare_imputed_means(watcher: Watcher, values: Tensor) -> None:
    if not watcher.quantities:
        return
    variables = [quantity.variable for quantity in watcher.quantities]
    ranks = np.array([-1 if x.rank is None else x.rank for x in watcher.quantities])
    counted, picked = watcher.counted[:, variables], values[:, variables]
    features = pt.switch(ranks < 0, picked, pt.eq(picked, ranks))
    means = (features * counted).sum(axis=0) / counted.sum(axis=0)
    pm.Deterministic("imputed_means", means, dims=DERIVED_DIMS["imputed_means"])


def derived_values(layout: Layout, draws: Mapping[str, Floats], *, covariance: bool) -> Values:
    """The deterministic variables that follow from the parameters, for chains x draws of them."""
    # With the draws and classes last, NumPy's inner loops are long ones.
    regressions, variances = (
        np.moveaxis(draws[name], -1, 0).copy() for name in ("regressions", "residual_variances")
    )
    means = np.empty(variances.shape)
    covariances = np.empty((layout.width, *variances.shape) if covariance else 0)
    for j in range(layout.width):
        own = regressions[j * (j + 1) // 2 : (j + 1) * (j + 2) // 2]
        means[j] = own[0] + np.einsum("a...,a...->...", own[1:], means[:j])
        if covariance:
            across = np.einsum("ab...,b...->a...", covariances[:j, :j], own[1:])
            covariances[j, :j] = covariances[:j, j] = across
            covariances[j, j] = variances[j] + np.einsum("a...,a...->...", own[1:], across)
    derived = {"means": np.moveaxis(means, 0, -1)}
    if covariance:
        derived["covariance"] = np.moveaxis(covariances, (0, 1), (-2, -1))
    if "cell_weights" in draws:
        totals = np.add.reduceat(draws["cell_weights"], layout.level_starts[:-1], axis=-1)
        derived["cell_probs"] = draws["cell_weights"] / totals.repeat(
            np.diff(layout.level_starts), -1
        )
    return derived
