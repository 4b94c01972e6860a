"""Where chains start: a one-class pilot fit, and a search among partitions of its table."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from lcgl.location.chains.chain import Chain
from lcgl.location.specification.cells import fill_levels
from lcgl.location.specification.observations import Completion
from lcgl.location.specification.priors import proper_prior
from lcgl.location.specification.structure import Structure, dealt_classes
from lcgl.numerics.compiled import Floats, Ints, one_blas_thread

_PILOT_WARM_UP, _PILOT_DRAWS = 40, 20
_PILOT_RIDGE = 0.01
STARTS, START_SWEEPS = 5, 30


@dataclass(frozen=True)
class Pilot:
    """One-class estimates, which scale the proper priors, and one table that they complete."""

    means: Floats
    covariance: Floats
    completion: Completion


def one_class_pilot(structure: Structure) -> Pilot:
    """Rows filled with column means would form a class that no observed value ever corrects."""
    rng = np.random.default_rng(0)  # the prior must be a function of the data alone
    single = replace(structure, shared=1, outside=0)
    _, t, q = single.sizes
    vague = proper_prior(
        single, (1.0, 1.0), np.zeros((t, q)), _PILOT_RIDGE * np.eye(q), hierarchical=False
    )
    values = structure.data.values
    filled = np.where(np.isnan(values), rng.standard_normal(values.shape), values)
    levels = fill_levels(structure.data, structure.cells, rng)
    chain = Chain(single, vague)
    means, covariance = np.zeros((t, q)), np.zeros((q, q))
    with one_blas_thread():
        chain.set_completion(Completion(np.zeros(len(values), dtype=np.int64), levels, filled), rng)
        chain.run(rng, _PILOT_WARM_UP)
        for _ in range(_PILOT_DRAWS):
            chain.run(rng)
            root = chain.parameters.roots[0]
            means += chain.parameters.means[0] / _PILOT_DRAWS
            covariance += root @ root.T / _PILOT_DRAWS
    completion = chain.completion()._replace(classes=dealt_classes(structure))
    return Pilot(means, covariance, completion)


def search_start(chain: Chain, pilot: Completion, rng: Generator) -> None:
    """Run several short chains from distinct partitions, and leave `chain` at the best.

    The best has the highest observed-data likelihood: a single start often settles in a local mode.
    """
    best, best_score = pilot, -np.inf
    for _ in range(STARTS if chain.structure.classes > 1 else 0):
        chain.reset_parameters()
        _set_partition(chain, pilot, rng)
        chain.run(rng, START_SWEEPS, likelihood=True)
        score = chain.state.units.log_likelihood.sum()
        if score > best_score:
            best, best_score = chain.completion(), score
    chain.reset_parameters()
    chain.set_completion(best, rng)


def _set_partition(chain: Chain, pilot: Completion, rng: Generator) -> None:
    """Start from clusters, blurred with dealt rows for as long as a class is inestimable."""
    clusters = _random_clusters(chain.structure, pilot, rng)
    for blur in (0.0, 0.1, 0.3, 1.0):
        classes = np.where(rng.random(len(clusters)) < blur, pilot.classes, clusters)
        if chain.set_completion(pilot._replace(classes=classes), rng) < 0:
            return


def _random_clusters(structure: Structure, pilot: Completion, rng: Generator) -> Ints:
    """Give each row to the nearest of random centres: treated units, then distant controls."""
    treated = structure.treated
    points = pilot.values if pilot.values.shape[1] else pilot.levels[:, 1:].astype(float)
    nearest = np.zeros(len(points), dtype=np.int64)
    distance = np.full(len(points), np.inf)
    for k in range(structure.classes):
        shared = k < structure.shared
        pool = np.flatnonzero(treated if shared and treated.any() else ~treated)
        odds = np.sqrt(distance[pool]) + 1e-9 if k else np.ones(len(pool))
        offsets = points - points[rng.choice(pool, p=odds / odds.sum())]
        to_centre = np.einsum("ij,ij->i", offsets, offsets)
        closer = (to_centre < distance) & (shared | ~treated)
        nearest[closer], distance[closer] = k, to_centre[closer]
    return nearest
