"""Predictors that selection cannot weigh: constant, duplicated, collinear or separating."""

from collections.abc import Sequence

import numpy as np

from lcgl.core.compiled import Floats
from lcgl.data.columns import Column
from lcgl.data.notes import Notes, counted, listed
from lcgl.errors import DataError
from lcgl.ssvs.problem import raw_design

_EXACT = 1e-10  # unexplained share of variance
_CONVINCING_ROWS = 20  # in fewer shared rows, two columns with gaps may agree by chance


def screen(columns: Sequence[Column], values: Floats, notes: Notes) -> None:
    """Refuse or warn of each fault, by name. The last column is the response."""
    for column, cells in zip(columns[:-1], values.T, strict=False):
        if np.nanmin(cells) == np.nanmax(cells):
            raise DataError(
                f"The predictor {column.name!r} is constant: it has the same value in every row "
                "where it is observed. Leave it out of predictors=."
            )
    _refuse_duplicates(columns, values)
    _warn_of_collinearity(columns[:-1], values[:, :-1], notes)
    if columns[-1].categorical:
        for column, cells in zip(columns[:-1], values.T, strict=False):
            if fault := _separation(column, cells, values[:, -1]):
                notes.warn(
                    f"The predictor {column.name!r} separates the response {columns[-1].name!r}: "
                    f"{fault}. Only the prior keeps its coefficient finite, so report the median "
                    "and not the mean. If it is derived from the response, leave it out."
                )


def _refuse_duplicates(columns: Sequence[Column], values: Floats) -> None:
    seen = ~np.isnan(values)
    standard = np.nan_to_num((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))
    shared = seen.T @ seen.astype(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        sums = standard.T @ seen  # of the row's column, where the other is observed too
        squares = (standard**2).T @ seen - sums**2 / shared
        products = standard.T @ standard - sums * sums.T / shared
        both_vary = np.minimum(squares, squares.T) > _EXACT * shared
        same = both_vary & (products**2 > (1.0 - _EXACT) * squares * squares.T)
    counts = np.diag(shared)
    convincing = (shared >= _CONVINCING_ROWS) | (shared == np.maximum.outer(counts, counts))
    factors = [k for k, column in enumerate(columns) if len(column.levels) > 2]
    for later in factors:
        for earlier in factors[: factors.index(later)]:
            if len(columns[earlier].levels) == len(columns[later].levels):
                same[later, earlier] |= _relabels(values[:, [earlier, later]])
    if columns[-1].categorical:
        same[-1] = False  # a copy of a categorical response is reported as separating it
    for later, earlier in np.argwhere(np.tril(same & convincing, -1)):
        one, other = columns[earlier].name, columns[later].name
        role = "the response " if later == len(columns) - 1 else ""
        raise DataError(
            f"The predictor {one!r} duplicates {role}{other!r}: each determines the other in all "
            f"{counted(int(shared[later, earlier]), 'row')} that have both. "
            f"Leave {'it' if role else 'one of them'} out of predictors=."
        )


def _relabels(pair: Floats) -> bool:
    """Whether two columns of level codes pair off one to one."""
    both = pair[~np.isnan(pair).any(axis=1)].astype(np.intp)
    if not len(both):
        return False
    table = np.zeros(both.max(axis=0) + 1, dtype=bool)
    table[both[:, 0], both[:, 1]] = True
    return bool(table.sum() > 2 and table.sum(axis=0).max() == table.sum(axis=1).max() == 1)


def _warn_of_collinearity(columns: Sequence[Column], values: Floats, notes: Notes) -> None:
    """Name the first term that is an exact linear function of others, in the complete rows."""
    complete = values[~np.isnan(values).any(axis=1)]
    blocks = list(map(raw_design, columns, complete.T))
    owners = np.repeat([column.name for column in columns], [each.shape[1] for each in blocks])
    design = np.hstack(blocks)
    if len(design) < design.shape[1] + _CONVINCING_ROWS:
        return
    varies = np.ptp(design, axis=0) > 0
    design, owners = design[:, varies], owners[varies]
    root = np.linalg.qr((design - design.mean(axis=0)) / design.std(axis=0), mode="r")
    for term in np.flatnonzero(np.diag(root) ** 2 < _EXACT * len(design))[:1]:
        weights = np.linalg.solve(root[:term, :term], root[:term, term])
        others = dict.fromkeys(owners[:term][np.abs(weights) > 1e-6])
        others.pop(owners[term], None)
        if others:
            notes.warn(
                f"The predictor {str(owners[term])!r} is collinear with {listed(others)} in all "
                f"{counted(len(design), 'complete row')}. The data cannot tell them apart, so "
                "they share their inclusion probability. Consider leaving one out."
            )


def _separation(column: Column, cells: Floats, response: Floats) -> str:
    """Say how this predictor alone sends a probit's maximum likelihood to infinity, if it does."""
    both = ~np.isnan(cells) & ~np.isnan(response)
    cells, response = cells[both], response[both]
    if not len(cells) or np.ptp(response) == 0 or np.ptp(cells) == 0:
        return ""
    for sign in (1.0, -1.0):
        ranked = response[np.lexsort((response, sign * cells))]
        if column.kind != "nominal" and (np.diff(ranked) >= 0).all():
            return "where both are observed, it puts the responses in perfect order"
    if column.kind in ("binary", "nominal"):
        pure = [
            column.levels[int(code)]
            for code in np.unique(cells)
            for end in (response.min(), response.max())
            if (response[cells == code] == end).all()
        ]
        if pure:
            return f"every row at {listed(pure)} has the same response"
    return ""
