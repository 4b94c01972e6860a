"""Chains as tasks of the user's cluster, with the digits that they have in one call."""

import pickle
from collections.abc import Callable
from functools import partial

import cloudpickle
import numpy as np
import xarray as xr
from numpy.random import Generator
from pymc.util import get_random_generator

from lcgl.mcmc.schedule import Seed
from lcgl.numerics.tasks import spread

type ChainRunner = Callable[[int, Generator], xr.DataTree]
"""Given a chain's number and a generator, calls `pm.sample` for that one chain."""


def spread_chains(
    run: ChainRunner, chains: int, random_seed: Seed, advance: Callable[[], None]
) -> xr.DataTree:
    # In one pickle, the steps keep their hold on the model's variables.
    packed = cloudpickle.dumps((run, get_random_generator(random_seed).bit_generator.seed_seq))
    runs = []
    for each in spread(partial(_run_chain, packed), range(chains)):
        runs.append(each)
        advance()
    groups = {name: node.to_dataset() for name, node in runs[0].children.items()}
    for name, group in groups.items():
        if "chain" in group.dims:
            joined = xr.concat([each[name].to_dataset() for each in runs], "chain")
            groups[name] = joined.assign_coords(chain=np.arange(chains))
    return xr.DataTree.from_dict(groups)


def _run_chain(packed: bytes, chain: int) -> xr.DataTree:
    """PyMC gives chain i the i-th child of its seed, so this one's earlier children are spent."""
    run, seed = pickle.loads(packed)
    seed.spawn(chain)
    return run(chain, np.random.default_rng(seed))
