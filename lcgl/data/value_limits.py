"""The limits that imputations of a column keep to when the user declares no bounds.

The observed values suggest limits, but they are a selection: whoever lacks a weight may be taller
than everyone who has one. So a limit is checked against what the rest of each row predicts for the
gaps, and one that the predictions pass stands only on strong evidence.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.linear import LinearPredictor, features, thinned
from lcgl.data.notes import Notes

# A normal sample's outer 1% spans about 0.9 standard deviations; a bounded one's, far less.
_HARD_EDGE = 0.25
_MOST_SCALE_POINTS = 12
_SHARE = re.compile(r"%|pct|perc|share|prop|prob|frac", re.IGNORECASE)
_ROWS_A_COEFFICIENT = 5
_ROWS_PREDICTED = 20_000
_MOST_HELD_BY_A_GUESS = 0.02


@dataclass(frozen=True)
class _Limit:
    """A `firm` limit holds even where the gaps are predicted beyond it."""

    value: float
    reason: str
    firm: bool
    doubtful: bool = True


def limits_of(column: Column, observed: np.ndarray) -> tuple[float, float]:
    """The declared bounds of a continuous column, or else its inferred limits."""
    low, high = (
        column.bounds
        or column.limits
        or (each[0].value for each in _both_ends(column.name, observed))
    )
    if column.whole:
        low, high = np.ceil(low), np.floor(high)
    if column.transform is not None and column.bounds is None:
        # Undoing a transform turns a mild outlier into a wild one.
        high = min(high, 2 * observed.max() - np.median(observed) // 1)
    return float(low), float(high)


def _both_ends(name: str, observed: np.ndarray) -> list[list[_Limit]]:
    """The limits that the values suggest, below and above, the tightest first."""
    ordered = np.sort(observed)
    counts = np.diff(np.flatnonzero(np.diff(ordered, prepend=-np.inf, append=np.inf)))
    return [_candidates(name, side * ordered[::side], counts[::side], side) for side in (-1, 1)]


def _candidates(name: str, ordered: np.ndarray, counts: np.ndarray, side: int) -> list[_Limit]:
    """The values are turned so that the end in question is the highest."""
    end, depth = ordered[-1], min(max(len(ordered) // 100, 4), len(ordered) - 1)
    near = _HARD_EDGE * ordered.std()
    is_crowded = end - ordered[-1 - depth] <= near
    found = []
    if is_crowded and counts[-1] >= max(5, 2 * counts[-4:-1].max(initial=0) * (end != 0)):
        found.append(_Limit(side * end, "where its values pile up", firm=True, doubtful=False))
    elif len(counts) <= min(_MOST_SCALE_POINTS, len(ordered) // 3):
        found.append(_Limit(side * end, "the end of its short scale", True))
    elif is_crowded:
        found.append(_Limit(side * end, "where its observed values stop", False))
    if end <= 0:
        # Short of zero, since a logarithm may yet be taken of a positive column.
        found.append(_Limit(side * end / 2, "halfway from its observed values to zero", False))
        return [*found, _Limit(side * end / 100, "which keeps its sign", True, doubtful=False)]
    if side > 0 and ordered[0] >= 0 and (end <= 1 or 75 < end <= 100):
        top = 1.0 if end <= 1 else 100.0
        is_share = bool(_SHARE.search(name)) or (is_crowded and top - end <= near)
        found.append(_Limit(top, "the most that a share can be", is_share))
    return [*found, _Limit(side * np.inf, "", True)]


def with_limits(
    columns: Sequence[Column], values: np.ndarray, gaps: np.ndarray, notes: Notes
) -> tuple[Column, ...]:
    """Infer the limits of each continuous column that has gaps and no declared bounds."""
    wanted = [
        j
        for j, column in enumerate(columns)
        if not (column.categorical or column.bounds or column.bins) and gaps[:, j].any()
    ]
    limited, rows = list(columns), thinned(np.arange(len(values)), _ROWS_PREDICTED)
    if wanted:
        predictor = LinearPredictor(*features(columns, values[rows]))
    for j in wanted:
        cells, sample = values[:, j], values[rows, j]
        seen, predicted = ~np.isnan(sample), np.full(len(rows), np.nan)
        if seen.sum() >= _ROWS_A_COEFFICIENT * predictor.width:
            predicted = predictor.predict(sample, without=[j])
        ends = _both_ends(columns[j].name, cells[~np.isnan(cells)])
        low, high = (
            _supported(columns[j], end, side, predicted[seen], predicted[gaps[rows, j]], notes)
            for side, end in zip((-1, 1), ends, strict=True)
        )
        limited[j] = replace(columns[j], limits=(low, high))
    return tuple(limited)


def _supported(
    column: Column,
    candidates: list[_Limit],
    side: int,
    fitted: np.ndarray,
    at_gaps: np.ndarray,
    notes: Notes,
) -> float:
    def is_passed(limit: _Limit) -> bool:
        beyond = side * (at_gaps - limit.value) > 0
        usual = np.sum(side * (fitted - limit.value) > 0) / max(len(fitted), 1)
        return bool(beyond.sum() >= 3 and beyond.mean() > 0.005 + 5 * usual)

    name, where = column.name, "above" if side > 0 else "below"
    limit = next(each for each in candidates if each.firm or not is_passed(each))
    start = f"The other columns put some of the gaps of {name!r} {where}"
    if is_passed(limit):
        (notes.warn if limit.doubtful else notes.append)(
            f"{start} {limit.value:g}, {limit.reason}, and imputations are held there. Confirm "
            f"that limit with bounds=, or lift it with bounds={{{name!r}: (None, None)}}."
        )
    elif abs(limit.value - candidates[0].value) >= (1 if column.whole else 1e-300):
        notes.append(
            f"{start} {candidates[0].value:g}, so that is not taken for a limit. If it is one, "
            "declare it with bounds=."
        )
    return float(limit.value)


def held_at_limits(
    columns: Sequence[Column], values: np.ndarray, gaps: np.ndarray, tables: Iterable[np.ndarray]
) -> Iterator[tuple[str, bool]]:
    """Yield a sentence for each inferred limit that binds, and whether it is worth a warning."""
    ends = []
    for j, column in enumerate(columns):
        if gaps[:, j].any() and not (column.categorical or column.bounds or column.bins):
            observed = values[~np.isnan(values[:, j]), j]
            # Imputations take an observed extreme now and then, with no limit at work.
            ends += [
                (j, end, np.mean(observed == end))
                for end in limits_of(column, observed)
                if np.isfinite(end) and np.sum(observed == end) < 2
            ]
    if not ends:
        return
    shares = [[np.mean(each[gaps[:, j], j] == end) for j, end, _ in ends] for each in tables]
    for (j, end, usual), share in zip(ends, np.mean(shares, axis=0), strict=True):
        if share > 5 * usual:
            name, size = columns[j].name, "Under 1%" if share < 0.01 else f"{share:.0%}"
            yield (
                f"{size} of the imputations of {name!r} are held at {end:g}, a limit inferred from "
                "its observed values. Declare its true limits with bounds=.",
                bool(not usual and share > _MOST_HELD_BY_A_GUESS and share * gaps[:, j].sum() >= 2),
            )
