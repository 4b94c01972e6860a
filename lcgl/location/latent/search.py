"""Find the terms that an outcome needs beyond its linear regression.

This is forward selection in the manner of Friedman's (1991) adaptive splines: a term grows by one
factor at a time. Every pair of variables is screened too, since a product may have no main effect.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from lcgl.location.latent.terms import MOST_FACTORS, Factor
from lcgl.numerics.compiled import Floats

type Product = tuple[int, ...]
"""Places in the list of candidate factors."""

MOST_TERMS = 80
_STEPS, _HINGES = np.arange(1, 24) / 24, np.arange(1, 8) / 8  # quantiles at which they may turn
_FEWEST_ROWS = 10  # on either side of a step
_ROWS_FOR_A_TERM = 15
_ROUNDS, _PAIRS, _SHORTLIST = 8, 8, 120
_MOST_SCREENED = 600
# The squared z that admits an incomplete variable itself, and its product with the treatment.
_EXPECTED = (8.0, 4.0)


def find_terms(
    outcome: Floats,
    linear: Floats,
    values: Floats,
    numbers: Sequence[int],
    categories: Sequence[int],
    incomplete: Collection[int],
    treatment: int | None,
) -> list[list[Factor]]:
    """Choose products of factors of the columns `numbers` and `categories` of `values`.

    A term must pass a threshold that noise is unlikely to, given how many were tried (Foster and
    George 1994). A lower one holds for an incomplete variable itself, and for its product with
    the treatment.

    Parameters
    ----------
    linear
        The regressors that the outcome has already, with an intercept.
    """
    candidates = _Candidates(values, numbers, categories)
    most = min(MOST_TERMS, (len(outcome) - linear.shape[1]) // _ROWS_FOR_A_TERM)
    if most < 1 or not candidates.factors:
        return []
    plain = [i for i in candidates.plain if candidates.factors[i].variable in incomplete]
    arm = [i for i in candidates.plain if candidates.factors[i].variable == treatment][:1]
    expected = {(i,) for i in plain} | {tuple(sorted((i, j))) for i in plain for j in arm}

    def threshold(product: Product) -> float:
        if product in expected:
            return _EXPECTED[len(product) - 1]
        return 4 + 2 * np.log(len(candidates.factors)) * (1 + 0.6 * (len(product) - 1))

    regression = _Regression(outcome, linear)
    for _ in range(_ROUNDS):
        shortlist = sorted(
            {*candidates.promising(regression.residuals, regression.chosen), *expected}
        )
        thresholds = np.array([threshold(product) for product in shortlist])
        added = regression.add(shortlist, candidates.columns(shortlist), thresholds, most)
        if not added or len(regression.chosen) == most:
            break
    chosen = regression.chosen
    kept = regression.pruned(candidates.columns(chosen), np.array([threshold(t) for t in chosen]))
    return [[candidates.factors[i] for i in product] for product in kept]


class _Candidates:
    """Every factor that a term may have, standardised, with its value in each row."""

    def __init__(self, values: Floats, numbers: Sequence[int], categories: Sequence[int]) -> None:
        self.factors: list[Factor] = []
        self.plain: list[int] = []
        coarse: list[int] = []
        rows: list[np.ndarray] = []
        offered = [_of_a_number(j, values[:, j]) for j in numbers]
        offered += [_of_a_category(j, values[:, j]) for j in categories]
        for factor, is_plain, is_coarse in (each for group in offered for each in group):
            row = factor.at(values[:, factor.variable])
            mean, sd = row.mean(), row.std()
            if sd > 1e-9 * abs(mean):
                self.plain += [len(rows)] * is_plain
                coarse += [len(rows)] * is_coarse
                self.factors.append(factor._replace(centre=mean).times(1 / sd))
                rows.append(((row - mean) / sd).astype(np.float32))
        self.matrix = np.array(rows)
        self.squares = self.matrix**2
        self.coarse = np.array(coarse[:_MOST_SCREENED], dtype=int)
        self.variable = np.array([factor.variable for factor in self.factors])
        self.starts = np.flatnonzero(np.diff(self.variable, prepend=-1))

    def columns(self, products: Sequence[Product]) -> Floats:
        """Products x rows."""
        columns = np.empty((len(products), self.matrix.shape[1]))
        for row, product in zip(columns, products, strict=True):
            row[:] = self.matrix[list(product)].prod(axis=0)
        return columns

    def promising(self, residuals: Floats, chosen: Sequence[Product]) -> list[Product]:
        """For each likely parent and each variable, the factor that best explains the residuals."""
        residuals = residuals.astype(np.float32)
        coarse, squares = self.matrix[self.coarse], self.squares[self.coarse]
        pairs = np.triu(_scores(coarse * residuals, coarse, squares))
        best = np.argsort(pairs, axis=None)[::-1][:_PAIRS]
        parents = {(), *((int(i),) for i in self.coarse[np.ravel(np.divmod(best, len(pairs)))])}
        parents |= {product for product in chosen if len(product) < MOST_FACTORS}
        parents |= {each[:f] + each[f + 1 :] for each in chosen for f in range(len(each))}
        listed = sorted(parents)
        weighted = self.columns(listed).astype(np.float32) * residuals
        scores = _scores(weighted, self.matrix, self.squares)
        tops = np.maximum.reduceat(scores, self.starts, axis=1)
        stops, found = [*self.starts[1:], len(self.factors)], []
        for place in np.argsort(tops, axis=None)[::-1][:_SHORTLIST]:
            parent, variable = divmod(place, len(self.starts))
            start = self.starts[variable]
            factor = int(start + scores[parent, start : stops[variable]].argmax())
            found.append(tuple(sorted((*listed[parent], factor))))
        # These scores favour steps, whose tails are light, so the best are also tried as lines.
        firsts = self.starts[np.searchsorted(self.starts, range(len(self.factors)), "right") - 1]
        found += [tuple(sorted(firsts[list(each)].tolist())) for each in found[: 2 * _PAIRS]]
        # A hinge is so near the line that only the exact test can tell its worth.
        bent = {self.variable[i] for product in found[:_PAIRS] for i in product}
        return found + [(int(i),) for i in self.coarse if self.variable[i] in bent]


def _scores(weighted: np.ndarray, factors: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Squared score statistics, with the variance that unequal residuals give."""
    return (weighted @ factors.T) ** 2 / (weighted**2 @ squares.T + 1e-20)


def _of_a_number(j: int, x: Floats) -> Iterator[tuple[Factor, bool, bool]]:
    """Each factor, whether it is the variable itself, and whether pairs are screened with it."""
    ordered = np.sort(x)

    def knots(shares: Floats) -> list[float]:
        ranks = np.unique(np.searchsorted(ordered, ordered[(shares * len(x)).astype(int)], "right"))
        ranks = ranks[np.minimum(ranks, len(x) - ranks) >= _FEWEST_ROWS]
        return list((ordered[ranks - 1] + ordered[ranks]) / 2)

    yield Factor(j, -np.inf, np.inf, 0.0, 1.0), True, True
    quartiles = knots(_STEPS[5::6])
    for knot in knots(_STEPS):
        yield Factor(j, knot, np.inf, 1.0, 0.0), False, knot in quartiles
    for knot in knots(_HINGES):
        yield Factor(j, knot, np.inf, -knot, 1.0), False, False
        yield Factor(j, -np.inf, knot, -knot, 1.0), False, False


def _of_a_category(j: int, ranks: Floats) -> Iterator[tuple[Factor, bool, bool]]:
    counts = np.bincount(ranks.astype(int))
    for rank in range(len(counts) == 2, len(counts)):
        if min(counts[rank], len(ranks) - counts[rank]) >= _FEWEST_ROWS:
            yield Factor(j, rank - 0.5, rank + 0.5, 1.0, 0.0), True, True


class _Regression:
    """Least squares that grows by Gram-Schmidt."""

    def __init__(self, outcome: Floats, linear: Floats) -> None:
        sizes, axes = np.linalg.eigh(linear.T @ linear)
        kept = sizes > 1e-10 * sizes[-1]
        self.linear = self.span = (linear @ (axes[:, kept] / np.sqrt(sizes[kept]))).T
        self.outcome = self.residuals = outcome - (self.span @ outcome) @ self.span
        self.chosen: list[Product] = []

    def add(self, products: list[Product], columns: Floats, thresholds: Floats, most: int) -> int:
        """Take the best of these while one passes its threshold. Returns how many were taken."""
        floors, before = 1e-6 * np.einsum("ij,ij->i", columns, columns), len(self.chosen)
        columns -= (columns @ self.span.T) @ self.span
        gram, sums = columns @ columns.T, columns @ self.residuals
        is_open, taken = np.ones(len(products), dtype=bool), np.empty((0, columns.shape[1]))
        while len(self.chosen) < most:
            is_open &= gram.diagonal() > floors
            variance = self.residuals @ self.residuals / (self.span.shape[1] - len(self.span))
            ratios = is_open * sums**2 / np.maximum(gram.diagonal() * variance * thresholds, 1e-300)
            best = int(ratios.argmax())
            if ratios[best] < 1:
                break
            is_open[best] = False
            column = columns[best] - (taken @ columns[best]) @ taken
            column /= np.linalg.norm(column)
            size = column @ self.residuals
            if size**2 < thresholds[best] * np.sum((column * self.residuals) ** 2):
                continue  # it rests on a few rows
            self.chosen.append(products[best])
            self.residuals, taken = self.residuals - size * column, np.vstack([taken, column])
            overlaps = columns @ column
            gram, sums = gram - np.outer(overlaps, overlaps), sums - size * overlaps
        self.span = np.vstack([self.span, taken])
        return len(taken) if len(self.chosen) > before else 0

    def pruned(self, columns: Floats, thresholds: Floats) -> list[Product]:
        """Drop the terms that later ones have made needless."""
        columns = columns - (columns @ self.linear.T) @ self.linear
        gram, sums = columns @ columns.T, columns @ self.outcome
        variance = self.residuals @ self.residuals / (self.span.shape[1] - len(self.span))
        kept = list(range(len(columns)))
        while kept:
            inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
            ratios = (inverse @ sums[kept]) ** 2 / inverse.diagonal() / thresholds[kept]
            if ratios.min() > 0.5 * variance:
                break
            del kept[int(ratios.argmin())]
        return [self.chosen[t] for t in kept]
