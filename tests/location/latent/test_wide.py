"""More classes, columns and gaps in a row than one set of lanes holds."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from lcgl.location.latent.chain import UNITS, Chain, neutral_parameters
from lcgl.location.latent.kernels.parameters import COMMON_MEANS, LOCATIONS
from lcgl.location.latent.priors import default_prior
from lcgl.location.latent.table import Layout, Table
from lcgl.location.latent.terms import Basis
from tests.location.latent.toy import category, number
from tests.monte_carlo import assert_frequencies, assert_standard_normal

CLASSES, Q = 18, 21
COLUMNS, PLACES = np.tril_indices(Q)


def chain_of(values, classes, arms=None):
    """Classes that overlap, with an arm that has no effect."""
    rng, n = np.random.default_rng(0), len(values)
    variables = [number(f"x{j}", "covariate") for j in range(Q)]
    variables.append(category("arm", "binary", [1, 1], "treatment", latent=False))
    arms = np.zeros(n, int) if arms is None else arms
    table = Table(Layout(tuple(variables), Basis.of()), np.c_[values, arms], arms, [0])
    prior = default_prior(table, CLASSES)
    parameters = neutral_parameters(table, prior)._replace(
        control_weights=rng.dirichlet(np.full(CLASSES, 5)),
        regressions=rng.normal(0, 0.2, len(COLUMNS)) + rng.normal(0, 0.05, (CLASSES, len(COLUMNS))),
        residual_variances=rng.uniform(0.7, 1.3, (CLASSES, Q)),
        spreads=np.full((Q, 2), 1e6),
        effect_variances=np.full((1, Q), 1e6),
    )
    return Chain(table, prior, parameters, classes, np.nan_to_num(values))


def normals(parameters):
    squares = np.zeros((CLASSES, Q, Q + 1))
    squares[:, COLUMNS, PLACES] = parameters.regressions
    inverse = np.linalg.inv(np.eye(Q) - squares[:, :, 1:])
    covariances = inverse * parameters.residual_variances[:, None] @ inverse.mT
    return (inverse @ squares[:, :, :1])[..., 0], covariances


@pytest.mark.parametrize("gaps", [0, 2, 19])
def test_a_rows_class_and_gaps_have_their_exact_distribution(gaps):
    rng, n = np.random.default_rng(1), 20_001
    row, is_gap = rng.normal(size=Q), rng.permutation(Q) < gaps
    chain = chain_of(np.tile(np.where(is_gap, np.nan, row), (n, 1)), np.zeros(n, int))
    chain.run(rng, 1, UNITS)
    (means, covariances), seen = normals(chain.parameters), np.ix_(~is_gap, ~is_gap)
    logs = [
        stats.multivariate_normal(mean[~is_gap], each[seen]).logpdf(row[~is_gap])
        for mean, each in zip(means, covariances, strict=True)
    ]
    chances = softmax(logs + np.log(chain.parameters.control_weights))
    assert_frequencies(np.bincount(chain.units.classes, minlength=CLASSES), chances)
    order = np.argsort(is_gap, kind="stable")  # whitened after the seen cells, gaps are N(0, I)
    roots = np.linalg.cholesky(covariances[:, order][:, :, order])[chain.units.classes]
    deviations = (chain.units.latent - means[chain.units.classes])[:, order, None]
    assert_standard_normal(np.linalg.solve(roots, deviations)[:, Q - gaps :, 0])


def test_under_a_flat_prior_each_class_has_its_own_least_squares_posterior():
    rng, classes = np.random.default_rng(2), np.arange(CLASSES * 60) % CLASSES
    values = rng.normal(size=(len(classes), Q)) + rng.normal(size=(len(classes), 1))
    chain, white = chain_of(values, classes), []
    for _ in range(300):
        chain.run(rng, 1, LOCATIONS)
        for k in (0, CLASSES - 1):
            x, y = np.c_[np.ones(60), values[classes == k, :-1]], values[classes == k, -1]
            error = chain.parameters.regressions[k, -Q:] - np.linalg.lstsq(x, y)[0]
            sd = np.sqrt(chain.parameters.residual_variances[k, -1])
            white.append(error @ np.linalg.cholesky(x.T @ x) / sd)
    assert_standard_normal(np.array(white))


def test_an_effect_has_its_generalised_least_squares_posterior():
    rng, classes = np.random.default_rng(3), np.arange(CLASSES * 10) % CLASSES
    values, arms = rng.normal(size=(len(classes), Q)), rng.integers(2, size=len(classes))
    chain, draws = chain_of(values, classes, arms), []
    means, covariances = (each[classes[arms == 1]] for each in normals(chain.parameters))
    precision = np.linalg.inv(covariances).sum(axis=0)
    pull = np.linalg.solve(covariances, (values[arms == 1] - means)[..., None]).sum(axis=0)
    for _ in range(600):
        chain.run(rng, 1, COMMON_MEANS)
        draws.append(chain.parameters.common_means[0] - np.linalg.solve(precision, pull)[:, 0])
    assert_standard_normal(draws @ np.linalg.cholesky(precision))
