"""Free coordinates for the cell probabilities, so that NUTS or Metropolis can move them too."""

from itertools import product

import numpy as np
from scipy import linalg, sparse

from lcgl.errors import DataError
from lcgl.location.specification.cells import CellModel, Table
from lcgl.location.specification.design import with_lower_orders
from lcgl.numerics.compiled import Floats

_MAX_DESIGN_ENTRIES = 2e7


class CellCoordinates:
    """Log-linear coefficients c, with log p = design c less a constant for each distribution.

    Everything here is over the possible entries only, in their order.
    """

    def __init__(self, cells: CellModel) -> None:
        designs, solvers, saturated = [], [], []
        for table in cells.tables:
            design, solver = _saturated(table) if table.saturated else _log_linear(table)
            copies = len(list(table.contexts()))
            designs += [design] * copies
            solvers += [solver] * copies
            saturated += [table.saturated] * copies
        self.design = sparse.block_diag(designs, format="csr")
        self.solver = sparse.block_diag(solvers, format="csr")
        self.saturated = np.array(saturated)
        sizes = np.array([design.shape[0] for design in designs])
        self.starts = sizes.cumsum() - sizes
        self.distribution = np.repeat(np.arange(len(sizes)), sizes)

    def coefficients(self, log_probs: Floats) -> Floats:
        return np.ascontiguousarray((self.solver @ log_probs.T).T)

    def log_probs(self, coefficients: Floats) -> Floats:
        raw = (self.design @ coefficients.T).T
        return raw - np.logaddexp.reduceat(raw, self.starts, axis=1)[:, self.distribution]


def _saturated(table: Table) -> tuple[sparse.coo_array, sparse.coo_array]:
    """Log odds against the first cell."""
    size = int(table.allowed.sum())
    design = sparse.eye_array(size, size - 1, k=-1) if size > 1 else sparse.coo_array((1, 0))
    first = sparse.coo_array(
        (np.ones(size - 1), (np.arange(size - 1), np.zeros(size - 1, dtype=int))), (size - 1, size)
    )
    return sparse.coo_array(design), sparse.coo_array(design.T - first)


def _log_linear(table: Table) -> tuple[sparse.coo_array, sparse.coo_array]:
    """Contrasts with the first levels, less any that structural zeros make redundant."""
    cells = table.cells[table.allowed]
    effects = [
        (term, levels)
        for term in with_lower_orders(table.margins)
        for levels in product(*(range(1, table.shape[i]) for i in term))
    ]
    if len(cells) * len(effects) > _MAX_DESIGN_ENTRIES:
        raise DataError(
            f"A log-linear table has {len(cells):,} cells and {len(effects):,} coefficients; "
            f"their product may be at most {_MAX_DESIGN_ENTRIES:,.0f}. Drop terms from cells=."
        )
    design = np.column_stack([(cells[:, term] == levels).all(axis=1) for term, levels in effects])
    contrasts = design.astype(float) - design[0]
    rank = np.linalg.matrix_rank(contrasts)
    columns = np.sort(linalg.qr(contrasts, mode="r", pivoting=True)[1][:rank])
    rows = linalg.qr(contrasts[:, columns].T, mode="r", pivoting=True)[1][:rank]
    solver = np.zeros((rank, len(cells)))
    solver[:, rows] = np.linalg.inv(contrasts[np.ix_(rows, columns)])
    solver[:, 0] = -solver.sum(axis=1)
    return sparse.coo_array(design[:, columns].astype(float)), sparse.coo_array(solver)
