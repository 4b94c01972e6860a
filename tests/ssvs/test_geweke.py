"""Geweke's test of the joint distribution, with independent replicates.

Parameters from the prior, and data given them, are a draw from the joint distribution. A
correct sampler leaves that distribution unchanged, so no statistic may move on average.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from lcgl.ssvs.kernels import sweep
from lcgl.ssvs.kernels.arrays import FREE
from tests.ssvs.tables import declare, mixed_table

REPLICATES, SWEEPS, ROWS = 2500, 15, 8


def tight_structure(kind, **options):
    """A few rows, and priors tight enough to draw sensible tables from."""
    structure = declare(mixed_table(kind, 60), slab_scale=0.5, **options).sampler.structure
    values = np.full((ROWS, len(structure.columns)), np.nan)
    values[:, -1] = 0.0
    prior = structure.prior._replace(location_scale=0.8, variance_shape=3.0, variance_scale=1.0)
    return replace(structure, values=values, prior=prior)


def simulate(state, rng):
    """Overwrite the state with a draw of the parameters and of a table, and then make gaps."""
    nodes, prior, parameters, rows = state
    size, continuous = len(nodes.node_of), nodes.bin_counts == 0
    if prior.rate_in:
        parameters.inclusion_rate[0] = rate = rng.beta(prior.rate_in, prior.rate_out)
        parameters.log_odds[-1, np.isfinite(parameters.log_odds[-1])] = special.logit(rate)
    parameters.included[:] = rng.logistic(size=parameters.included.shape) < parameters.log_odds
    spreads = prior.slab_scale / np.abs(rng.standard_normal(parameters.included.shape))
    spreads[:, 0] = prior.location_scale
    spreads = np.tril(spreads * parameters.included, -1)[np.ix_(nodes.node_of, nodes.node_of)]
    parameters.coefficients[:] = spreads * rng.standard_normal((size, size))
    precisions = rng.gamma(prior.variance_shape, 1 / prior.variance_scale, size)
    parameters.precisions[1:] = np.where(continuous, precisions, 1.0)[1:]
    for column in np.flatnonzero(~continuous):
        cuts = rng.normal(0, prior.location_scale, nodes.bin_counts[column] - 1)
        parameters.thresholds[column, 1 : len(cuts) + 1] = np.sort(cuts)

    noise = rng.standard_normal((size, ROWS)) / np.sqrt(parameters.precisions[:, None])
    for column in range(1, size - 1):
        rows.latent[column] = parameters.coefficients[column] @ rows.latent + noise[column]
    rows.missing[1:-1] = True
    sweep.run(state, sweep.DECODE, 0, rng)
    rows.missing[1:-1] = rng.random(rows.missing[1:-1].shape) < 0.4
    rows.missing[-1, 0] = True
    rows.design[-1] = parameters.coefficients[-1] @ rows.design + noise[-1]
    if not continuous[-1]:
        levels = np.searchsorted(parameters.thresholds[-1, 1:], rows.design[-1])
        rows.levels[-1] = np.where(rows.missing[-1], FREE, levels)


def statistics(state):
    """Bounded functions, since the slabs have no moments."""
    parameters, rows = state.parameters, state.rows
    fitted = parameters.coefficients @ rows.latent
    residuals = (rows.latent - fitted)[1:-1] * np.sqrt(parameters.precisions[1:-1, None])
    linear = parameters.coefficients[-1] @ rows.design
    answered = ~rows.missing[-1]
    if state.nodes.bin_counts[-1]:
        misfit = (parameters.thresholds[-1, np.maximum(rows.levels[-1], 1)] - linear)[answered]
    else:
        misfit = (rows.design[-1] - linear)[answered] * np.sqrt(parameters.precisions[-1])
    numbers = np.concatenate(
        [
            parameters.coefficients.ravel(),
            np.log(parameters.precisions),
            parameters.thresholds.ravel(),
            parameters.inclusion_rate,
        ]
    )
    by_row = np.tanh(np.vstack([residuals, linear]))
    return np.concatenate(
        [
            np.tanh(numbers),
            np.tanh(numbers) ** 2,
            parameters.included.ravel(),
            parameters.included.sum(axis=1),
            by_row.mean(axis=1),
            (by_row @ by_row.T)[np.tril_indices(len(by_row))],
            rows.levels.mean(axis=1),
            [np.tanh(misfit).mean(), (np.tanh(misfit) ** 2).mean()],
        ]
    )


@pytest.mark.parametrize(
    ("kind", "groups", "options"),
    [
        ("continuous", 1, {"always": "sex", "prior_inclusion": 0.7, "order": ["grade", "weight"]}),
        ("binary", 2, {"beta_binomial": (3, 1), "prior_edge": 0.4}),
        ("ordinal", 1, {"levels": 1, "prior_inclusion": 0.7, "order": ["region"]}),
    ],
)
def test_the_sweep_leaves_the_joint_distribution_alone(kind, groups, options):
    rng = np.random.default_rng(0)
    state, before, after = tight_structure(kind, **options).state(), [], []
    for _ in range(REPLICATES):
        simulate(state, rng)
        before.append(statistics(state))
        sweep.run(state, sweep.EVERY_BLOCK, SWEEPS, rng, groups)
        after.append(statistics(state))

    varies = np.ptp(before, axis=0) > 0
    before, after = np.array(before)[:, varies], np.array(after)[:, varies]
    changes = after - before
    assert (changes.std(axis=0) > 0.1 * before.std(axis=0)).mean() > 0.95  # it does move
    z = changes.mean(axis=0) / (changes.std(axis=0) + 1e-12) * np.sqrt(REPLICATES)
    assert np.abs(z).max() < stats.norm.isf(0.001 / (2 * len(z)))
