"""Attach the user's transforms, bins and bounds to continuous columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from lcgl.data.cells import as_list, as_number
from lcgl.data.columns import Column
from lcgl.data.limits import MAX_LEVELS
from lcgl.data.notes import Notes, counted
from lcgl.data.transforms import fit_transform
from lcgl.errors import DataError, require_choice

type Transforms = Mapping[str, str] | str | None
type Bins = Mapping[str, int | Sequence[float]] | None
type Bounds = Mapping[str, tuple[float | None, float | None]] | None


@dataclass(frozen=True)
class Shaping:
    """The requests by column, and the transform of every other continuous column."""

    transforms: Mapping[str, str]
    bins: Mapping[str, Any]
    bounds: Mapping[str, Any]
    otherwise: str

    @classmethod
    def requested(cls, transforms: Transforms, bins: Bins, bounds: Bounds) -> "Shaping":
        otherwise = "none"
        if isinstance(transforms, str):
            require_choice("transforms, unless given by column,", transforms, ("auto", "none"))
            otherwise, transforms = transforms, None
        return cls(
            _by_column("transforms", transforms, "'log'"),
            _by_column("bins", bins, "4"),
            _by_column("bounds", bounds, "(0, None)"),
            otherwise,
        )

    @property
    def names(self) -> dict[str, list[str]]:
        return {"transforms": [*self.transforms], "bins": [*self.bins], "bounds": [*self.bounds]}

    def apply(self, column: Column, values: np.ndarray, notes: Notes) -> Column:
        name = column.name
        asked = [option for option, names in self.names.items() if name in names]
        if column.categorical and asked:
            raise DataError(
                f"{asked[0]}= is for continuous columns, and {name!r} is {column.kind}. "
                "If it is a number, list it in continuous=."
            )
        if column.categorical or (not asked and self.otherwise == "none"):
            return column
        observed = values[~np.isnan(values)]
        if name in self.bounds:
            column = replace(column, bounds=_fit_bounds(name, self.bounds[name], observed))
        if name not in self.bins:
            request = self.transforms.get(name, self.otherwise)
            return replace(column, transform=fit_transform(name, request, observed))
        if name in self.transforms:
            raise DataError(f"Column {name!r} is in both transforms= and bins=. Choose one.")
        return replace(column, bins=_fit_bins(name, self.bins[name], observed, notes))


def _by_column(option: str, requests: object, example: str) -> dict[str, Any]:
    if requests is not None and not isinstance(requests, Mapping):
        raise DataError(
            f"{option} is given by column, as in {option}={{'income': {example}}}; "
            f"got {requests!r}."
        )
    return {str(name): request for name, request in (requests or {}).items()}


def _fit_bounds(name: str, request: object, observed: np.ndarray) -> tuple[float, float]:
    ends = as_list(request)
    low, high = (
        [
            open_end if end is None else as_number(end)
            for end, open_end in zip(ends, (-np.inf, np.inf), strict=True)
        ]
        if len(ends) == 2
        else [None, None]
    )
    if low is None or high is None or not low < high:
        raise DataError(
            f"The bounds of {name!r} must be (low, high), with None for an open end; "
            f"got {request!r}."
        )
    outside = observed[(observed < low) | (observed > high)]
    if len(outside):
        raise DataError(
            f"Column {name!r} has {counted(len(outside), 'value')} outside its bounds "
            f"({low:g} to {high:g}), such as {outside[0]:g}. Widen the bounds, or declare "
            "missing codes with na_values=."
        )
    return low, high


def _fit_bins(name: str, request: object, observed: np.ndarray, notes: Notes) -> tuple[float, ...]:
    """Return the cut points, less those that would leave a bin empty."""
    if isinstance(request, Integral) and 2 <= int(request) <= MAX_LEVELS:
        shares = np.arange(1, int(request)) / int(request)
        wanted = np.quantile(observed, shares, method="inverted_cdf")
    else:
        given = [] if isinstance(request, Integral | float) else as_list(request)
        wanted = np.array([as_number(cut) for cut in given], dtype=float)
        increasing = np.isfinite(wanted).all() and (np.diff(wanted) > 0).all()
        if not (increasing and 0 < len(wanted) < MAX_LEVELS):
            raise DataError(
                f"The bins of {name!r} must be a count from 2 to {MAX_LEVELS} or a list of "
                f"increasing cut points; got {request!r}."
            )
    occupied = np.unique(np.searchsorted(wanted, observed))
    cuts = wanted[occupied[:-1]]
    if not len(cuts):
        raise DataError(
            f"Every value of {name!r} ({observed.min():g} to {observed.max():g}) falls in one "
            "bin. Give cut points inside that range."
        )
    if len(cuts) < len(wanted):
        notes.warn(
            f"Column {name!r} has {len(cuts) + 1} bins and not {len(wanted) + 1}: "
            "the others would be empty."
        )
    return tuple(cuts.tolist())
