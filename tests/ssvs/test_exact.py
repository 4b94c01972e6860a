"""The posterior against enumerations of small model spaces that share no code with the sampler."""

from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special, stats

from tests.ssvs.tables import KINDS, QUIET, declare, mean_and_error, respond

Z = 4.0  # standard errors allowed; some forty figures are compared


def standardise(values):
    return (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0, ddof=1)


@pytest.fixture(scope="module")
def correlated():
    """A complete table, and each model's exact posterior probability by quadrature."""
    rng = np.random.default_rng(3)
    x = rng.standard_normal((25, 1)) + [0.3, 0.3, 1.5] * rng.standard_normal((25, 3))
    y = 0.6 * x[:, 0] + rng.standard_normal(25)
    table = pd.DataFrame(x * [1, 100, 0.01] + 5, columns=["a", "b", "c"]).assign(y=y)
    x, y = standardise(x), standardise(y)
    log_phi, variances = np.linspace(-16, 4, 29), np.exp(np.linspace(-3, 1.5, 30))
    phi_weights = special.softmax(stats.chi2.logpdf(np.exp(log_phi), 1) + log_phi)
    variance_weights = stats.invgamma.pdf(variances, 0.1, scale=0.001) * variances
    evidence = {}
    for model in product([False, True], repeat=3):
        design, k = np.column_stack([np.ones(25), x[:, list(model)]]), sum(model)
        grid = np.array(list(product(range(len(log_phi)), repeat=k)), dtype=int)
        spreads = np.column_stack([np.full(len(grid), 10.0), np.exp(-0.5 * log_phi[grid])])
        roots, axes = np.linalg.eigh(design.T @ design * spreads[:, None] * spreads[:, :, None])
        along = np.einsum("gij,gi->gj", axes, spreads * (design.T @ y))
        totals = roots[:, :, None] + variances
        squares = (y @ y - (along[:, :, None] ** 2 / totals).sum(axis=1)) / variances
        log_det = np.log(totals).sum(axis=1) + (24 - k) * np.log(variances)
        density = np.exp(-0.5 * (squares + log_det))
        evidence[model] = phi_weights[grid].prod(axis=1) @ density @ variance_weights
    return table, np.array(list(evidence)), np.array(list(evidence.values()))


def assert_inclusion(included, models, weights):
    exact = weights @ models / weights.sum()
    for predictor, expected in enumerate(exact):
        mean, error = mean_and_error(included[..., predictor])
        assert abs(mean - expected) < Z * error < 0.35


def test_inclusion_and_models_match_enumeration(correlated):
    table, models, evidence = correlated
    fit = declare(table).fit(1500, 50, 2, thin=2, random_seed=1, **QUIET)
    assert_inclusion(fit.idata["posterior"]["included"].values, models, evidence)
    best = fit.top_models(1).iloc[0]
    assert best["predictors"] == tuple(np.array(["a", "b", "c"])[models[evidence.argmax()]])
    assert best["probability"] == pytest.approx(evidence.max() / evidence.sum(), abs=0.03)


def test_block_steps_with_a_beta_binomial_prior_match_enumeration(correlated):
    table, models, evidence = correlated
    ssvs = declare(table, beta_binomial=(1, 3))
    idata = sample(ssvs, ssvs.steps(), 600)
    prior = special.beta(1 + models.sum(axis=1), 3 + (~models).sum(axis=1))
    assert_inclusion(idata["posterior"]["included"].values, models, evidence * prior)


def sample(ssvs, steps, draws):
    return pm.sample(
        draws,
        tune=40,
        chains=1,
        step=steps,
        model=ssvs.model,
        var_names=["included", "coefficients"],
        random_seed=1,
        compile_kwargs={"mode": "FAST_COMPILE"},
        compute_convergence_checks=False,
        **QUIET,
    )


def test_nuts_and_metropolis_can_replace_the_selection_step(correlated):
    table, models, evidence = correlated
    ssvs = declare(table[["c", "y"]].assign(c=100 * table["c"]))
    model, slow = ssvs.model, {"compile_kwargs": {"mode": "FAST_COMPILE"}}
    with model:
        replaced = [
            pm.BinaryGibbsMetropolis([model["included"]], **slow),
            pm.NUTS([model["coefficients"]], max_treedepth=2, early_max_treedepth=2, **slow),
            pm.Metropolis([model["centred_intercept"]], **slow),
        ]
    others = [step for step in ssvs.steps() if step.name != "selection"]
    posterior = sample(ssvs, [*replaced, *others], 400)["posterior"]
    included, only_c = posterior["included"].values, ~models[:, :2].any(axis=1)
    assert_inclusion(included, models[only_c, 2:], evidence[only_c])
    assert ((posterior["coefficients"].values != 0) == included).all()


class Marginalised:
    """A continuous `x` and a binary `b` with gaps, which quadrature and a sum integrate out.

    Parameters: x's mean and log variance, b's threshold, the edge x -> b, the two effects, and
    then the response's own.
    """

    def __init__(self, table, kind):
        self.kind, b = kind, table["b"].to_numpy()
        x, y = standardise(table["x"].to_numpy()), table["y"].to_numpy(float)
        self.y = standardise(y) if kind == "continuous" else y.astype(int)
        self.size = {"continuous": 8, "binary": 7, "ordinal": 9}[kind]
        self.b_mean = np.nanmean(b)
        nodes, weights = np.polynomial.hermite_e.hermegauss(12)
        cells = [
            (row, node, weight, level)
            for row in range(len(x))
            for node, weight in (zip(nodes, weights, strict=True) if np.isnan(x[row]) else [(0, 1)])
            for level in ((0, 1) if np.isnan(b[row]) else (b[row],))
        ]
        rows, self.nodes, self.weights, self.b = np.array(cells).T
        self.rows = rows.astype(int)
        self.x, self.starts = x[self.rows], np.searchsorted(self.rows, range(len(x)))

    def logp(self, free, model):
        theta = np.zeros((len(free), self.size))
        theta[:, self.kept(model)] = free
        mean, log_variance, cut, edge, x_effect, b_effect, *own = theta.T[:, :, None]
        sd, gap = np.exp(0.5 * log_variance), np.isnan(self.x)
        x = np.where(gap, mean + sd * self.nodes, self.x)
        density = np.where(gap, self.weights, np.exp(-0.5 * ((x - mean) / sd) ** 2) / sd)
        density = density * special.ndtr((2 * self.b - 1) * (edge * x - cut))
        linear, y = x_effect * x + b_effect * (self.b - self.b_mean), self.y[self.rows]
        prior = location(mean) + log_variance_prior(log_variance) + location(cut)
        for included, slab in zip(model, (edge, x_effect, b_effect), strict=True):
            prior = prior - included * np.log(np.pi * (1 + slab**2))
        if self.kind == "continuous":
            density *= np.exp(-0.5 * ((y - own[0] - linear) ** 2 / np.exp(own[1]) + own[1]))
            prior += location(own[0]) + log_variance_prior(own[1])
        else:
            cuts = np.cumsum(np.hstack([own[0], *map(np.exp, own[1:])]), axis=1)
            prior += location(cuts).sum(axis=1, keepdims=True) + sum(own[1:])
            cuts = np.pad(cuts, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
            density *= special.ndtr(cuts[:, y + 1] - linear) - special.ndtr(cuts[:, y] - linear)
        by_row = np.add.reduceat(density, self.starts, axis=1)
        return np.log(by_row + 1e-300).sum(axis=1) + prior[:, 0]

    def kept(self, model):
        return np.r_[True, True, True, model, np.ones(self.size - 6, bool)].astype(bool)

    def weighted_draws(self, model, rng, count):
        """Importance sampling from a t around the mode: log weights, and the effect of x."""
        start = np.zeros(self.kept(model).sum())
        mode = optimize.minimize(lambda free: -self.logp(free[None], model)[0], start)
        proposal = stats.multivariate_t(mode.x, 1.2 * mode.hess_inv, df=6, seed=rng)
        free = proposal.rvs(count)
        effect = free[:, 3 + model[0]] if model[1] else np.zeros(count)
        return self.logp(free, model) - proposal.logpdf(free), effect


def location(value):
    return -0.5 * (value / 10) ** 2


def log_variance_prior(value):
    return -0.1 * value - 0.001 * np.exp(-value)


@pytest.mark.parametrize("kind", KINDS)
def test_with_gaps_both_levels_match_enumeration(kind):
    rng, n, count = np.random.default_rng(5), 45, 2000
    x = rng.standard_normal(n)
    b = 1.0 * (0.4 * x + rng.standard_normal(n) > 0)
    table = pd.DataFrame({"x": 3 * x + 7, "b": b}).mask(rng.random((n, 2)) < 0.35)
    table["y"] = respond(kind, 0.4 * x + 0.6 * b, rng)
    reference, models = Marginalised(table, kind), list(product([0, 1], repeat=3))
    drawn = [reference.weighted_draws(model, rng, count) for model in models]
    weights = special.softmax(np.array([log_weights for log_weights, _ in drawn]))

    fit = declare(table).fit(800, 50, 2, thin=8, random_seed=1, **QUIET)
    posterior = fit.idata["posterior"]
    to_standard = table["x"].std() / (table["y"].std() if kind == "continuous" else 1)
    sampled = [
        fit.idata["predictor_model"]["edge_included"][..., 0],
        *posterior["included"].transpose("predictor", ...),
        posterior["coefficients"][..., 0] * to_standard,
    ]
    enumerated = [*np.array(models).T[:, :, None], np.array([effect for _, effect in drawn])]
    for draws, values in zip(sampled, enumerated, strict=True):
        expected = (weights * values).sum()
        variance = count * (weights * (values - expected)).var(axis=1).sum()
        mean, error = mean_and_error(draws)
        assert abs(mean - expected) < Z * np.sqrt(error**2 + variance) < 0.08
