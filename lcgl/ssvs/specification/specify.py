"""From the user's table and options to a checked structure."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lcgl.data.cells import as_list, level_key
from lcgl.data.columns import Column
from lcgl.data.encoding import Declared, Names, as_names, require_columns, stack
from lcgl.data.inference import UnusableColumn
from lcgl.data.limits import require_size
from lcgl.data.notes import Notes, counted, listed, quoted
from lcgl.errors import DataError, nearest_hint
from lcgl.numerics.compiled import Floats, Ints
from lcgl.ssvs.kernels.arrays import Prior
from lcgl.ssvs.specification.structure import width

MAX_TERMS = 500
_FEWEST_RESPONSES = 3


def read_columns(
    table: pd.DataFrame,
    response: str,
    predictors: Names,
    declared: Declared,
    positive: Any,
    notes: Notes,
) -> tuple[tuple[Column, ...], Floats]:
    """Encode the predictors and then the response."""
    require_columns(table, [response], "The response")
    others = [name for name in table.columns if name != response]
    names = as_names(others if predictors is None else predictors)
    require_size(len(table), len(names))
    require_columns(table, names, "The predictor")
    require_columns(table, declared.kinds)
    if response in names:
        raise DataError(f"The response {response!r} is also a predictor. Take it out of them.")
    encoded = []
    for name in names:
        try:
            encoded.append(declared.infer(table[name], notes))
        except UnusableColumn as error:
            _, reason, cure = error.parts
            if predictors is not None:
                cure = cure.replace("covariates=", "predictors=")
                raise DataError(f"The predictor {name!r} {reason}. {cure}") from None
            notes.warn(f"Column {name!r} {reason}, and is left out of the predictors.")
    if not encoded:
        raise DataError("There are no predictors to select from. Name some with predictors=.")
    if (terms := sum(width(column) for column, _ in encoded)) > MAX_TERMS:
        widest = max((column for column, _ in encoded), key=width)
        raise DataError(
            f"The predictors make {terms:,} coefficients ({width(widest)} for {widest.name!r}); "
            f"the limit is {MAX_TERMS}. Name fewer with predictors=, or group their levels."
        )
    encoded.append(_read_response(table[response], declared, positive, notes))
    return tuple(column for column, _ in encoded), stack([each for _, each in encoded], len(table))


def _read_response(
    cells: pd.Series, declared: Declared, positive: Any, notes: Notes
) -> tuple[Column, Floats]:
    column, values = declared.infer(cells, notes)
    name, gaps = column.name, np.isnan(values)
    if np.nanmin(values) == np.nanmax(values):
        raise DataError(f"The response {name!r} is constant, so nothing predicts it. Check it.")
    if (~gaps).sum() < _FEWEST_RESPONSES:
        raise DataError(f"The response {name!r} is observed in only 2 rows. Supply more rows.")
    if gaps.any():
        notes.warn(
            f"The response {name!r} is missing in {counted(int(gaps.sum()), 'row')}. Such rows "
            "are kept, and inform only the model of the predictors."
        )
    if column.kind == "nominal":
        if name in declared.kinds or any(isinstance(level_key(x), str) for x in column.levels):
            raise DataError(
                f"The response {name!r} has the unordered levels {listed(column.levels)}. Give "
                f"their order as ordinal={{{name!r}: [lowest, ..., highest]}}, or recode it as "
                "two levels."
            )
        column = replace(column, kind="ordinal")
        notes.warn(
            f"The response {name!r} takes only the values {listed(column.levels)}, and is "
            "modelled as ordinal. List it in ordinal= to confirm that, or in continuous=."
        )
    if positive is None:
        if column.kind == "binary" and column.levels != (0, 1):
            notes.append(
                f"{name} = {quoted(column.levels[1])} counts as 1; positive= changes that."
            )
        return column, values
    keys = [level_key(level) for level in column.levels]
    if column.kind != "binary":
        raise DataError(f"positive= is for a binary response, and {name!r} is {column.kind}.")
    if level_key(positive) not in keys:
        raise DataError(
            f"positive={quoted(positive)} is not a level of {name!r}. "
            f"Choose from {listed(column.levels)}."
        )
    if level_key(positive) == keys[0]:
        return replace(column, levels=column.levels[::-1]), 1.0 - values
    return column, values


def read_order(names: Sequence[str], order: Names) -> Ints:
    """The positions of the predictors in `order`, followed by those of the rest."""
    first = _positions("order", as_names(order), names)
    return np.array(first + [k for k in range(len(names)) if k not in first], dtype=np.int64)


def read_inclusion(
    names: Sequence[str], prior_inclusion: float | Mapping[str, float] | None, always: Names
) -> Floats:
    probabilities = np.full(len(names), 0.5)
    if isinstance(prior_inclusion, Mapping | pd.Series):
        given = dict(prior_inclusion)
        probabilities[_positions("prior_inclusion", list(given), names)] = [
            probability(f"prior_inclusion for {name!r}", value) for name, value in given.items()
        ]
    elif prior_inclusion is not None:
        probabilities[:] = probability("prior_inclusion", prior_inclusion)
    probabilities[_positions("always", as_names(always), names)] = 1.0
    return probabilities


def read_prior(slab_scale: float, beta_binomial: tuple[float, float] | None) -> Prior:
    if not (_is_number(slab_scale) and 1e-3 <= slab_scale <= 1e3):
        raise DataError(f"slab_scale must be a number from 0.001 to 1000; got {slab_scale!r}.")
    if beta_binomial is None:
        return Prior(float(slab_scale))
    shapes = as_list(beta_binomial)
    if len(shapes) != 2 or not all(_is_number(each) and 0 < each < np.inf for each in shapes):
        raise DataError(
            f"beta_binomial must be two positive numbers, such as (1, 1); got {beta_binomial!r}."
        )
    return Prior(float(slab_scale), rate_in=float(shapes[0]), rate_out=float(shapes[1]))


def probability(name: str, value: Any) -> float:
    if not (_is_number(value) and 0 < value <= 1):
        raise DataError(f"{name} must be a probability above 0 and at most 1; got {value!r}.")
    return float(value)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _positions(option: str, chosen: Sequence[str], names: Sequence[str]) -> list[int]:
    for name in chosen:
        if name not in names:
            raise DataError(
                f"{option}= names {name!r}, which is not a predictor."
                f"{nearest_hint(name, names) or f' The predictors are {listed(names, 10)}.'}"
            )
    return [names.index(name) for name in chosen]
