"""Find the columns that are linear functions of others, in a table with gaps.

One factorisation on rows that most columns share clears nearly all of them. Each column that is
left is regressed on the ones before it, and what that finds is checked on every row where the
columns involved are observed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.linear import thinned

NEAR = 3e-3
"""A relation is reported if it leaves less than this share of a standard deviation."""

_SEARCH_ROWS = 4_000
_CHECKED_CELLS = 20_000_000
_SPARE_ROWS = 8
_FORWARD_STEPS = 8
_ROWS_A_LEVEL = 20
_ROUNDING = 1e-5  # single precision, or a file written with six or seven digits


@dataclass(frozen=True)
class Relation:
    """Column `target` follows from the columns `sources`, in the `n_rows` that have them all.

    `residual` is the share of a standard deviation left unexplained: for a categorical target,
    that of its best explained contrast. `complete` says that every contrast follows exactly.
    """

    target: int
    sources: tuple[int, ...]
    n_rows: int
    residual: float
    complete: bool

    @property
    def exact(self) -> bool:
        return self.residual < _ROUNDING


def width(column: Column) -> int:
    """The number of coefficients that a column needs."""
    return len(column.levels) - 1 if column.categorical else 1


def relations(
    columns: Sequence[Column], values: np.ndarray, n_covariates: int
) -> Iterator[Relation]:
    """Yield each column that follows from earlier ones; none may be constant.

    Among the first `n_covariates`, fewer gaps and then more levels count as earlier, so the
    column that is named is the one that holds least. The others follow in their own order.
    """
    seen = ~np.isnan(values)
    counts = seen.sum(axis=0)
    order = sorted(range(n_covariates), key=lambda j: (-counts[j], -width(columns[j])))
    order += range(n_covariates, len(columns))
    search = _Search(columns, values, seen)
    cleared = search.cleared(order)
    earlier: list[int] = []
    for target in order:
        found = None if target in cleared or not earlier else search.relation(target, earlier)
        if found is not None:
            yield found
        if found is None or not found.complete or target >= n_covariates:
            earlier.append(target)


class _Search:
    def __init__(self, columns: Sequence[Column], values: np.ndarray, seen: np.ndarray) -> None:
        self.columns, self.values, self.seen = columns, values, seen
        self.widths = np.array([width(column) for column in columns])

    def cleared(self, order: list[int]) -> set[int]:
        """The columns that vary apart from all earlier ones, even within the rows they share."""
        rows, shared = self._shared_rows(thinned(np.arange(len(self.values)), _SEARCH_ROWS), order)
        if not shared:
            return set()
        design = self._design(rows, shared)
        # The ridge keeps a dependent column from spoiling the ones after it.
        root = np.linalg.cholesky(design.T @ design + 1e-10 * np.eye(design.shape[1]))
        is_dependent = np.diag(root) < 3 * NEAR
        suspects = set(np.repeat(shared, self.widths[shared])[is_dependent].tolist())
        return _prefix(order, shared) - suspects

    def relation(self, target: int, earlier: list[int]) -> Relation | None:
        rows = self._sample(np.flatnonzero(self.seen[:, target]), [target], _SEARCH_ROWS)
        rows, sources = self._shared_rows(rows, self._likeliest_first(target, earlier))
        sources = self._fit(rows, target, sources)[0]
        if not sources:
            return None
        involved = [target, *sources]
        together = np.flatnonzero(self.seen[:, involved].all(axis=1))
        rows = self._sample(together, involved, _CHECKED_CELLS // self.widths[involved].sum())
        sources, residuals = self._fit(rows, target, sources)
        if not sources:
            return None
        complete = len(residuals) == self.widths[target] and residuals.max() < _ROUNDING
        # A relation seen in a few of a column's rows says little about the rest.
        complete = complete and 2 * len(together) >= self.seen[:, target].sum()
        return Relation(target, tuple(sorted(sources)), len(together), residuals.min(), complete)

    def _shared_rows(self, rows: np.ndarray, candidates: list[int]) -> tuple[np.ndarray, list[int]]:
        """Take candidates in turn, while enough rows remain for a fit not to be exact by chance."""
        taken: list[int] = []
        needed = _SPARE_ROWS
        for j in candidates:
            remaining = rows[self.seen[rows, j]]
            if len(remaining) >= needed + self.widths[j]:
                rows, needed = remaining, needed + self.widths[j]
                taken.append(j)
        return rows, taken

    def _likeliest_first(self, target: int, earlier: list[int]) -> list[int]:
        """Order as forward selection would, since each column with gaps costs rows."""
        owners = np.repeat(np.arange(len(self.columns)), self.widths)
        own, others = np.flatnonzero(owners == target), np.flatnonzero(np.isin(owners, earlier))
        likeness = self._correlations[np.ix_(others, own)]
        root = np.zeros((len(others), 0))
        picked = []
        for _ in range(min(_FORWARD_STEPS, len(others))):
            variances = np.maximum(1 - np.sum(root**2, axis=1), 1e-6)
            best = np.argmax(np.sum(likeness**2, axis=1) / variances)
            step = self._correlations[others, others[best]] - root @ root[best]
            step /= np.sqrt(variances[best])
            likeness = likeness - np.outer(step, likeness[best] / np.sqrt(variances[best]))
            root = np.column_stack([root, step])
            picked.append(int(owners[others[best]]))
        return [*dict.fromkeys(picked + earlier)]

    @cached_property
    def _correlations(self) -> np.ndarray:
        rows = thinned(np.arange(len(self.values)), _SEARCH_ROWS)
        design = self._design(rows, [*range(len(self.columns))])
        return design.T @ design

    def _fit(
        self, rows: np.ndarray, target: int, sources: list[int]
    ) -> tuple[list[int], np.ndarray]:
        """Return the sources that matter, and the residual of each of the target's contrasts."""
        basis, sizes, _ = np.linalg.svd(self._design(rows, [target]), full_matrices=False)
        basis = basis[:, sizes > 1e-8]
        if not sources or not basis.size:
            return [], np.ones(1)
        design = self._design(rows, sources)
        coefficients = np.linalg.lstsq(design, basis, rcond=1e-9)[0]
        _, residuals, contrasts = np.linalg.svd(basis - design @ coefficients, full_matrices=False)
        explained = residuals < (_ROUNDING if residuals.min() < _ROUNDING else NEAR)
        if not explained.any():
            return [], residuals
        weights = np.abs(coefficients @ contrasts[explained].T).max(axis=1)
        matters = weights > max(3 * residuals[explained].max(), 1e-9)
        return [
            *dict.fromkeys(np.repeat(sources, self.widths[sources])[matters].tolist())
        ], residuals

    def _sample(self, rows: np.ndarray, columns: list[int], most: int) -> np.ndarray:
        """Thin the rows, but keep some at every level of these columns."""
        if len(rows) <= most:
            return rows
        kept = [thinned(rows, most)]
        for j in (j for j in columns if self.columns[j].categorical):
            codes = self.values[rows, j].astype(np.int16)
            groups = np.split(rows[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum())
            kept.extend(group[:_ROWS_A_LEVEL] for group in groups)
        return np.unique(np.concatenate(kept))

    def _design(self, rows: np.ndarray, columns: list[int]) -> np.ndarray:
        """Values and level indicators, centred and of length 1; a gap or a constant gives 0."""
        blocks = []
        for j in columns:
            cells = self.values[rows, j][:, None]
            if self.columns[j].categorical:
                cells = np.where(np.isnan(cells), np.nan, cells == np.arange(1, self.widths[j] + 1))
            blocks.append(cells)
        design = np.hstack(blocks)
        seen = ~np.isnan(design)
        # From an observed value first, so that a constant becomes exactly 0.
        design = np.where(seen, design - np.fmax.reduce(design, axis=0), 0.0)
        design -= seen * (design.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
        lengths = np.linalg.norm(design, axis=0)
        return design / np.where(lengths > 0, lengths, 1.0)


def _prefix(order: list[int], shared: list[int]) -> set[int]:
    """The columns before the first one that was passed over."""
    passed_over = next((k for k, j in enumerate(shared) if order[k] != j), len(shared))
    return set(shared[:passed_over])
