"""Chains as tasks of the user's cluster, with the digits that they have in one call."""

import pickle
from collections.abc import Callable
from functools import partial

import cloudpickle
import numpy as np
from numpy.random import Generator
from pymc.util import get_random_generator

from lcgl.mcmc.drawn import Drawn
from lcgl.mcmc.schedule import Seed
from lcgl.numerics.tasks import spread

type ChainRunner = Callable[[int, Generator], Drawn]
"""Given a chain's number and a generator, calls `pm.sample` for that one chain."""


def spread_chains(
    run: ChainRunner, chains: int, random_seed: Seed, advance: Callable[[], None]
) -> Drawn:
    # In one pickle, the steps keep their hold on the model's variables.
    packed = cloudpickle.dumps((run, get_random_generator(random_seed).bit_generator.seed_seq))
    runs = []
    for each in spread(partial(_run_chain, packed), range(chains)):
        runs.append(each)
        advance()
    return Drawn.side_by_side(runs)


def _run_chain(packed: bytes, chain: int) -> Drawn:
    """PyMC gives chain i the i-th child of its seed, so this one's earlier children are spent."""
    run, seed = pickle.loads(packed)
    seed.spawn(chain)
    return run(chain, np.random.default_rng(seed))
