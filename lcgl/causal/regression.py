"""The outcome's regression in an adjusted sample, with every unit's influence on the effect."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, kl_div, logit

from lcgl.causal.effects import Compared, Contrast, TooLittleData, compare_means
from lcgl.causal.propensity import standardised
from lcgl.numerics.compiled import Bools, Floats, Ints
from lcgl.numerics.linalg import cholesky
from lcgl.numerics.logistic import fit_logistic

_ALIASED = 1e-10
_SEPARATED = 1e-6
_RAREST = 1e-3  # so that a prediction of 0 has a link
_LARGEST_LOG_RATE = 200.0


class Family(NamedTuple):
    """A generalised linear model with its canonical link, whose `variance` is the link's slope."""

    name: str
    solve: Callable[[Floats, Floats, Floats], Floats]
    link: Callable[[Any], Any]
    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]
    deviance: Callable[[Floats, Floats], Floats]


def _least_squares(design: Floats, outcome: Floats, weights: Floats) -> Floats:
    weighted = design * weights[:, None]
    gram = weighted.T @ design
    first = np.linalg.solve(gram, weighted.T @ outcome)
    # One refinement recovers the digits that the normal equations lose.
    return first + np.linalg.solve(gram, weighted.T @ (outcome - design @ first))


def _poisson(design: Floats, outcome: Floats, weights: Floats) -> Floats:
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    # The intercept comes first, and takes up the rate's units.
    scale = np.average(outcome, weights=weights)
    found = np.zeros(design.shape[1])
    if design.shape[1] > 1 and scale > 0:
        model = GLM(outcome / scale, design, Poisson(), var_weights=weights / weights.mean())
        with warnings.catch_warnings(action="ignore"):  # a level without events has a rate of 0
            found = np.array(model.fit(tol=1e-10).params)
    found[0] += np.log(max(scale, 1e-300))
    return found


LINEAR = Family(
    "linear",
    _least_squares,
    link=lambda mean: mean,
    mean=lambda line: line,
    variance=np.ones_like,
    deviance=lambda outcome, mean: (outcome - mean) ** 2,
)
LOGISTIC = Family(
    "logistic",
    lambda *data: fit_logistic(*data).coefficients,
    link=lambda mean: logit(np.clip(mean, _RAREST, 1 - _RAREST)),
    mean=expit,
    variance=lambda mean: mean * (1 - mean),
    deviance=lambda outcome, mean: -2 * np.log(np.maximum(1 - np.abs(outcome - mean), 1e-15)),
)
POISSON = Family(
    "Poisson",
    _poisson,
    link=lambda mean: np.log(np.maximum(mean, _RAREST * np.mean(mean) or 1e-300)),
    mean=lambda line: np.exp(np.clip(line, -_LARGEST_LOG_RATE, _LARGEST_LOG_RATE)),
    variance=lambda mean: mean,
    deviance=lambda outcome, mean: 2 * kl_div(outcome, mean),
)


def family_of(measure: str) -> Family:
    return {"mean difference": LINEAR, "rate ratio": POISSON}.get(measure, LOGISTIC)


class _Equation(NamedTuple):
    """One regression: its rows, and every unit's design under each arm that it predicts for."""

    rows: Bools
    designs: dict[int, Floats]


def additive_contrast(units: Compared, covariates: Floats, measure: str) -> Contrast:
    """One regression on the treatment and the covariates, which start with the intercept.

    With nothing but the intercept, the effect compares the arms' weighted means.
    """
    covariates = standardised(covariates)
    designs = {arm: np.insert(covariates, 1, arm, axis=1) for arm in (0, 1)}
    return _contrast(units, [_Equation(units.weights > 0, designs)], measure)


def by_arm_contrast(units: Compared, covariates: Sequence[Floats], measure: str) -> Contrast:
    """A regression in each arm, on its own covariates: the controls', then the treated's."""
    equations = [
        _Equation((units.weights > 0) & (units.treated == arm), {arm: standardised(design)})
        for arm, design in enumerate(covariates)
    ]
    return _contrast(units, equations, measure)


def _contrast(units: Compared, equations: Sequence[_Equation], measure: str) -> Contrast:
    family, population = family_of(measure), units.population / units.population.sum()
    predictions, pulls, through_model = np.zeros((3, 2, len(population)))
    fitted = []
    for rows, designs in equations:
        weights, arms = units.weights[rows], units.treated[rows]
        own = designs[min(designs)].T.compress(rows, axis=1).T
        if len(designs) > 1:
            own[arms] = designs[1][rows & units.treated]
        independent = independent_columns(own, weights)
        kept = independent if len(independent) < own.shape[1] else slice(None)
        own = own[:, kept]
        coefficients = family.solve(own, units.outcome[rows], weights)
        expected = family.mean(own @ coefficients)
        residuals = units.outcome[rows] - expected
        if family is LOGISTIC and own.shape[1] > len(designs) and abs(residuals).max() < _SEPARATED:
            raise TooLittleData("the covariates predict every outcome perfectly")
        root = np.sqrt(weights * family.variance(expected))
        whitened = _whitener(scaled := own * root[:, None])
        # An exponential, followed to one unit's extreme covariates, could swamp the whole mean.
        ceiling = np.inf
        if family is POISSON and len(designs) == 1:
            ceiling = max(expected.max(), units.outcome.max())
        for arm, design in designs.items():
            design = design[:, kept]
            unbounded = family.mean(design @ coefficients)
            predictions[arm] = np.minimum(unbounded, ceiling)
            gradient = (population * family.variance(unbounded) * (unbounded <= ceiling)) @ design
            pulls[arm, rows] = own @ (whitened @ (gradient @ whitened))
        through_model[:, rows] += [
            (arm in designs) * weights * residuals * pulls[arm, rows] for arm in (0, 1)
        ]
        fitted.append((rows, root, scaled @ whitened))
    means = predictions @ population
    if family is LOGISTIC:  # an arm without events is fitted to within rounding of 0
        means = means.round(13)
    estimate, slopes = compare_means(means, measure)
    pull, leverages = slopes @ pulls, np.zeros(len(population))
    for rows, root, basis in fitted:
        clusters = None if units.clusters is None else units.clusters[rows]
        leverages[rows] = _leverages(basis, root * pull[rows], clusters)
    return Contrast(
        estimate,
        means,
        slopes,
        through_model,
        population * (predictions - means[:, None]),
        sum(basis.shape[1] for *_, basis in fitted),
        units.weights * pull,
        leverages,
        predictions,
    )


def covariate_slopes(units: Compared, contrast: Contrast, design: Floats, measure: str) -> Floats:
    """Columns x units: the effect's derivative in each cell of the design, to the first order."""
    family, population = family_of(measure), units.population / units.population.sum()
    by_mean = contrast.slopes[:, None] * population - contrast.loadings * [
        ~units.treated,
        units.treated,
    ]
    columns, lines = standardised(design), family.link(contrast.predictions)
    whitener = _whitener(columns)
    coefficients = whitener @ (whitener.T @ (lines @ columns).T)
    coefficients /= np.where(np.ptp(design, axis=0), design.std(axis=0), np.inf)[:, None]
    return coefficients @ (by_mean * family.variance(contrast.predictions))


def _whitener(design: Floats) -> Floats:
    """W with W W' the pseudo-inverse of X'X."""
    values, vectors = np.linalg.eigh(design.T @ design)
    real = values > 1e-13 * values.max()
    return vectors * np.divide(1, np.sqrt(np.abs(values)), out=np.zeros(len(values)), where=real)


def _leverages(basis: Floats, direction: Floats, clusters: Ints | None) -> Floats:
    """The hat matrix's diagonal; or for a cluster, a' H a / a' a along the effect's loadings a.

    That is the share of the variance of the cluster's influence which fitting removes.
    """
    if clusters is None:
        return np.einsum("ij,ij->i", basis, basis)
    totals = np.array([np.bincount(clusters, direction * column) for column in basis.T])
    lengths = np.bincount(clusters, direction**2)
    return (np.sum(totals**2, axis=0) / np.maximum(lengths, 1e-300))[clusters]


def independent_columns(design: Floats, weights: Floats) -> Ints:
    """Drop columns that earlier ones span, such as a level that no matched unit has."""
    gram, kept = design.T @ (design * weights[:, None]), np.arange(design.shape[1])
    while (aliased := cholesky(gram[np.ix_(kept, kept)], len(kept), _ALIASED)) >= 0:
        kept = np.delete(kept, aliased)
    return kept
