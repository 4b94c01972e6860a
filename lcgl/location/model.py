"""The mixture as a PyMC model, in the units of the user's (transformed) columns."""

import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import CholeskyCovTransform
from pymc.exceptions import ImputationWarning
from pytensor.tensor import TensorVariable as Tensor

from lcgl.location.distributions import (
    CellProbs,
    FlatMeans,
    InverseWishart,
    JeffreysCovariance,
    Levels,
    LogLinearTransform,
)
from lcgl.location.kernels.arrays import CONTROL_WEIGHT, TREATED_WEIGHT, Prior
from lcgl.location.kernels.sufficient_statistics import SINGULAR
from lcgl.location.specification.design import locate
from lcgl.location.specification.observations import ARM
from lcgl.location.specification.structure import Structure
from lcgl.location.variables import Values, Variables
from lcgl.mcmc.declared import refuse_draws

_IMPROPER = (
    "Jeffreys' prior is improper, so 'means' and 'covariance' have no prior draws. Use "
    "prior='conjugate'."
)
_CONFINED = (
    "The log-linear prior of 'cell_probs' has no direct draws. Use cells='saturated' or "
    "'main-effects'."
)


def declare(variables: Variables, prior: Prior, start: Values) -> pm.Model:
    """Declare the priors and the likelihood; `start` holds every free variable's first value."""
    structure = variables.structure
    with pm.Model(coords=variables.coords(), model=None) as model, warnings.catch_warnings():
        warnings.simplefilter("ignore", ImputationWarning)  # imputing is the point
        classes = _declare_classes(variables, prior)
        levels = _declare_categorical(variables, prior, classes)
        if structure.sizes[2]:
            _declare_continuous(variables, prior, classes, levels)
        _declare_imputed_means(variables, model)
    for rv in model.free_RVs:
        model.set_initval(rv, shaped_for(rv, start[rv.name]))
    return model


def shaped_for(rv: Tensor, value: np.ndarray) -> np.ndarray:
    """PyMC keeps the gaps flat, unless rows are either whole or wholly missing."""
    return value if rv.ndim == value.ndim else value.reshape(-1, rv.type.shape[-1])


def _declare_classes(variables: Variables, prior: Prior) -> Tensor:
    structure = variables.structure
    arms, shared = structure.data.levels[:, ARM], structure.shared
    if structure.classes == 1:
        return pt.zeros(len(arms), dtype="int64")
    shapes = prior.shapes[:, CONTROL_WEIGHT]
    controls = pm.Dirichlet("control_weights", shapes, shape=shapes.shape, dims="latent_class")
    among_shared = pt.ones(shared) / shared
    if "treated_weights" in variables.names:
        shapes = prior.shapes[:shared, TREATED_WEIGHT]
        among_shared = pm.Dirichlet("treated_weights", shapes, shape=shared, dims="shared_class")
    treated = pt.concatenate([among_shared, pt.zeros(structure.outside)])
    if structure.outside:
        pm.Deterministic("treated_like_share", pt.minimum(controls, treated).sum())
    return pm.Categorical("z", pt.stack([controls, treated])[arms], shape=len(arms), dims="unit")


def _declare_categorical(variables: Variables, prior: Prior, classes: Tensor) -> Tensor:
    """Returns every unit's levels, the arm first."""
    structure = variables.structure
    data, cells = structure.data, structure.cells
    arms = data.levels[:, ARM].astype(np.int64)
    if not cells.tables:
        return pt.as_tensor(arms[:, None])
    cell_probs = CellProbs(
        "cell_probs",
        prior.shapes[:, cells.possible_entries],
        variables.coordinates,
        shape=(structure.classes, len(cells.possible_entries)),
        dims=("latent_class", "cell"),
        default_transform=LogLinearTransform(variables.coordinates),
    )
    if not variables.coordinates.saturated.all():
        refuse_draws(cell_probs, _CONFINED)
    table = pt.zeros(prior.shapes.shape)[:, cells.possible_entries].set(cell_probs)
    observed = data.levels[:, 1:].astype(np.int64)
    levels = Levels(
        "categorical",
        table,
        classes,
        arms,
        np.array(data.level_counts[1:]),
        cells,
        observed=_masked(observed, observed < 0),
        shape=observed.shape,
        dims=("unit", "factor"),
    )
    return pt.concatenate([arms[:, None], levels], axis=1)


def _declare_continuous(
    variables: Variables, prior: Prior, classes: Tensor, levels: Tensor
) -> None:
    structure = variables.structure
    data, design = structure.data, structure.design
    rows, (_, t, _) = len(data.levels), structure.sizes
    means, covariance = _declare_locations(variables, prior)
    columns = pt.as_tensor(design.columns)[
        locate(design.places, pt.clip(levels, 0, np.array(data.level_counts) - 1))
    ]
    at_level = means[classes[:, None], columns] * pt.gt(columns, 0)[:, :, None]
    mean = means[classes, 0] + at_level.sum(axis=1) if t > 1 else means[classes, 0]
    observed = data.centre + data.scale * data.values
    pm.MvNormal(
        "continuous",
        mu=pt.specify_shape(mean, observed.shape),
        cov=pt.specify_shape(covariance[classes], (rows, *covariance.type.shape[1:])),
        observed=_masked(observed, np.isnan(observed)),
        shape=observed.shape,
        dims=("unit", "column"),
    )
    if prior.restricted and structure.classes > 1:
        pm.Potential("estimable", _log_estimable(structure, classes))


def _declare_locations(variables: Variables, prior: Prior) -> tuple[Tensor, Tensor]:
    classes, t, q = variables.structure.sizes
    squared_scale = np.outer(*[variables.structure.data.scale] * 2)
    of_means = {"dims": ("latent_class", "term", "column"), "shape": (classes, t, q)}
    of_covariance = {
        "dims": ("latent_class", "column", "other_column"),
        "shape": (classes, q, q),
        "default_transform": CholeskyCovTransform(q),
    }
    if prior.restricted:
        means = refuse_draws(FlatMeans("means", t, q, **of_means), _IMPROPER)
        return means, refuse_draws(JeffreysCovariance("covariance", q, **of_covariance), _IMPROPER)
    covariance = InverseWishart(
        "covariance", prior.degrees, prior.scale * squared_scale, **of_covariance
    )
    centre = variables.in_user_units(prior.centre)
    if prior.hierarchical:
        spread = np.linalg.inv(prior.centre_precision) * squared_scale
        centre = pm.MvNormal(
            "common_means", mu=centre, cov=spread, shape=(t, q), dims=("term", "column")
        )
    spread = covariance[:, None] / prior.mean_weights[:, None, None]
    return pm.MvNormal("means", mu=centre, cov=spread, **of_means), covariance


def _log_estimable(structure: Structure, classes: Tensor) -> Tensor:
    """0 if the complete rows of every class determine its means and covariance, else -inf."""
    data, complete = structure.data, np.flatnonzero(structure.data.complete_rows)
    features = np.hstack([structure.design.matrix(data.levels[complete]), data.values[complete]])
    member = pt.eq(classes[complete], np.arange(structure.classes)[:, None])
    gram = (member[:, None, :] * features.T) @ features
    pivots = pt.diagonal(pt.linalg.cholesky(gram), axis1=1, axis2=2) ** 2
    estimable = pt.gt(pivots, SINGULAR * pt.diagonal(gram, axis1=1, axis2=2))
    return pt.switch(estimable.all(), 0.0, -np.inf)


def _declare_imputed_means(variables: Variables, model: pm.Model) -> None:
    summaries = [
        summary.of(model[name].ravel(), pt.eq, pt.stack)
        for name, summary in variables.gap_summaries.items()
    ]
    if summaries:
        pm.Deterministic("imputed_means", pt.concatenate(summaries), dims="incomplete")


def _masked(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    return np.ma.masked_array(values, missing) if missing.any() else values
