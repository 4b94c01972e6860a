"""Find the steps, hinges and products that a regression lacks.

A term grows by one factor at a time, as in Friedman's (1991) adaptive splines. Each round scans for
promising terms and for better knots, and then adds, drops and swaps terms by their exact worth.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lcgl.causal.features import Features
from lcgl.causal.ridge import RidgeFit
from lcgl.causal.scan import BEND, LINE, RANKS, STEP, scan
from lcgl.causal.stepwise import stepwise
from lcgl.numerics.compiled import Floats, Ints

_MOST_FACTORS, _MOST_TERMS, _ROWS_FOR_A_TERM = 3, 80, 15
_FEWEST_ROWS = 8  # on either side of a knot
_ROUNDS, _PAIRS, _STRONGEST, _SHORTLIST = 8, 3, 4, 24
_WILDEST = 5.0  # root mean squares, beyond which a residual counts for no more in a scan
_PROGRESS = 0.003  # of the loss, without which a round is the last
_PRICE = 3.0  # in squared z: of a coefficient, and of a knot
_FEWEST_COLUMNS_PRICED = 10
_WORTH_THE_FOLDS = 1.2  # times its price


class Factor(NamedTuple):
    """A function of one column's bins. A step or a hinge is 0 on one side of its knot."""

    column: int
    shape: int
    knot: int = 0
    above: bool = False

    def by_bin(self, features: Features) -> Floats:
        values = features.values[self.column, : features.sizes[self.column]]
        if self.shape == LINE:
            return values
        if self.shape == RANKS:
            return features.ranks[self.column]
        is_on = (values > values[self.knot]) == self.above
        return is_on * (1.0 if self.shape == STEP else values - values[self.knot])


type Term = tuple[Factor, ...]


class TermSearch:
    """Holds what the searches of all folds share."""

    def __init__(self, features: Features, design: Floats) -> None:
        self.features = features
        self.codes = np.array(
            [features.codes(design, j) for j in range(design.shape[1])], np.uint16
        )
        self._factors: dict[Factor, np.ndarray] = {}
        varying = np.flatnonzero(features.sizes > 1).tolist()
        self._cost = 2 * np.log(max(len(varying), _FEWEST_COLUMNS_PRICED))
        self._screened = [Factor(j, RANKS if features.sizes[j] > 2 else LINE) for j in varying]
        self._screen = self._columns([(each,) for each in self._screened])
        self._screen -= self._screen.mean(axis=1, keepdims=True)
        self._squares = self._screen**2

    def finds_any(self, fit: RidgeFit) -> bool:
        if not self._screened:
            return False
        pool = list(dict.fromkeys(self._promising(fit, [])))
        costs = _WORTH_THE_FOLDS * np.array([self._price(term) for term in pool])
        return bool(stepwise(fit, self._columns(pool), costs, 1)[0])

    def extend(self, fit: RidgeFit) -> list[Term]:
        """Give the fit the terms that are worth their cost, and return them."""
        chosen: list[Term] = []
        most = min(
            _MOST_TERMS, (int(np.count_nonzero(fit.weights)) - fit.width) // _ROWS_FOR_A_TERM
        )
        for _ in range(_ROUNDS if most > 0 and self._screened else 0):
            pool = list(dict.fromkeys([*chosen, *self._promising(fit, chosen)]))
            columns = self._columns(pool)
            costs = np.array([self._price(term) for term in pool])
            kept, gain = stepwise(fit, columns, costs, most)
            if kept != list(range(len(chosen))):
                chosen = [pool[k] for k in kept]
                fit.use(columns[kept])
            if gain < max(_PROGRESS * np.count_nonzero(fit.weights), self._cost):
                break
        return chosen

    def _price(self, term: Term) -> float:
        """The squared z that noise is unlikely to reach, given how many such terms there are."""
        return _PRICE + sum(self._cost + _PRICE * (each.shape in (STEP, BEND)) for each in term)

    def _columns(self, terms: Sequence[Term]) -> np.ndarray:
        columns = np.ones((len(terms), self.codes.shape[1]), np.float32)
        for column, term in zip(columns, terms, strict=True):
            for factor in term:
                if (found := self._factors.get(factor)) is None:
                    by_bin = factor.by_bin(self.features).astype(np.float32)
                    found = self._factors[factor] = by_bin.take(self.codes[factor.column])
                column *= found
        return columns

    def _promising(self, fit: RidgeFit, chosen: list[Term]) -> Iterator[Term]:
        residuals, curvatures = fit.residuals.astype(np.float32), fit.curvatures.astype(np.float32)
        wildest = np.float32(
            _WILDEST * np.sqrt(residuals @ residuals / np.count_nonzero(fit.weights))
        )
        residuals = residuals.clip(-wildest, wildest)
        places = [(t, f) for t, term in enumerate(chosen) for f in range(len(term))]
        rests = [chosen[t][:f] + chosen[t][f + 1 :] for t, f in places]
        growing = [term for term in chosen if len(term) < _MOST_FACTORS]
        parents = list(dict.fromkeys([(), *growing, *rests, *self._likely(fit, residuals)]))
        columns = self._columns(parents)
        scores, knots = self._scan(slice(None), columns, residuals, curvatures)
        scores[:, STEP:] -= _PRICE * fit.dispersion
        is_binary = self.features.sizes == 2
        scores[is_binary, RANKS:] = -np.inf
        scores -= self._cost * fit.dispersion * np.array([len(each) for each in parents])
        best = np.argpartition(-scores, min(_SHORTLIST, scores.size - 1), axis=None)[:_SHORTLIST]
        for j, shape, k in zip(*np.unravel_index(best, scores.shape), strict=True):
            yield from self._grown(parents[k], int(j), int(shape), int(knots[j, shape, k]))
        # Each factor is sought afresh, in the residuals that its term's absence would leave.
        shares = fit.shares().astype(np.float32) * curvatures
        place_of = {parent: k for k, parent in enumerate(parents)}
        by_column: dict[int, list[tuple[int, Term]]] = {}
        for (t, f), rest in zip(places, rests, strict=True):
            by_column.setdefault(chosen[t][f].column, []).append((t, rest))
            yield from [rest] * bool(rest)
        for j, members in by_column.items():
            if is_binary[j]:
                continue
            own = columns[[place_of[rest] for _, rest in members]]
            without = residuals + shares[[t for t, _ in members]]
            scores, knots = self._scan(slice(j, j + 1), own, without, curvatures)
            scores[0, BEND] += scores[0, LINE] - _PRICE * fit.dispersion
            for k, (_, rest) in enumerate(members):
                shape = int(scores[0, :, k].argmax())
                yield from self._grown(rest, j, shape, int(knots[0, shape, k]))

    def _likely(self, fit: RidgeFit, residuals: np.ndarray) -> list[Term]:
        """The columns with the strongest slopes, and those of products that have none."""
        pulls, spread = (self._screen * residuals) @ self._screen.T, self._squares * residuals
        pairs = np.triu(pulls**2 / (spread @ spread.T + 1e-3 * (residuals @ residuals) + 1e-20), 1)
        best = np.argpartition(-pairs, min(_PAIRS, pairs.size - 1), axis=None)[:_PAIRS]
        slopes = np.abs(fit.coefficients[[each.column for each in self._screened]])
        places = [*np.ravel(np.divmod(best, len(pairs))), *np.argsort(-slopes)[:_STRONGEST]]
        return [(self._screened[k],) for k in places]

    def _scan(
        self, among: slice, parents: np.ndarray, residuals: np.ndarray, curvatures: np.ndarray
    ) -> tuple[Floats, Ints]:
        features, codes, masses = self.features, self.codes[among], parents**2 * curvatures
        by_row = np.ascontiguousarray(np.vstack([parents * residuals, masses]).T)
        least = _FEWEST_ROWS * np.einsum("ki,ki->k", masses, masses) / (masses.sum(axis=1) + 1e-20)
        least = np.minimum(least, masses.sum(axis=1) / 10).astype(float)
        scores = np.zeros((len(codes), 4, len(parents)))
        knots = np.zeros(scores.shape, dtype=np.int64)
        tables = features.sizes[among], features.values[among], features.ranks[among]
        scan(codes, *tables, by_row, least, scores, knots)
        return scores, knots

    def _grown(self, parent: Term, column: int, shape: int, knot: int) -> list[Term]:
        """The parent times the factor, on either side of its knot where that matters."""
        factors = [Factor(column, shape, knot)]
        if parent and shape in (STEP, BEND):
            factors.append(Factor(column, shape, knot, above=True))
        if parent and self.features.sizes[column] == 2:
            factors += [Factor(column, STEP, 0, above) for above in (False, True)]
        return [tuple(sorted((*parent, factor))) for factor in factors]


def term_values(terms: Sequence[Term], features: Features, design: Floats) -> Floats:
    """Terms x rows."""
    codes = {j: features.codes(design, j) for j in {x.column for term in terms for x in term}}
    columns = np.ones((len(terms), len(design)))
    for column, term in zip(columns, terms, strict=True):
        for factor in term:
            column *= factor.by_bin(features).take(codes[factor.column])
    return columns
