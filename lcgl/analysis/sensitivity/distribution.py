"""The distribution of a covariate's hidden values: as it is observed in controls, or the user's."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lcgl.causal.propensity import standardised
from lcgl.data.cells import level_key
from lcgl.data.columns import Column
from lcgl.data.formula.design import Formula
from lcgl.data.notes import listed
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats
from lcgl.numerics.logistic import fit_logistic
from lcgl.sensitivity.hidden import Hidden, on_grid

type Distribution = Mapping[Any, float] | Sequence[Any] | np.ndarray | pd.Series | None

_UNITS_FOR_EACH_COEFFICIENT = 5
_MOST_EXPLAINED = 0.99


def checked_distribution(given: Distribution, column: Column) -> tuple[Floats, Floats] | None:
    """The values, or the codes of the levels, and their shares."""
    if given is None:
        return None
    is_table = isinstance(given, Mapping)
    cells = list(given) if isinstance(given, Mapping) else list(np.ravel(np.asarray(given, object)))
    shares = _numbers(list(given.values()) if isinstance(given, Mapping) else [1] * len(cells))
    if column.categorical:
        codes = {level_key(level): code for code, level in enumerate(column.levels)}
        values = _numbers([codes.get(level_key(cell)) for cell in cells])
    else:
        values = _numbers(cells)
    if not np.isfinite(values).all():
        allowed = f"its levels, {listed(column.levels)}" if column.categorical else "numbers"
        raise DataError(
            f"The distribution of {column.name!r} has {cells[np.isfinite(values).argmin()]!r} "
            f"among its {'keys' if is_table else 'values'}. It takes {allowed}."
        )
    if not (np.isfinite(shares) & (shares >= 0)).all() or len(set(values[shares > 0])) < 2:
        raise DataError(
            f"The distribution of {column.name!r} needs shares that are not negative, and two "
            "values or more that have some. Give a dict of shares by value, or a sample of values."
        )
    return values[shares > 0], shares[shares > 0]


def _numbers(cells: list[Any]) -> Floats:
    return pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").to_numpy(float)


def hidden_distribution(
    study: Study, values: Floats, position: int, given: tuple[Floats, Floats] | None
) -> tuple[Hidden, str]:
    """The distribution, and its description. `values` has gaps at `position` only.

    Two matched units differ only in the part of the covariate that the others do not explain.
    """
    column, seen = study.columns[position], ~np.isnan(study.values[:, position])
    cells, treated = study.values[seen, position], np.asarray(study.is_treated)[seen]
    others = other_covariates(study, values, position)[seen]
    if column.categorical:
        places, order = _places_of_levels(column, cells, others, treated)
    else:
        places, order = None, ""

    def scaled(x: Floats) -> Floats:
        return (x - cells.min()) / np.ptp(cells) if places is None else places[x.astype(int)]

    if given is not None:
        return on_grid(scaled(given[0]), given[1]), f"as you gave them{order}"
    rows, whose = ~treated, "controls"
    if len(np.unique(scaled(cells[rows]))) < 2:
        rows, whose = np.ones_like(treated), "both arms"
    hidden, design = scaled(cells[rows]), others[rows]
    if len(hidden) < _UNITS_FOR_EACH_COEFFICIENT * design.shape[1]:
        design = design[:, :1]
    coefficients, _, rank, _ = np.linalg.lstsq(design, hidden)
    residuals = (hidden - design @ coefficients) * np.sqrt((len(hidden) - 1) / (len(hidden) - rank))
    explained = float(np.clip(1 - residuals.var() / hidden.var(), 0, _MOST_EXPLAINED))
    words = f"as {column.name} is observed in {whose}{order}"
    if explained >= 0.005:
        words += f", less the {explained:.0%} of its variance that the other covariates explain"
    if column.categorical or explained in (0, _MOST_EXPLAINED):
        return on_grid(hidden, explained=explained), words
    return on_grid(residuals), words


def other_covariates(study: Study, values: Floats, position: int) -> Floats:
    """A standardised design of every covariate but one, after the intercept."""
    columns = [column for j, column in enumerate(study.columns) if j != position]
    rest = np.delete(values, position, axis=1)
    if not columns:
        return np.ones((len(values), 1))
    return standardised(Formula(None, columns, rest).design(rest))


def _places_of_levels(
    column: Column, cells: Floats, others: Floats, treated: np.ndarray
) -> tuple[Floats, str]:
    """Where each level lies from 0 to 1. Names without an order go by their odds of treatment."""
    places, order = np.arange(len(column.levels), dtype=float), ""
    if column.kind == "nominal" and all(isinstance(level, Real) for level in column.levels):
        places = np.array(column.levels, dtype=float)
    elif column.kind == "nominal":
        design = np.hstack([others, cells[:, None] == places[1:]])
        effects = np.append(0.0, fit_logistic(design, 1.0 * treated)[0][others.shape[1] :])
        places = effects if np.ptp(effects) else places
        lowest, highest = (column.levels[x] for x in (places.argmin(), places.argmax()))
        order = (
            f", with levels placed by their odds of treatment from {lowest} (0) to {highest} (1)"
        )
    return (places - places.min()) / np.ptp(places), order
