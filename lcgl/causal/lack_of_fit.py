"""Score tests for what a linear model misses, robust to unequal variances."""

import numpy as np
from scipy.special import chdtrc, ndtr

from lcgl.numerics.compiled import Floats

# Finer in the tails, where a threshold or a skewed covariate shows.
_BIN_STARTS = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98])


def product_scores(features: Floats, residuals: Floats) -> Floats:
    """|z| for adding each product, and on the diagonal each square, of standardised features."""
    squares, spread = features**2, residuals**2
    scores = features.T @ (features * residuals[:, None])
    variances = squares.T @ (squares * spread[:, None])
    # A square has a mean of 1, which the intercept has taken up.
    np.fill_diagonal(variances, spread @ (squares - 1) ** 2)
    return np.abs(scores) / np.sqrt(variances + 1e-3 * spread.sum() + 1e-300)


def product_p_value(scores: Floats) -> float:
    """Of the largest score, by Bonferroni."""
    return float(ndtr(-scores.max()) * len(scores) * (len(scores) + 1))


def least_p_value(features: Floats, line: Floats, residuals: Floats) -> float:
    """The strongest sign of a bend in a feature or in the fitted line, or of an interaction.

    The rows must be in random order, which shares ties out among bins.
    """
    is_graded = (features > features.min(axis=0)) & (features < features.max(axis=0))
    graded = np.vstack([line, features.T[is_graded.any(axis=0)]])
    ranked = residuals[np.argsort(graded, axis=1)]
    starts = np.unique((_BIN_STARTS * len(line)).astype(int))
    sums, squares = (np.add.reduceat(each, starts, axis=1) for each in (ranked, ranked**2))
    bends, degrees = np.sum(sums**2 / (squares + 1e-300), axis=1), len(starts) - 1
    sides = np.sign(features)
    sides = (sides - sides.mean(axis=0)) / np.maximum(sides.std(axis=0), 1e-9)
    return min(
        chdtrc(degrees, bends.max()) * len(bends),
        chdtrc(degrees * len(bends), bends.sum()),
        *(product_p_value(product_scores(each, residuals)) for each in (features, sides)),
    )
