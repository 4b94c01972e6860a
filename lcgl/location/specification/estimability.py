"""Whether Jeffreys' prior can be used: it says nothing, so every class's rows must say enough."""

import numpy as np

from lcgl.location.kernels.sufficient_statistics import SINGULAR
from lcgl.location.specification.observations import ARM
from lcgl.location.specification.structure import Structure, dealt_classes
from lcgl.numerics.linalg import cholesky

MAX_REJECTION_RATE = 0.5
_ROWS_PER_CLASS = 10
_SPIKE_SHARE = 0.2


def obstacle_to_jeffreys(structure: Structure) -> str | None:
    """Say why some class could not estimate its means and covariance, if that is so."""
    data, (classes, t, q) = structure.data, structure.sizes
    if not q:
        return None
    complete = data.complete_rows
    if complete.sum() < classes * (t + q):
        gaps = np.concatenate([(data.levels < 0).sum(axis=0), np.isnan(data.values).sum(axis=0)])
        worst = (data.categorical_names + data.continuous_names)[gaps.argmax()]
        return f"it needs {classes * (t + q):,} complete rows and there are {complete.sum():,}" + (
            f" ({worst!r} has the most gaps)" if gaps.any() else ""
        )
    if classes > 1 and (reason := _obstacle_to_several_classes(structure)):
        return reason
    features = np.hstack([structure.design.matrix(data.levels[complete]), data.values[complete]])
    dealt = dealt_classes(structure)[complete]
    for rows in (features[dealt == k] for k in range(classes)):
        if (column := cholesky(rows.T @ rows, t + q, SINGULAR)) >= 0:
            return (
                f"{structure.feature_names[column]!r} is constant, or fixed by other columns, in "
                "the complete rows of a class"
            )
    return None


def _obstacle_to_several_classes(structure: Structure) -> str | None:
    data, places = structure.data, structure.design.places
    in_means = np.unique(places.variables[places.strides > 0])
    if ARM in in_means and structure.outside:
        return f"the outside classes have no unit with {data.describe((ARM,), (1,))!r}"
    for j in in_means:
        counts = np.bincount(data.levels[data.complete_rows, j], minlength=data.level_counts[j])
        if counts.min() < _ROWS_PER_CLASS * structure.classes:
            level = data.describe((j,), (int(counts.argmin()),))
            return f"{level!r} has only {counts.min()} complete rows to share among the classes"
    for name, column in zip(data.continuous_names, data.values.T, strict=True):
        counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
        if counts.max() >= max(_SPIKE_SHARE * counts.sum(), _ROWS_PER_CLASS):
            return (
                f"{counts.max() / counts.sum():.0%} of {name!r} is one value, on which a class "
                "would collapse"
            )
    return None
