"""Everything that defines a mixture but its prior: data, designs and classes."""

from dataclasses import dataclass

import numpy as np

from lcgl.location.arrays import Indexing
from lcgl.location.cells import CellModel
from lcgl.location.design import MeanDesign
from lcgl.location.observations import ARM, Observations
from lcgl.numerics.compiled import Bools


@dataclass(frozen=True)
class Structure:
    """Classes 0 to `shared` - 1 are open to both arms, and the rest to controls only."""

    data: Observations
    design: MeanDesign
    cells: CellModel
    shared: int
    outside: int

    @property
    def classes(self) -> int:
        return self.shared + self.outside

    @property
    def sizes(self) -> tuple[int, int, int]:
        """K, t and q."""
        return self.classes, len(self.design.labels), self.data.values.shape[1]

    @property
    def treated(self) -> Bools:
        return self.data.levels[:, ARM] == 1

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self.design.labels + self.data.continuous_names

    @property
    def indexing(self) -> Indexing:
        level_counts = np.array(self.data.level_counts, dtype=np.int64)
        design, cells = self.design, self.cells
        return Indexing(level_counts, design.places, design.columns, cells.factors, cells.leaves)
