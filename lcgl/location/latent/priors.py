"""The latent mixture's prior. Latent columns are standardised, so it needs no other scale."""

import numpy as np

from lcgl.location.latent.kernels.arrays import Prior
from lcgl.location.latent.table import Table

# Scales of Cauchy priors. Shrinking what the outcome or the treatment does would leave confounding
# in the imputations, so theirs is wide.
_SLOPES_IN_ALL, _EFFECT, _WIDE = 0.5, 0.05, 0.3


def default_prior(
    table: Table, shared: int = 1, outside: int = 0, weight_shapes: tuple[float, ...] = (1, 1)
) -> Prior:
    """A normal whose variance is inverse gamma (1/2, s^2 / 2) is a Cauchy of scale s."""
    layout, q = table.layout, table.layout.width
    weights = np.tile(np.repeat(np.array(weight_shapes, dtype=float), [shared, outside]), (2, 1))
    weights[1, shared:] = 0.0

    columns, places = np.tril_indices(q)
    is_outcome = np.array([layout.variables[j].role == "outcome" for j in layout.terms.variable_of])
    slopes = np.where(is_outcome[columns], _WIDE, _SLOPES_IN_ALL / q)
    is_arm = [layout.variables[j].role == "treatment" for j in layout.factors]
    effects = np.where(is_arm + [False] * (table.clusters is not None), _WIDE, _EFFECT)
    return Prior(
        weight_shapes=weights,
        cell_shape=1.0,
        degrees=6.0,
        variance_shape=1.0,
        variance_rate=2.0,
        spread_shapes=np.array([2.0, 1.0]),
        spread_rates=np.array([1.0, 0.05**2]),
        regression_shapes=np.where(places == 0, 3.0, 0.5),
        regression_rates=np.where(places == 0, 3.0, slopes**2 / 2),
        effect_shapes=np.full(len(effects), 0.5),
        effect_rates=effects**2 / 2,
        term_variance=1.0,
    )
