"""From a table that is stored by rows to some of its columns, each in one piece."""

import numpy as np

from lcgl.numerics.compiled import Floats, Ints

_CELLS_IN_A_BLOCK = 50_000


def gathered(values: Floats, columns: Ints, rows: Ints | None = None) -> Floats:
    """Columns x rows. It is turned in blocks that fit the cache, so time stays linear in rows."""
    count = len(values) if rows is None else len(rows)
    found, step = np.empty((len(columns), count)), _CELLS_IN_A_BLOCK // values.shape[1] + 1
    for start in range(0, count, step):
        block = slice(start, start + step)
        found[:, block] = values[block if rows is None else rows[block]].T[columns]
    return found
