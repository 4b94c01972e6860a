"""The columns of the user's table that a study does not use. They are neither checked nor saved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lcgl.data.cells import blanked, holds_code
from lcgl.data.encoding import require_columns


@dataclass(frozen=True)
class UnusedColumns:
    """The whole table, uncopied, with the positions of the study's rows in it."""

    source: pd.DataFrame
    rows: np.ndarray
    missing_codes: Mapping[str, list[Any]] = field(default_factory=dict)

    def take(self, positions: Sequence[int] | np.ndarray) -> Self:
        return replace(self, rows=self.rows[positions])

    def cells(self, name: str) -> pd.Series:
        """One column, for the study's rows."""
        require_columns(self.source, [name])
        return self.without_codes(self.source[name].iloc[self.rows])

    def beside(self, table: pd.DataFrame, positions: np.ndarray) -> pd.DataFrame:
        """Add to these rows of the study the columns that they lack, in the user's order."""
        names, rows = self.source.columns, self.rows[positions]
        if names.isin(table.columns).all():
            return table
        columns = [
            table[name] if name in table else self.without_codes(self.source.iloc[rows, j])
            for j, name in enumerate(names)
        ]
        columns += [table[name] for name in table.columns if name not in names]
        joined = pd.concat([each.reset_index(drop=True) for each in columns], axis="columns")
        return joined.set_axis(table.index)

    def without_codes(self, cells: pd.Series) -> pd.Series:
        codes = self.missing_codes.get(str(cells.name))
        try:
            return blanked(cells, holds_code(cells, codes)) if codes else cells
        except (TypeError, NotImplementedError):  # lists and the like, which hold no code
            return cells
