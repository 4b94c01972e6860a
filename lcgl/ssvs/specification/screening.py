"""Predictors that selection cannot weigh: constant, duplicated, collinear or separating."""

from collections.abc import Sequence

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.notes import Notes, counted, listed
from lcgl.data.validation.redundancy import Relation, relations, width
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats


def screen(columns: Sequence[Column], values: Floats, notes: Notes) -> None:
    """Refuse or warn of each fault, by name. The last column is the response."""
    for column, cells in zip(columns[:-1], values.T, strict=False):
        if np.nanmin(cells) == np.nanmax(cells):
            raise DataError(
                f"The predictor {column.name!r} is constant: it has the same value in every row "
                "where it is observed. Leave it out of predictors=."
            )
    for relation in relations(columns, values, len(columns) - 1):
        _report(relation, columns, notes)
    if columns[-1].categorical:
        for column, cells in zip(columns[:-1], values.T, strict=False):
            if fault := _separation(column, cells, values[:, -1]):
                notes.warn(
                    f"The predictor {column.name!r} separates the response {columns[-1].name!r}: "
                    f"{fault}. Only the prior keeps its coefficient finite, so report the median "
                    "and not the mean. If it is derived from the response, leave it out."
                )


def _report(relation: Relation, columns: Sequence[Column], notes: Notes) -> None:
    target, sources = columns[relation.target], [columns[each] for each in relation.sources]
    names, rows = listed(each.name for each in sources), counted(relation.n_rows, "row")
    is_response = target is columns[-1]
    if is_response and target.categorical and len(sources) == 1:
        return  # reported as separation
    alike = len(sources) == 1 and width(sources[0]) == width(target)
    if alike and relation.exact and relation.complete:
        raise DataError(
            f"The {'response' if is_response else 'predictor'} {target.name!r} duplicates {names}: "
            f"each determines the other in all {rows} that have both. "
            f"Leave {names if is_response else 'one of them'} out of predictors=."
        )
    how = f"{'exactly' if relation.exact else 'almost exactly'} from {names} in {rows}"
    if is_response:
        notes.warn(f"The response {target.name!r} follows {how}. Leave out what defines it.")
    else:
        follows = "follows" if relation.complete else "follows in part"
        notes.warn(
            f"The predictor {target.name!r} is collinear: it {follows} {how}. They will share "
            "their inclusion probability. Consider leaving one out."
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
