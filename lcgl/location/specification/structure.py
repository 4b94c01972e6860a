"""Everything that defines a mixture but its prior: data, designs and classes."""

from dataclasses import dataclass

import numpy as np

from lcgl.location.kernels.arrays import Indexing
from lcgl.location.specification.cells import CellModel
from lcgl.location.specification.design import MeanDesign
from lcgl.location.specification.observations import ARM, Observations
from lcgl.numerics.compiled import Bools, Ints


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


def dealt_classes(structure: Structure) -> Ints:
    """Deal rows to the classes open to them in turn, so that each class gets some of everything."""
    data = structure.data
    turn = np.argsort(np.lexsort((*data.levels.T, data.complete_rows)))
    return turn % np.where(structure.treated, structure.shared, structure.classes)
