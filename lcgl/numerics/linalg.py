"""Small dense factorisations for kernels: in place, and without exceptions."""

import numpy as np

from lcgl.numerics.compiled import Floats, kernel


@kernel
def cholesky(matrix: Floats, size: int, tolerance: float) -> int:
    """Overwrite the leading `size` block with its lower factor L, where matrix = L L'.

    Returns -1, or the first column whose pivot is at most `tolerance` times its diagonal entry:
    that column is a linear function of those before it.
    """
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k]
        if not pivot > tolerance * matrix[j, j]:
            return j
        root = np.sqrt(pivot)
        matrix[j, j] = root
        for i in range(j + 1, size):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = entry / root
            matrix[j, i] = 0.0
    return -1


@kernel
def solve_lower(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite the first `size` entries of b with inv(L) b."""
    for i in range(size):
        entry = vector[i]
        for k in range(i):
            entry -= factor[i, k] * vector[k]
        vector[i] = entry / factor[i, i]


@kernel
def solve_upper(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite the first `size` entries of b with inv(L') b."""
    for i in range(size - 1, -1, -1):
        entry = vector[i] / factor[i, i]
        vector[i] = entry
        for k in range(i):
            vector[k] -= factor[i, k] * entry
