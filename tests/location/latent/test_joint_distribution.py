"""Geweke's (2004) test: sweeps that alternate with new data leave the PyMC model's prior intact."""

import numpy as np

from tests.location.latent.toy import Toy, prior_draws
from tests.monte_carlo import assert_chains_agree


def features(parameters):
    """Bounded functions of each parameter, their squares, and each variable's means of both."""
    departures = parameters.regressions - parameters.common_regression
    each = [np.tanh(np.ravel(values)) for values in (*parameters, departures)]
    return np.concatenate([[x.mean(), (x**2).mean(), *x, *x**2] for x in each])


def test_sweeps_and_new_data_keep_the_prior():
    toy, rng, parameters, visited = Toy(8), np.random.default_rng(0), prior_draws()[0], []
    for _ in range(5000):
        chain = toy.chain(parameters, rng)
        chain.run(rng, 3)
        parameters = chain.parameters
        visited.append(features(parameters))
    assert len(chain.table.sparse_columns) and len(chain.table.jumps.rows)
    assert_chains_agree([visited], [[features(each) for each in prior_draws()]])
