"""The observed-data log likelihood of each row."""

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp

from lcgl.location.latent.chain import Chain
from lcgl.location.latent.kernels.arrays import Parameters, Prior
from lcgl.location.latent.kernels.likelihood import class_likelihoods
from lcgl.location.latent.table import Table
from lcgl.numerics.compiled import Floats
from lcgl.numerics.stream import stream_of


def log_likelihoods(
    table: Table, prior: Prior, parameters: Parameters, rng: Generator, samples: int = 4
) -> Floats:
    """Of the modelled values. `samples` for each class serve where a row has intervals or terms."""
    chain = Chain(table, prior, parameters, np.zeros(table.n, dtype=int), table.plain_latent())
    chain.run(rng, blocks=0)
    terms, coefficients = table.layout.terms, chain.parameters.term_coefficients
    logs = class_likelihoods(
        stream_of(rng), table.cells, terms, chain.derived, coefficients, chain.units, samples
    )
    logs += table.log_priors(parameters) - 0.5 * np.log(parameters.residual_variances).sum(axis=1)
    total = logsumexp(logs, axis=1)
    for j, variable in enumerate(table.layout.variables):
        if variable.shape is not None:
            exact = ~table.is_latent[:, table.layout.starts[j]]
            total[exact] -= variable.margins[0].log_slopes(table.modelled[exact, j])
    return total
