"""The differences of Lu and Ashmead's pairs, less what the observed covariates explain."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lcgl.analysis.sensitivity.differences import (
    inflation_to,
    modelled_comparison,
    plain_differences,
)
from lcgl.analysis.sensitivity.distribution import other_covariates
from lcgl.causal.adjustment import Adjustment, target_of
from lcgl.causal.effects import Compared
from lcgl.causal.regression import additive_contrast
from lcgl.causal.variance import cluster_degrees, leverage_inflation, two_way_variance
from lcgl.data.formula.design import Formula
from lcgl.data.study import Study
from lcgl.numerics.compiled import Bools, Floats
from lcgl.sensitivity.inference import Comparison

_UNITS_FOR_EACH_COEFFICIENT = 5


class Residuals(NamedTuple):
    """`adjusted` differences are for the PyMC model, which has no weights."""

    comparison: Comparison
    adjusted: Floats


def covariate_design(study: Study, values: Floats, position: int, used: Bools) -> Floats | None:
    """Every covariate as far as it is observed; None if the `used` units are too few for that.

    Where the covariate is hidden the others stand in for it, so they get slopes of their own there.
    """
    gaps, others = study.gaps[:, position], other_covariates(study, values, position)
    cells = values[:, [position]].copy()
    cells[gaps] = np.nanmin(cells)
    observed = Formula(None, [study.columns[position]], cells).design(cells)[:, 1:]
    needed = _UNITS_FOR_EACH_COEFFICIENT * (others.shape[1] + observed.shape[1] + 1)
    if used.sum() < needed:
        return None
    own = others.shape[1] if np.bincount(gaps[used], minlength=2).min() >= needed else 1
    return np.hstack([others, observed, others[:, :own] * gaps[:, None]])


def residuals_of(
    study: Study, design: Floats | None, adjustment: Adjustment, position: int, estimand: str
) -> Residuals:
    """`adjustment` covers all of the study's rows. With no `design`, nothing is taken off."""
    treated, outcome = np.asarray(study.is_treated), np.asarray(study.outcome_values)
    pairs, weights = np.column_stack(adjustment.pairs(treated)), adjustment.weights
    missing, plain = study.gaps[pairs[:, 0], position], plain_differences(outcome, pairs)
    if design is None and study.weights is None and study.clusters is None:
        return Residuals(Comparison(plain, missing), plain)
    target = weights * target_of(treated, estimand)
    units = Compared(outcome, treated, weights, target, study.cluster_codes)
    covariates = np.ones((study.n, 1)) if design is None else design
    contrast = additive_contrast(units, covariates, "mean difference")
    through_model = contrast.through_model * leverage_inflation(contrast.leverages, 0.5)
    variance = two_way_variance(contrast.slopes @ through_model, adjustment, units.clusters)
    degrees = np.inf
    if units.clusters is not None:
        degrees = cluster_degrees(contrast.loadings, contrast.leverages, treated, units.clusters)
    found = modelled_comparison(units, contrast.predictions, pairs, missing)
    comparison = replace(found, inflation=inflation_to(variance, found), degrees=degrees)
    return Residuals(comparison, plain - contrast.predictions[0][pairs] @ [1, -1])
