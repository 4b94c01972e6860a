"""From the options of a match to its sets and weights."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from lcgl.causal.adjustment import Adjustment, rescaled, target_of
from lcgl.causal.greedy import Rules, greedy_pairs
from lcgl.causal.options import Matching
from lcgl.causal.propensity import Score, retained
from lcgl.causal.survey import relative_weights
from lcgl.data.columns import Column
from lcgl.data.encoding import require_names
from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools, Floats, Ints

MAX_SEARCHED = 5_000_000_000


def columns_in_use(options: Matching, columns: Sequence[Column]) -> list[str]:
    """The covariates that the match looks at, checked."""
    by_name = {column.name: column for column in columns}
    near = list(by_name) if options.mahalanobis is True else options.mahalanobis or ()
    names = list(dict.fromkeys([*options.exact, *options.calipers, *near]))
    require_names(by_name, names, "The covariate to match on")
    for name in options.calipers:
        if by_name[name].categorical:
            raise DataError(
                f"Column {name!r} is categorical, so it has no caliper. List it in exact, or "
                "declare it continuous."
            )
    return names


def match_units(
    options: Matching,
    score: Score,
    treated: Bools,
    columns: Sequence[Column],
    values: Floats,
    survey: Floats,
    rng: Generator,
) -> Adjustment:
    """`values` holds the `columns`, complete wherever the options use them."""
    rules = _rules(options, score, treated, columns, values)
    # Wherever a rule is silent, position in this list decides, and never that in the file.
    listed = np.arange(len(treated)) if options.order == "data" else rng.permutation(len(treated))
    listed = listed[retained(score.probability, treated, options.discard)[listed]]
    focal = ~treated if options.estimand == "ATC" else treated
    first, second = _pairs(options, rules, listed, focal, rng)
    if options.method == "full":
        units, sets = _stars(first, second)
    else:
        centres, among = np.unique(first, return_inverse=True)
        units, sets = np.append(centres, second), np.append(np.arange(len(centres)), among)
    # A unit of the target stands for itself, and each arm for the target's units in the other.
    own = (survey * target_of(treated, options.estimand))[units]
    sides = 2 * sets + treated[units]
    across = np.bincount(sides, own)[sides ^ 1] / np.bincount(sides)[sides]
    carried = own + across * relative_weights(survey, treated, rules)[units]
    weights = np.bincount(units, carried, minlength=len(treated)).astype(float)
    order = np.lexsort((units, ~treated[units], sets))
    return Adjustment(
        weights=rescaled(weights, treated),
        units=units[order],
        sets=sets[order],
        shares=(carried / weights[units])[order],
        matched=True,
        caliper_width=None if options.caliper is None else rules.caliper,
    )


def _pairs(
    options: Matching, rules: Rules, listed: Ints, focal: Bools, rng: Generator
) -> tuple[Ints, Ints]:
    seekers, pool = listed[focal[listed]], listed[~focal[listed]]
    if options.method != "nearest":
        from lcgl.causal.optimal import full_pairs, optimal_pairs

        if options.method == "full":
            return full_pairs(rules, seekers, pool)
        return optimal_pairs(rules, seekers, pool, min(options.ratio, max(len(pool), 1)))
    if options.mahalanobis:
        sizes = (np.bincount(rules.strata[u], minlength=len(rules.strata)) for u in (seekers, pool))
        if options.ratio * np.dot(*sizes) > MAX_SEARCHED:
            raise DataError(
                f"Mahalanobis matching would compare more than {MAX_SEARCHED:,} pairs, the limit. "
                "Match on the score, or add exact strata."
            )
    if options.order == "random":
        seekers = rng.permutation(seekers)
    elif options.order != "data":
        descending = (options.order == "largest") != (options.estimand == "ATC")
        keys = -rules.score[seekers] if descending else rules.score[seekers]
        seekers = seekers[np.argsort(keys, kind="stable")]
    partners = greedy_pairs(rules, seekers, pool, listed, options.ratio, options.replace)
    first, second = seekers[np.nonzero(partners >= 0)[0]], partners[partners >= 0]
    if options.replace and options.order != "data":
        second = _take_turns(rules, second, pool)
    return first, second


def _take_turns(rules: Rules, second: Ints, pool: Ints) -> Ints:
    """Share the uses of a partner evenly among the pool's units that are the same to the rules."""
    keys = [rules.strata, *rules.limited.T, *rules.points.T]
    if not rules.points.shape[1] or np.isfinite(rules.caliper):
        keys.append(rules.score)
    pool = pool[np.lexsort([key[pool] for key in keys])]
    is_first = np.append(True, np.any([np.diff(key[pool]) != 0 for key in keys], axis=0))
    starts, tie = np.flatnonzero(is_first), np.empty(len(rules.score), dtype=np.int64)
    tie[pool] = np.cumsum(is_first)[: len(pool)] - 1
    # A seeker's uses of one tie are consecutive, and so go to different units.
    order = np.argsort(tie[second], kind="stable")
    used = tie[second[order]]
    turns = (np.arange(len(used)) - np.searchsorted(used, used)) % np.diff([*starts, len(pool)])[
        used
    ]
    shared = np.empty_like(second)
    shared[order] = pool[starts[used] + turns]
    return shared


def _stars(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Name each star by its centre: the unit with several partners, or else the first."""
    degrees = np.bincount(np.append(first, second))
    centres = np.where(degrees[second] > 1, second, first)
    units, where = np.unique(np.append(first, second), return_index=True)
    return units, np.unique(np.tile(centres, 2)[where], return_inverse=True)[1]


def _rules(
    options: Matching, score: Score, treated: Bools, columns: Sequence[Column], values: Floats
) -> Rules:
    line = np.array(score.logit if options.scale == "logit" else score.probability, dtype=float)
    if not np.isfinite(line).all():
        raise DataError(
            "A score at or beyond 0 or 1 has no logit. Match with scale='probability', or leave "
            "those units out."
        )
    place = {column.name: j for j, column in enumerate(columns)}
    strata = np.zeros(len(line), dtype=np.int64)
    for name in options.exact:
        distinct, codes = np.unique(values[:, place[name]], return_inverse=True)
        strata = np.unique(strata * len(distinct) + codes, return_inverse=True)[1]
    near = list(place) if options.mahalanobis is True else options.mahalanobis or ()
    # A little slack, or 0.4 - 0.1 would not be within 0.3.
    widths = np.array([*options.calipers.values()], dtype=float) * (1 + 1e-12)
    return Rules(
        score=line,
        caliper=np.inf if options.caliper is None else float(options.caliper * line.std(ddof=1)),
        strata=strata,
        limited=_apart_if_empty(values[:, [place[x] for x in options.calipers]], widths),
        widths=widths,
        points=_whitened([(columns[place[x]], values[:, place[x]]) for x in near], treated),
    )


def _apart_if_empty(cells: Floats, widths: Floats) -> Floats:
    """A cell that does not apply is within the caliper of its like alone."""
    beyond = np.nanmax(cells, axis=0, initial=0.0) + 2 * widths
    return np.ascontiguousarray(np.where(np.isnan(cells), beyond, cells))


def _whitened(covariates: Sequence[tuple[Column, Floats]], treated: Bools) -> Floats:
    """Points whose Euclidean distance is Mahalanobis's, under the pooled within-arm covariance."""
    blocks = [
        cells[:, None] == np.arange(1, len(column.levels))
        if column.categorical
        else np.nan_to_num(cells[:, None])
        for column, cells in covariates
    ]
    blocks += [np.isnan(cells[:, None]) for _, cells in covariates]  # where they do not apply
    points = np.hstack([np.empty((len(treated), 0)), *blocks])
    points = points[:, np.ptp(points, axis=0) > 0]
    if not points.shape[1]:
        return points
    points = (points - points.mean(axis=0)) / points.std(axis=0)
    arm_means = np.array([points[~treated].mean(axis=0), points[treated].mean(axis=0)])
    within = points - arm_means[treated.astype(int)]
    variances, axes = np.linalg.eigh(within.T @ within / max(len(points) - 2, 1))
    real = variances > 1e-10
    # einsum rounds equal rows alike, which keeps the tie rule.
    whitened = np.einsum("ij,jk->ik", points, axes[:, real] / np.sqrt(variances[real]))
    return np.ascontiguousarray(whitened)
