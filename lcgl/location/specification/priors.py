"""The three priors, on the standardised scale."""

from math import prod

import numpy as np

from lcgl.location.kernels.arrays import CONTROL_WEIGHT, TREATED_WEIGHT, Prior
from lcgl.location.specification.structure import Structure
from lcgl.numerics.compiled import Floats

PRIORS = ("jeffreys", "conjugate", "hierarchical")

# In rows' worth of information.
VAGUE_MEAN_WEIGHT = 0.05
POOLING_WEIGHT = 10.0
# A class is expected to have this share of the one-class covariance.
CLASS_SPREAD = 1.0
EXTRA_DEGREES = 1.0


def jeffreys_prior(structure: Structure, weight_prior: tuple[float, float]) -> Prior:
    """p(B, Sigma) proportional to |Sigma|^(-(q + 1) / 2), on estimable classes."""
    _, t, q = structure.sizes
    return Prior(
        shapes=_dirichlet_shapes(structure, weight_prior, follow_data=False),
        centre=np.zeros((t, q)),
        mean_weights=np.zeros(t),
        scale=np.zeros((q, q)),
        degrees=-float(t),
        centre_precision=np.zeros((q, q)),
        hierarchical=False,
        restricted=q > 0,
    )


def proper_prior(
    structure: Structure,
    weight_prior: tuple[float, float],
    means: Floats,
    covariance: Floats,
    *,
    hierarchical: bool,
) -> Prior:
    """Matrix normal and inverse Wishart, centred on the one-class `means` and `covariance`.

    The scale follows the full matrix: a diagonal one would blur an outcome that is nearly a
    function of the covariates. The hierarchical prior draws the classes' slopes together.
    """
    _, t, q = structure.sizes
    mean_weights = np.full(t, POOLING_WEIGHT if hierarchical else VAGUE_MEAN_WEIGHT)
    mean_weights[0] = VAGUE_MEAN_WEIGHT
    return Prior(
        shapes=_dirichlet_shapes(structure, weight_prior, follow_data=True),
        centre=np.ascontiguousarray(means),
        mean_weights=mean_weights,
        scale=np.ascontiguousarray(EXTRA_DEGREES * CLASS_SPREAD * covariance),
        degrees=q + 1.0 + EXTRA_DEGREES,
        centre_precision=np.ascontiguousarray(np.linalg.inv(covariance)),
        hierarchical=hierarchical and q > 0,
        restricted=False,
    )


def _dirichlet_shapes(
    structure: Structure, weight_prior: tuple[float, float], *, follow_data: bool
) -> Floats:
    shapes = np.zeros((structure.classes, structure.cells.entry_count))
    shapes[: structure.shared, [CONTROL_WEIGHT, TREATED_WEIGHT]] = weight_prior[0]
    shapes[structure.shared :, CONTROL_WEIGHT] = weight_prior[1]
    for table in structure.cells.tables:
        if follow_data and len(table.children) == 1:
            # A half in every class and arm would add up to many units at a rare level.
            cells = 0.1 + 3.0 * structure.data.level_shares(table.children[0])
        else:
            largest = max(prod(table.shape[i] for i in margin) for margin in table.margins)
            cells = np.full(table.size, 0.5 * largest / table.size)
        for start, _ in table.contexts():
            shapes[:, start : start + table.size] = cells * table.allowed
    return shapes
