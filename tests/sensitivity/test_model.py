"""The three proofs of the sensitivity model's sampler, and its tie to the bound."""

from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import lcgl
from lcgl.sensitivity import steps
from lcgl.sensitivity.bounds import Pairs
from lcgl.sensitivity.hidden import on_grid
from lcgl.sensitivity.kernels import sweep
from lcgl.sensitivity.kernels.sweep import PARAMETERS, Prior
from lcgl.sensitivity.model import declare
from lcgl.sensitivity.specification import Stack
from tests.monte_carlo import (
    FALSE_ALARM,
    assert_chains_agree,
    assert_frequencies,
    assert_mean,
    assert_standard_normal,
)

# A lopsided covariate of three levels, so that w has five values and its prior depends on gamma.
SHARES, LEVELS = np.array([0.6, 0.1, 0.3]), np.array([0.0, 0.5, 1.0])
FREE = Prior(0.8, 0.7, 0.6, 1.2, 0.0, 1.5, 5.0, 3.0, shares=SHARES, spacing=0.5, explained=0.1)
PRIORS = {
    "free": FREE,
    "gamma fixed, continuous": FREE._replace(
        gamma_sd=0.0, lambda_mean=3.0, **on_grid(np.linspace(0, 1, 99) ** 3)._asdict()
    ),
    "lambda fixed, binary": Prior(0.8, 0.7, 0.6, 0.0, 0.6, 1.5, 5.0, 3.0),
}
PAIRS = Pairs(np.array([2.5, -1.0, 0.4, 3.1, 0.9, -0.2, 1.4]), np.arange(7) < 4)
STACK, DRAWS = Stack.of([PAIRS]), 4000
QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}
NOISE = "noise_variance_log__"


@pytest.fixture(scope="module")
def model():
    return declare(STACK, FREE)


@pytest.fixture(scope="module")
def logp(model):
    compiled = model.compile_logp(jacobian=False, mode="FAST_COMPILE")
    return lambda **changes: float(compiled(POINT | {k: np.array(v) for k, v in changes.items()}))


POINT = {"gamma": 0.5, "lambda": 1.3, "tau": 0.7, NOISE: -0.2, "w_code": [4, 3, 2, 0]}
POINT = {name: np.array(value) for name, value in POINT.items()}
CODES = list(product(range(5), repeat=4))


def draws_of(step, *names):
    step.setup_chain(np.random.default_rng(0), 0, DRAWS)
    drawn = [step.step(POINT)[0] for _ in range(DRAWS)]
    return np.array([np.hstack([each[name] for name in names]) for each in drawn])


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
def test_the_prior_of_w_is_that_of_a_pair_with_one_treated_unit(prior):
    gamma, size = prior.gamma_mean, len(prior.shares)
    expected = np.zeros(2 * size - 1)
    for first, second in product(range(size), repeat=2):
        odds = np.exp(gamma * prior.spacing * np.array([first, second])).sum()
        expected[first - second + size - 1] += prior.shares[first] * prior.shares[second] * odds
    expected *= (1 - prior.explained) / expected.sum()
    expected[size - 1] += prior.explained
    if prior.unequal:
        expected = [prior.unequal / 2, 1 - prior.unequal, prior.unequal / 2]
    code = declare(STACK, prior._replace(gamma_sd=0.0))["w_code"]
    found = pm.logp(code, np.arange(2 * size - 1)[:, None]).eval(mode="FAST_COMPILE")
    assert np.exp(found[:, 0]) == pytest.approx(expected)


@given(st.floats(-30, 30), st.floats(1e-3, 30), st.floats(-40, 40))
def test_densities_by_recurrence_are_the_normal_ones(slope, sd, difference):
    found, u = np.empty((1, 33)), np.linspace(-1, 1, 33)
    theta = np.array([0.3, slope, 0.0, sd**2])
    sweep.set_densities(np.array([difference]), np.arange(1), theta, 1 / 16, found)
    logs = slope * u * (difference - 0.3 - slope * u / 2) / sd**2
    assert found[0] == pytest.approx(np.exp(logs - logs.max()), rel=1e-5, abs=1e-70)


@given(st.integers(0, 999), st.sampled_from(["uniform", "lognormal", "poisson", "normal"]))
def test_the_grid_keeps_the_spread_of_the_values(seed, shape):
    values = getattr(np.random.default_rng(seed), shape)(size=2000)
    shares, spacing, _ = on_grid(values)
    points = spacing * np.arange(len(shares))
    assert shares @ (points - shares @ points) ** 2 == pytest.approx(values.var(), rel=0.05)


def test_hidden_differences(model, logp):
    drawn = draws_of(steps.HiddenStep(model, STACK, FREE), "w_code") @ [125, 25, 5, 1]
    expected = special.softmax([logp(w_code=code) for code in CODES])
    assert_frequencies(np.bincount(drawn, minlength=625), expected)


def test_coefficients(model, logp):
    """The model's logp is quadratic in them, so differences give its precision and mean."""

    def at(x):
        return logp(tau=float(x[0]), **{"lambda": float(x[1])})

    unit = np.eye(2)
    precision = np.array([[at(a) + at(b) - at(a + b) - at([0, 0]) for b in unit] for a in unit])
    mean = np.linalg.solve(precision, [(at(a) - at(-a)) / 2 for a in unit])
    drawn = draws_of(steps.CoefficientStep(model, STACK, FREE), "tau", "lambda")
    assert_standard_normal((drawn - mean) @ np.linalg.cholesky(precision))


def test_noise(model, logp):
    hidden = np.append(STACK.signs[:4] * (POINT["w_code"] - 2) / 2, np.zeros(3))
    shape, rate = sweep.noise_conditional(PAIRS.differences, hidden, FREE, np.array([0.7, 1.3]))
    law = stats.invgamma(shape, scale=rate)
    expected = logp(**{NOISE: 0.9}) - logp(**{NOISE: -0.4})
    assert law.logpdf(np.exp(0.9)) - law.logpdf(np.exp(-0.4)) == pytest.approx(expected)
    drawn = np.exp(draws_of(steps.NoiseStep(model, STACK, FREE), NOISE).ravel())
    assert stats.kstest(drawn, law.cdf).pvalue > FALSE_ALARM


def test_gamma_with_the_hidden_differences_summed_out(logp):
    densities = np.empty((4, 5))
    sweep.set_densities(
        PAIRS.differences, np.arange(4), np.array([0.7, 1.3, 0, np.exp(-0.2)]), 0.5, densities
    )
    gaps = [
        special.logsumexp([logp(gamma=gamma, w_code=code) for code in CODES])
        - sweep.log_likelihood(densities, sweep.hidden_chances(gamma, FREE))
        - stats.norm.logpdf(gamma, *FREE[:2])
        for gamma in (-1.0, 0.3, 2.0)
    ]
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("name", PRIORS)
def test_sweeps_keep_the_joint_distribution(name):
    prior, stack = PRIORS[name], Stack.of([PAIRS, PAIRS])
    model, rng = declare(stack, prior), np.random.default_rng(1)
    variables = model.basic_RVs
    drawn = pm.draw(variables, 3000, random_seed=2, mode="FAST_COMPILE")

    def summaries(theta, u, d):
        by_pair = theta[stack.imputation_of_pair].T
        squares = (d - by_pair[0] - by_pair[1] * u) ** 2 / by_pair[3]
        products = [theta[:, 1] * theta[:, 2], u @ by_pair[2], u @ (d * by_pair[1]), squares.sum()]
        return np.hstack([theta.ravel(), theta.ravel() ** 2, u, u**2, *products])

    changes = []
    for replicate in zip(*drawn, strict=True):
        truth = {"gamma": [prior.gamma_mean] * 2, "lambda": [prior.lambda_mean] * 2}
        truth |= {each.name: value for each, value in zip(variables, replicate, strict=True)}
        signs, u = 2.0 * truth["first_treated"] - 1, np.zeros(14)
        u[stack.missing] = signs[stack.missing] * sweep.hidden_values(prior)[truth["w_code"]]
        theta, d = np.column_stack([truth[x] for x in PARAMETERS]), signs * truth["difference"]
        before = summaries(theta, u, d)
        sweep.sweep(d, stack.missing, stack.starts, prior, u, theta, sweep.EVERY_BLOCK, 6, rng)
        changes.append(summaries(theta, u, d) - before)
    assert np.std(changes, axis=0).max() > 0.1, "the sampler did not move"
    assert_mean(changes, 0)


def test_the_posterior_is_that_of_nuts_with_the_hidden_differences_summed_out(model):
    with pm.Model():
        gamma, lambda_ = pm.Normal("gamma", *FREE[:2]), pm.Normal("lambda", *FREE[2:4])
        tau, variance = pm.Normal("tau", 0, 1.5), pm.InverseGamma("noise_variance", 5, 3)
        # Every pair of levels, as the treated unit's and the control's; and last, an equal pair.
        treated, control = np.array([*product(range(3), repeat=2)]).T
        joint = SHARES[treated] * SHARES[control] * pt.exp(gamma * LEVELS[treated])
        u = np.append(LEVELS[treated] - LEVELS[control], 0.0)[:, None]
        incomplete = pt.concatenate([0.9 * joint / joint.sum(), np.array([0.1])])
        chances = pt.where(PAIRS.missing, incomplete[:, None], np.arange(10)[:, None] == 9)
        kernel = pt.exp(-((PAIRS.differences - tau - lambda_ * u) ** 2) / (2 * variance))
        pm.Potential("pairs", pt.log((chances * kernel).sum(axis=0) / pt.sqrt(variance)))
        reference = pm.sample(1500, tune=500, chains=2, target_accept=0.9, **QUIET)
    for chosen in (steps.block_steps(model, STACK, FREE), [steps.SweepStep(model, STACK, FREE, 3)]):
        ours = pm.sample(2000, tune=50, chains=2, step=chosen, model=model, **QUIET)
        for name, power in product(PARAMETERS, (1, 2)):
            assert_chains_agree(*(each["posterior"][name] ** power for each in (ours, reference)))


def test_the_simulated_statistic_has_the_bounds_distribution():
    gamma, first_minus_second = 1.2, STACK.signs * PAIRS.differences
    model = declare(STACK, FREE._replace(gamma_mean=gamma, gamma_sd=0.0))
    worst = pm.do(model, {"w_code": 2 * np.sign(first_minus_second[:4]).astype(int) + 2})
    first_treated = pm.draw(worst["first_treated"], 20_000, random_seed=0, mode="FAST_COMPILE")
    ranks = stats.rankdata(abs(first_minus_second))
    simulated = ((2 * first_treated - 1) * first_minus_second > 0) @ ranks
    tails = {}
    for positive in map(np.array, product((False, True), repeat=7)):
        bound = lcgl.mnar_bounds(
            np.where(positive, ranks, -ranks), PAIRS.missing, gamma, method="exact"
        )
        tails[int(positive @ ranks)] = bound["p_upper"].item()
    law = -np.diff([*(tails[t] for t in range(29)), 0])
    assert_frequencies(np.bincount(simulated.astype(int), minlength=29), law)
