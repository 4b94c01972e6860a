"""What lcgl knows about one column."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

import numpy as np

from lcgl.data.transforms import Transform

type Kind = Literal["continuous", "binary", "ordinal", "nominal"]


@dataclass(frozen=True)
class Column:
    """The type of a column, and how the imputation model is to see it.

    Attributes
    ----------
    name : str
    kind : {"continuous", "binary", "ordinal", "nominal"}
    levels : tuple
        The labels of the codes 0, 1, ...; empty for a continuous column.
    transform : Transform or None
        The scale on which a continuous column is modelled.
    bins : tuple of float or None
        Inner cut points of a continuous column that is modelled as categorical. A value equal
        to a cut point falls in the bin below it. Every bin holds an observed value.
    bounds : (float, float) or None
        Declared limits of a continuous column; an open end is infinite.
    whole : bool
        Whether every observed value of a continuous column is an integer.
    limits : (float, float) or None
        The limits inferred for a continuous column that has gaps and no `bounds`.
    skippable : bool
        Whether the column does not apply to some rows. Its cells there are NaN, also in a
        completed table.
    """

    name: str
    kind: Kind
    levels: tuple[Any, ...] = ()
    transform: Transform | None = None
    bins: tuple[float, ...] | None = None
    bounds: tuple[float, float] | None = None
    whole: bool = False
    skippable: bool = False
    limits: tuple[float, float] | None = None

    @property
    def categorical(self) -> bool:
        return self.kind != "continuous"

    def bin_codes(self, values: np.ndarray) -> np.ndarray:
        """Return the bin of each value as a float code, and NaN for a gap."""
        return np.where(np.isnan(values), np.nan, np.searchsorted(self.bins or (), values))

    def to_state(self) -> dict[str, Any]:
        """Return plain values that can be saved."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Rebuild a column from `to_state`."""
        transform, bins, bounds = state["transform"], state["bins"], state["bounds"]
        return cls(
            name=state["name"],
            kind=state["kind"],
            levels=tuple(state["levels"]),
            transform=None if transform is None else Transform(**transform),
            bins=None if bins is None else tuple(bins),
            bounds=None if bounds is None else (bounds[0], bounds[1]),
            whole=state["whole"],
            skippable=state.get("skippable", False),
            limits=state.get("limits") and (state["limits"][0], state["limits"][1]),
        )
