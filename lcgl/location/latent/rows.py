"""Rows' classes and latent cells under parameters that stay fixed."""

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.chain import UNITS, Chain
from lcgl.location.latent.kernels.arrays import Parameters, Prior
from lcgl.location.latent.table import Table

SETTLING_SWEEPS = 20
"""Rows are independent given the parameters, and forget their start within a few sweeps."""


def settled(table: Table, prior: Prior, parameters: Parameters, rng: Generator) -> Chain:
    chain = Chain(table, prior, parameters, np.zeros(table.n, dtype=int), table.plain_latent())
    chain.run(rng, SETTLING_SWEEPS, UNITS)
    return chain
