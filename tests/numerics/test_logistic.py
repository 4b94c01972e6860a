import numpy as np
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from lcgl.numerics.exponential import exp_nonpositive
from lcgl.numerics.logistic import fit_logistic


def problem(seed, n=700, p=5):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(n), rng.standard_t(4, size=(n, p))])
    return design, (rng.random(n) < expit(design @ rng.normal(size=p + 1))).astype(float), rng


@given(st.integers(0, 10_000))
def test_equals_statsmodels_from_any_start(seed):
    design, response, rng = problem(seed)
    weights = rng.uniform(0.2, 3, len(design))
    expected = sm.GLM(response, design, sm.families.Binomial(), var_weights=weights).fit(tol=1e-12)
    for start in (None, 4 * rng.normal(size=design.shape[1])):
        fit = fit_logistic(design, response, weights, start)
        assert fit.converged
        assert_allclose(fit.coefficients, expected.params, atol=1e-7)
        assert_allclose(fit.probabilities, expected.fittedvalues, atol=1e-7)


def test_scales_and_repeated_columns_leave_the_probabilities_alone():
    design, response, _ = problem(1)
    awkward = np.column_stack([design * [1, 1e-8, 1e12, 1, 1, 1], design[:, 3] - design[:, 4]])
    expected = fit_logistic(design, response).probabilities
    assert_allclose(fit_logistic(awkward, response).probabilities, expected, atol=1e-7)


def test_a_level_in_one_arm_gets_probability_zero_and_leaves_the_rest_alone():
    design, response, _ = problem(2)
    lonely = (response == 0) & (np.arange(len(design)) < 30)
    fit = fit_logistic(np.column_stack([design, lonely]), response)
    without = fit_logistic(design[~lonely], response[~lonely])
    assert fit.converged
    assert fit.probabilities[lonely].max() < 1e-12
    assert_allclose(fit.probabilities[~lonely], without.probabilities, atol=1e-7)


def test_perfect_separation_shows_in_the_probabilities():
    design, _, _ = problem(3)
    response = (design[:, 1] > 0).astype(float)
    assert_allclose(fit_logistic(design, response).probabilities, response, atol=1e-8)


def test_the_vectorised_exponential_is_as_exact_as_numpy():
    x = -np.concatenate([np.geomspace(1e-18, 707, 5000), [0]])
    assert_allclose([exp_nonpositive(each) for each in x], np.exp(x), rtol=4.5e-16)
    assert exp_nonpositive(-np.inf) == exp_nonpositive(-800.0) == 0
