"""Kernels for greedy nearest-neighbour matching. Seekers choose from a pool, in rounds."""

from typing import NamedTuple

import numpy as np

from lcgl.numerics.compiled import Bools, Floats, Ints, kernel
from lcgl.numerics.inner import in_place


class Rules(NamedTuple):
    """What decides, for every unit, which partners are allowed and how far away they are."""

    score: Floats
    caliper: float
    strata: Ints
    limited: Floats  # n x c: covariates with calipers
    widths: Floats
    points: Floats  # n x p, whitened; with p = 0 the distance is that of the score


class Ray(NamedTuple):
    """The pool in one order of score. `onward[i]` leads to the first free place from i on."""

    units: Ints
    onward: Ints
    starts: Ints  # each seeker's first place
    places: Ints  # by unit


def greedy_pairs(
    rules: Rules, seekers: Ints, pool: Ints, listed: Ints, ratio: int, replace: bool
) -> Ints:
    """Return seekers x ratio partners, -1 for none. Seekers choose in the order given.

    `listed` holds the seekers and the pool, in the order that settles ties.
    """
    partners = np.full((len(seekers), min(ratio, len(pool))), -1)
    if rules.points.shape[1]:
        pool = pool[np.argsort(rules.strata[pool], kind="stable")]
        _match_by_search(rules, seekers, pool, replace, partners)
    else:
        ranking = listed[_by_stratum_and_score(rules.strata[listed], rules.score[listed])]
        up, down = (
            _ray(order, seekers, pool, len(rules.score)) for order in (ranking, ranking[::-1])
        )
        _match_along_score(rules, seekers, up, down, replace, partners)
    return partners


def _by_stratum_and_score(strata: Ints, score: Floats) -> Ints:
    """A stable order. Without ties any sort gives it, and an unstable one is far faster."""
    if not strata.any():
        order = np.argsort(score)
        if np.diff(score[order]).all():
            return order
    return np.lexsort((score, strata))


def _ray(order: Ints, seekers: Ints, pool: Ints, n: int) -> Ray:
    in_pool = np.zeros(n, dtype=bool)
    in_pool[pool] = True
    in_pool, places = in_pool[order], np.empty(n, dtype=np.int64)
    places[order] = np.cumsum(in_pool) - in_pool
    return Ray(order[in_pool], np.arange(len(pool) + 1), places[seekers], places)


@kernel
def _match_along_score(
    rules: Rules, seekers: Ints, up: Ray, down: Ray, replace: bool, partners: Ints
) -> None:
    """Look both ways from each seeker. Path halving makes a step nearly constant in time."""
    score = rules.score
    for turn in range(partners.shape[1]):
        for i, seeker in enumerate(seekers):
            above = _first_allowed(rules, up, up.starts[i], seeker, partners[i, :turn])
            below = _first_allowed(rules, down, down.starts[i], seeker, partners[i, :turn])
            best = max(above, below)
            if above >= 0 and below >= 0:
                rise, fall = score[above] - score[seeker], score[seeker] - score[below]
                best = above if rise < fall else below
            partners[i, turn] = best
            if best >= 0 and not replace:
                up.onward[up.places[best]] += 1
                down.onward[down.places[best]] += 1


@in_place
def _first_allowed(rules: Rules, ray: Ray, place: int, seeker: int, already: Ints) -> int:
    onward = ray.onward
    while True:
        while onward[place] != place:
            onward[place] = onward[onward[place]]
            place = onward[place]
        if place == len(ray.units) or not _in_reach(rules, seeker, ray.units[place]):
            return -1
        if _is_allowed(rules, seeker, ray.units[place], already):
            return ray.units[place]
        place += 1


@kernel
def _match_by_search(
    rules: Rules, seekers: Ints, pool: Ints, replace: bool, partners: Ints
) -> None:
    """Try every unit of the seeker's stratum. The pool is sorted by stratum."""
    points, strata = rules.points, rules.strata[pool]
    taken: Bools = np.zeros(len(points), dtype=np.bool_)
    for turn in range(partners.shape[1]):
        for i, seeker in enumerate(seekers):
            best, least = -1, np.inf
            first = np.searchsorted(strata, rules.strata[seeker])
            for unit in pool[first : np.searchsorted(strata, rules.strata[seeker] + 1)]:
                if taken[unit]:
                    continue
                distance = 0.0
                for j in range(points.shape[1]):
                    distance += (points[seeker, j] - points[unit, j]) ** 2
                if (
                    distance < least
                    and _in_reach(rules, seeker, unit)
                    and _is_allowed(rules, seeker, unit, partners[i, :turn])
                ):
                    best, least = unit, distance
            partners[i, turn] = best
            if best >= 0 and not replace:
                taken[best] = True


@in_place
def _in_reach(rules: Rules, seeker: int, unit: int) -> bool:
    return (
        rules.strata[unit] == rules.strata[seeker]
        and abs(rules.score[unit] - rules.score[seeker]) <= rules.caliper
    )


@in_place
def _is_allowed(rules: Rules, seeker: int, unit: int, already: Ints) -> bool:
    for j in range(len(rules.widths)):
        if abs(rules.limited[unit, j] - rules.limited[seeker, j]) > rules.widths[j]:
            return False
    for partner in already:  # noqa: SIM110  (a kernel has no generators)
        if partner == unit:
            return False
    return True
