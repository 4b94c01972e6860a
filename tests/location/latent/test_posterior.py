"""The fitted posterior against one found with no sampler of lcgl's."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import lcgl
from tests.location.latent.toy import SLOW_MODE
from tests.monte_carlo import assert_small, mean_and_error

X = np.array([-1.4, -1.1, -0.6, 0.1, 0.5, 0.9, 1.6, np.nan, 1.2])
B = np.array([0, 0, 0, 1, 0, 1, 1, 1, np.nan])
QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}


def mixture():
    table = pd.DataFrame({"x": X, "b": B})
    study = lcgl.Study(table, None, continuous=["x"], verbose=False)
    return lcgl.LocationMixture.recommended(study, shared_classes=2, keep_shapes=False)


@pytest.fixture(scope="module")
def by_weighting_the_prior():
    """models/location_latent.md for two columns, with classes and latent values integrated out.

    Returns estimates and errors of P(missing x > 0), P(missing b = 1) and P(common slope > 0).
    """
    rng, size = np.random.default_rng(0), 600_000

    def inverse_gamma(shape, rate, *dims):
        return rate / rng.gamma(shape, size=(*dims, size))

    def coefficient(common_variance, spread, variances):
        common = rng.normal(0, np.sqrt(common_variance))
        return common, rng.normal(common, np.sqrt(spread * variances))

    variances = inverse_gamma(3, 3 * rng.gamma(1, 1 / 2, (2, 1, size)), 2, 2)
    _, mean = coefficient(inverse_gamma(3, 3), inverse_gamma(2, 1), variances[0])
    _, intercept = coefficient(inverse_gamma(3, 3), inverse_gamma(2, 1), variances[1])
    common, slope = coefficient(
        inverse_gamma(0.5, 0.25**2 / 2), inverse_gamma(1, 0.05**2), variances[1]
    )
    shares, (sd_x, sd_b) = rng.dirichlet([1, 1], size).T, np.sqrt(variances)
    x, cut = (X - np.nanmean(X)) / np.nanstd(X), stats.norm.ppf(np.mean(B[:-1] == 0))

    def one_given(value):
        return stats.norm.cdf((intercept + slope * value - cut) / sd_b)

    weights = np.ones(size)
    for value, b in zip(x[:7], B, strict=False):
        chance = one_given(value) if b else 1 - one_given(value)
        weights *= (shares * stats.norm.pdf(value, mean, sd_x) * chance).sum(axis=0)
    # The row without x is integrated by one draw of x for each class, which is unbiased.
    drawn = rng.normal(mean, sd_x)
    without_x, without_b = shares * one_given(drawn), shares * stats.norm.pdf(x[-1], mean, sd_x)
    a, b = without_x.sum(axis=0), without_b.sum(axis=0)
    is_positive = drawn > -np.nanmean(X) / np.nanstd(X)
    parts = [
        (without_x * is_positive).sum(axis=0) * b,
        a * (without_b * one_given(x[-1])).sum(axis=0),
    ]
    tops, bottom = weights * np.array([*parts, a * b * (common > 0)]), weights * a * b
    estimates = tops.sum(axis=1) / bottom.sum()
    return estimates, np.linalg.norm(tops - estimates[:, None] * bottom, axis=1) / bottom.sum()


def assert_agrees(idata, reference, precision):
    posterior = idata["posterior"]
    x, b = (posterior["imputed_means"].sel(incomplete=name) for name in ("x", "b=1"))
    slope = posterior["common_regression"].sel(coefficient="b ~ x")
    means, errors = mean_and_error(np.stack([x > 0, b, slope > 0], axis=-1))
    errors = np.hypot(errors, reference[1])
    assert errors.max() < precision
    assert_small(means - reference[0], errors)


def test_fit(by_weighting_the_prior):
    assert_agrees(mixture().fit(1500, 20, 4, thin=4, **QUIET).idata, by_weighting_the_prior, 0.015)


def test_block_steps_with_one_left_to_nuts(by_weighting_the_prior):
    model = mixture()
    steps = [step for step in model.steps() if step.name != "class_weights"]
    settings = {"compile_kwargs": {"mode": SLOW_MODE}, "compute_convergence_checks": False}
    with model.model:
        idata = pm.sample(400, tune=30, chains=1, step=steps, **settings, **QUIET)
    assert "tree_depth" in idata["sample_stats"]
    assert_agrees(idata, by_weighting_the_prior, 0.1)
