"""The declared density is the documented one, and each kernel draws from its conditional."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from lcgl.location.latent.assignment import Assignment
from lcgl.location.latent.chain import TERMS, UNITS, Chain
from lcgl.location.latent.kernels.arrays import Arms
from lcgl.location.latent.kernels.outcome import arm_error, draw_linked_cells
from lcgl.location.latent.kernels.tries import try_many
from lcgl.location.latent.kernels.units import draw_units
from lcgl.location.latent.kernels.variates import truncated_normal
from lcgl.location.latent.likelihood import log_likelihoods
from lcgl.location.latent.model import derived_values
from lcgl.location.latent.points import transformed
from lcgl.location.latent.rows import settled
from lcgl.location.latent.steps import BLOCK_NAMES
from lcgl.location.latent.watching import Watcher
from lcgl.mcmc.gibbs import value_names
from lcgl.numerics.lanes import padded_zeros
from lcgl.numerics.stream import stream_of
from tests.location.latent.toy import SLOW_MODE, Toy, layout, model_of, prior_draws
from tests.monte_carlo import FALSE_ALARM, assert_mean, assert_small, mean_and_error

COLUMNS, PLACES = np.tril_indices(layout().width)


@pytest.fixture(scope="module")
def declared():
    chain = Toy(30).chain(prior_draws()[0], np.random.default_rng(1))
    return chain, *model_of(chain)


def copy_of(chain):
    return Chain(chain.table, chain.prior, chain.parameters, *chain.units[:2])


def point_of(chain, model, points):
    names = value_names(model)
    return {names[x]: transformed(x, each) for x, each in points.read(chain, points.names).items()}


def normal_of(parameters, k):
    square = np.zeros((layout().width, layout().width + 1))
    square[COLUMNS, PLACES] = parameters.regressions[k]
    inverse = np.linalg.inv(np.eye(len(square)) - square[:, 1:])
    covariance = inverse * parameters.residual_variances[k] @ inverse.T
    return stats.multivariate_normal(inverse @ square[:, 0], covariance)


def log_rows(table, parameters, latent):
    """Rows x classes, in the covariance form that neither the model nor the kernels use."""
    residuals = latent - table.design @ parameters.common_means
    basis = layout().basis.at(layout().read(latent, table.known))
    residuals[:, -1] -= basis @ parameters.term_coefficients
    normals = [normal_of(parameters, k).logpdf(residuals) for k in range(3)]
    cells = parameters.cell_weights / parameters.cell_weights.sum(axis=1, keepdims=True)
    weights = np.array([parameters.control_weights, parameters.treated_weights])[table.arms]
    with np.errstate(divide="ignore"):
        return np.transpose(normals) + np.log(weights * cells.T[table.groups.levels[:, 0]])


def log_joint(chain):
    p, prior, units = chain.parameters, chain.prior, chain.units
    spreads = p.spreads[COLUMNS, np.minimum(PLACES, 1)] * p.residual_variances[:, COLUMNS]
    effects = p.effect_variances[[0, 0, 1, 2, 2, 2]]
    inverse_gammas = [
        (p.residual_variances, prior.degrees / 2, prior.degrees / 2 * p.common_variances),
        (p.spreads, prior.spread_shapes, prior.spread_rates),
        (p.regression_variances, prior.regression_shapes, prior.regression_rates),
        (p.effect_variances, prior.effect_shapes[:, None], prior.effect_rates[:, None]),
    ]
    normals = [
        (p.regressions - p.common_regression, spreads),
        (p.common_regression, p.regression_variances),
        (p.common_means, effects),
        (p.term_coefficients, prior.term_variance),
    ]
    return (
        sum(stats.invgamma(shape, scale=rate).logpdf(x).sum() for x, shape, rate in inverse_gammas)
        + sum(stats.norm(0, np.sqrt(variance)).logpdf(x).sum() for x, variance in normals)
        + stats.gamma(prior.variance_shape, scale=1 / prior.variance_rate)
        .logpdf(p.common_variances)
        .sum()
        + stats.gamma(prior.cell_shape).logpdf(p.cell_weights).sum()
        + stats.dirichlet(prior.weight_shapes[0]).logpdf(p.control_weights)
        + stats.dirichlet(prior.weight_shapes[1, :2]).logpdf(p.treated_weights[:2])
        + log_rows(chain.table, p, units.latent)[range(chain.table.n), units.classes].sum()
    )


def test_the_models_logp_is_the_joint_density(declared):
    chain, model, points = copy_of(declared[0]), *declared[1:]
    logp, rng = model.compile_logp(jacobian=False, mode=SLOW_MODE), np.random.default_rng(2)
    for block in BLOCK_NAMES:
        chain.run(rng, blocks=block)
        assert logp(point_of(chain, model, points)) == pytest.approx(log_joint(chain), abs=1e-6)
    rows, columns = np.nonzero(chain.table.is_latent & np.isfinite(chain.table.high))
    chain.units.latent[rows[0], columns[0]] = chain.table.high[rows[0], columns[0]] + 0.01
    assert logp(point_of(chain, model, points)) == -np.inf


def test_the_kernels_see_the_arms_likelihood_that_the_model_declares(declared):
    plain, rng, before = declared[0], np.random.default_rng(8), layout().covariate_width
    assignment = Assignment(*(rng.normal(size=size) for size in (before + 3, 3, before)), 0.4)
    table = plain.table.with_layout(replace(layout(), assignment=assignment))
    chain = Chain(table, plain.prior, plain.parameters, *plain.units[:2])
    model, points = model_of(chain)
    errors = [arm_error(table.linked_arms, table.cells, chain.units, i) for i in range(table.n)]
    logp = model.compile_logp(jacobian=False, mode=SLOW_MODE)(point_of(chain, model, points))
    added = stats.norm(0, 0.4).logpdf(0.4 * np.array(errors)).sum()
    assert logp == pytest.approx(log_joint(chain) + added)


def test_a_fit_records_what_the_models_deterministics_are(declared):
    chain, model, points = declared
    names = ["means", "covariance", "cell_probs", "imputed_means"]
    graphs = model.replace_rvs_by_values([model[name] for name in names])
    compute = model.compile_fn(
        graphs, inputs=model.value_vars, on_unused_input="ignore", mode=SLOW_MODE
    )
    ours = derived_values(layout(), chain.parameters._asdict(), covariance=True)
    ours["imputed_means"] = Watcher(chain.table, chain.table.gaps).look(chain.units.latent)[1]
    for name, value in zip(names, compute(point_of(chain, model, points)), strict=True):
        np.testing.assert_allclose(ours[name], value, atol=1e-10)
    np.testing.assert_allclose(ours["covariance"][1], normal_of(chain.parameters, 1).cov)


@pytest.mark.parametrize("block", [x for x in BLOCK_NAMES if x != UNITS], ids=BLOCK_NAMES.get)
def test_a_blocks_draws_have_the_score_of_the_models_logp(declared, block):
    """Under a density p, the slope g of log p has mean 0, and covariance -1 with the draw."""
    chain, model, points = copy_of(declared[0]), *declared[1:]
    names, rng = points.in_blocks(block), np.random.default_rng(3)
    slope = model.compile_dlogp([model[name] for name in names], mode=SLOW_MODE)
    draws, slopes = [], []
    for _ in range(400):
        chain.run(rng, 1 if block == TERMS else 8, block)
        point = point_of(chain, model, points)
        draws.append(np.concatenate([point[value_names(model)[name]].ravel() for name in names]))
        slopes.append(slope(point))
    products = (draws - np.mean(draws, axis=0)) * slopes + 1
    assert_small(*mean_and_error([np.c_[slopes, products, products.mean(axis=1)]]))


def features(chain):
    latent, member = chain.units.latent, np.eye(3)[chain.units.classes]
    basis = layout().basis.at(layout().read(latent, chain.table.known))
    each = np.tanh(np.c_[latent, basis])
    targets = np.tanh(np.resize(chain.table.linked_arms.targets, len(latent)))
    pairs = each[:, :, None] * np.c_[member, each, targets][:, None, :]
    return np.c_[member, pairs.reshape(len(latent), -1)]


def links(x):
    known = x.table.cells, layout().terms, x.table.linked_arms
    return *known, x.derived.precisions, x.parameters.term_coefficients, x.units


MOVES = {
    "classes and cells": lambda x, rng: draw_units(
        stream_of(rng), x.table.cells, x.table.groups, x.derived, x.work, *x.units[:3]
    ),
    "linked cells": lambda x, rng: draw_linked_cells(stream_of(rng), *links(x)),
    "many tries": lambda x, rng: try_many(stream_of(rng), 0.0, *links(x)),
    "jumps": Chain.jump,
}


def with_random_targets(chain, rng):
    """Draw the arms' likelihood forwards: each target is its mean, and a standard normal."""
    cells, terms, gaps = chain.table.cells, padded_zeros(3), rng.normal(size=layout().width)
    terms[:3] = 1.0, -0.5, 0.8
    rows, columns = cells.row[cells.linked], cells.column[cells.linked]
    moved = np.bincount(rows, gaps[columns] * chain.units.latent[rows, columns], chain.table.n)
    targets = chain.units.basis @ terms + moved + rng.normal(size=chain.table.n)
    chain.table.linked_arms = Arms(targets, terms, gaps)


@pytest.mark.parametrize("has_assignment", [False, True])
@pytest.mark.parametrize("move", MOVES)
def test_each_move_of_the_rows_keeps_their_distribution(move, has_assignment):
    rng = np.random.default_rng(4)
    drawn = prior_draws()[1]
    overlapping = drawn._replace(  # or rows would seldom change class, and a wrong chance not show
        regressions=0.7 * drawn.common_regression + 0.3 * drawn.regressions,
        residual_variances=drawn.residual_variances * [[0.6], [1.0], [1.6]],
    )
    chain = Toy(30_000).chain(overlapping, rng)
    if has_assignment:
        with_random_targets(chain, rng)
    chain.run(rng, blocks=0)
    before, latent = features(chain), chain.units.latent.copy()
    for _ in range(5):
        MOVES[move](chain, rng)
    assert (chain.units.latent != latent).any(axis=1).mean() > 0.4
    assert_mean(features(chain) - before, 0.0)
    np.testing.assert_allclose(chain.units.residuals, copy_of(chain).units.residuals, atol=1e-9)


def test_rows_forget_a_cold_start():
    rng = np.random.default_rng(5)
    truth = Toy(30_000).chain(prior_draws()[2], rng)
    drawn = settled(truth.table, truth.prior, truth.parameters, rng)
    assert_mean(features(drawn) - features(truth), 0.0)


def weighted_draws(table, parameters, i, rng, size=40_000):
    """Likelihood weighting: draw row i's latent cells forwards, and weigh by what was seen."""
    chances = np.exp(table.log_priors(parameters)[i])
    classes = rng.choice(3, size, p=chances / chances.sum())
    weights, offsets = np.full(size, chances.sum()), table.design[[i]] @ parameters.common_means
    latent, known = np.zeros((size, layout().width)), np.tile(table.known[i], (size, 1))
    for j, (low, high) in enumerate(zip(table.low[i], table.high[i], strict=True)):
        own = parameters.regressions[:, j == COLUMNS][classes]
        mean = offsets[0, j] + own[:, 0] + (own[:, 1:] * (latent - offsets)[:, :j]).sum(axis=1)
        if j == layout().width - 1:
            mean += layout().basis.at(layout().read(latent, known)) @ parameters.term_coefficients
        sd = np.sqrt(parameters.residual_variances[classes, j])
        latent[:, j] = drawn = low if low == high else rng.normal(mean, sd)
        weights *= stats.norm.pdf(low, mean, sd) if low == high else (low < drawn) & (drawn < high)
    return weights / (1.0 if table.is_latent[i, 0] else 2.0 if table.low[i, 0] < 0.5 else 4.0)


def test_log_likelihood_against_forward_simulation():
    rng, parameters = np.random.default_rng(6), prior_draws()[3]
    chain = Toy(10).chain(parameters, rng)
    ours = np.exp(
        [log_likelihoods(chain.table, chain.prior, parameters, rng, 50) for _ in range(99)]
    )
    theirs = np.array([weighted_draws(chain.table, parameters, i, rng) for i in range(10)]).T
    errors = np.hypot(stats.sem(ours), stats.sem(theirs))
    has_linked_cells = chain.table.cells.runs[:, -1] > chain.table.cells.runs[:, -2]
    assert (has_linked_cells & chain.table.gaps[:, 0] & ~chain.table.is_latent[:, -1]).sum() > 1
    assert np.median(errors / ours.mean(axis=0)) < 0.05
    assert_small(ours.mean(axis=0) - theirs.mean(axis=0), errors)


@pytest.mark.parametrize(
    "ends",
    [(-np.inf, np.inf), (-0.2, np.inf), (0.1, 2.5), (-0.4, 0.7), (1, 1.2), (2, 3), (-np.inf, -9)],
)
def test_truncated_normal(ends):
    rng = np.random.default_rng(7)
    draws = [truncated_normal(rng, *ends) for _ in range(10_000)]
    assert stats.kstest(draws, stats.truncnorm(*ends).cdf).pvalue > FALSE_ALARM
