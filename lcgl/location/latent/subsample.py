"""The rows of a large table on which the chains run, and the way from their draws to every row."""

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.chain import UNITS, Chain
from lcgl.location.latent.kernels.arrays import Parameters, Prior
from lcgl.location.latent.table import Table
from lcgl.numerics.compiled import Floats, Ints

SUBSAMPLE = 10_000
SETTLING_SWEEPS, WHOLE_SWEEPS = 8, 12
_SMALLER_ARM = 0.25  # of the subsample, if it has that many
_ROWS_FOR_A_CLUSTER = 20


def chosen_rows(size: int | None, arms: Ints, last: Floats, clusters: Ints | None) -> Ints | None:
    """About `size` rows, or None if the table has at most twice as many.

    The model is conditional on the arm, so a small arm may be oversampled. Within an arm every row
    has the same chance, and the sample is spread evenly over the values of the `last` column. Of
    many small clusters only some take part, so that each shows its own level.
    """
    if size is None or len(arms) <= 2 * size:
        return None
    rng = np.random.default_rng(0)
    pool = (
        np.arange(len(arms)) if clusters is None else _of_some_clusters(size, arms, clusters, rng)
    )
    counts = np.bincount(arms[pool], minlength=2)
    fewest = int(counts.min())
    smaller = min(fewest, round(size * max(fewest / len(pool), _SMALLER_ARM)))
    rows = []
    for arm in np.flatnonzero(counts):
        own = rng.permutation(pool[arms[pool] == arm])
        own = own[np.argsort(last[own], kind="stable")]
        count = min(smaller if arm == counts.argmin() else size - smaller, len(own))
        rows.append(own[((np.arange(count) + rng.random()) * len(own) / count).astype(int)])
    return np.sort(np.concatenate(rows))


def _of_some_clusters(size: int, arms: Ints, clusters: Ints, rng: Generator) -> Ints:
    """The rows of clusters drawn at random, with enough rows of each arm among them."""
    order = rng.permutation(clusters.max() + 1)
    count = size // _ROWS_FOR_A_CLUSTER
    for members, wanted in ((clusters, size), *((clusters[arms == a], size / 40) for a in (0, 1))):
        totals = np.bincount(members, minlength=len(order))[order].cumsum()
        count = max(count, int(np.searchsorted(totals, min(wanted, totals[-1]))) + 1)
    return np.flatnonzero(np.isin(clusters, order[:count]))


def renumbered(clusters: Ints, seen: Ints) -> Ints:
    """Codes in which the clusters that the subsample has `seen`, a sorted array, come first."""
    before = np.searchsorted(seen, clusters)
    return np.where(np.isin(clusters, seen), before, len(seen) + clusters - before)


def carried_on(
    whole: Table, prior: Prior, parameters: Parameters, rng: Generator, *, learns: bool
) -> Chain:
    """Go on from a subsample's draw, with every row.

    The rows, and the clusters that the subsample lacked, first settle under the draw. If the chain
    `learns`, whole sweeps then bring the parameters towards the posterior of all the rows.
    """
    unseen = int(whole.effect_starts[-1]) - len(parameters.common_means)
    effects = np.pad(parameters.common_means, ((0, unseen), (0, 0)))
    start = parameters._replace(common_means=effects), np.zeros(whole.n, int), whole.plain_latent()
    chain = Chain(whole, prior, *start)
    for _ in range(SETTLING_SWEEPS + WHOLE_SWEEPS * (not learns)):
        chain.run(rng, 1, UNITS)
        if unseen:
            chain.draw_last_clusters(rng, unseen)
    chain.run(rng, WHOLE_SWEEPS * learns)
    return chain
