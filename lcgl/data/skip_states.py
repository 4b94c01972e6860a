"""For tables of balance: "does not apply" as a state of its own."""

from collections.abc import Sequence

import numpy as np

from lcgl.data.columns import Column


def state_columns(columns: Sequence[Column]) -> list[Column]:
    """Each column, followed by a marker of the rows it does not apply to, if it can have any."""
    listed = []
    for column in columns:
        listed.append(column)
        if column.skippable:
            listed.append(Column(f"{column.name} does not apply", "binary", (0, 1)))
    return listed


def state_values(
    columns: Sequence[Column], values: np.ndarray, gaps: np.ndarray | None = None
) -> np.ndarray:
    """The values of `state_columns`. An empty cell does not apply, unless it is among `gaps`."""
    skippable = [j for j, column in enumerate(columns) if column.skippable]
    if not skippable:
        return values
    markers = np.isnan(values[:, skippable]).astype(float)
    if gaps is not None:
        markers[gaps[:, skippable]] = np.nan
    return np.insert(values, np.add(skippable, 1), markers, axis=1)
