"""Design matrices from formulas that may use columns and a fixed list of functions only."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.formula.factors import Factor
from lcgl.data.formula.terms import formula_terms, parse
from lcgl.data.limits import MAX_CELLS, MAX_DESIGN_COLUMNS
from lcgl.errors import DataError

__all__ = ["Formula", "formula_terms"]


class Formula:
    """The right-hand side of a formula, checked against a set of columns.

    Parameters
    ----------
    text
        Such as "age + I(age**2) + sex*race"; None stands for the main effect of every column.
    columns
        The columns that the formula may use.
    values
        Their encoded values, with or without gaps. Spline knots come from the observed ones,
        so they are the same in every completed table.
    response
        A name that is allowed, and ignored, left of a "~".

    Attributes
    ----------
    names : tuple of str
        The design's columns, the intercept first.
    terms : tuple of tuple of str
        The columns that each term uses.
    """

    def __init__(
        self,
        text: str | None,
        columns: Sequence[Column],
        values: np.ndarray,
        *,
        response: str | None = None,
    ) -> None:
        parsed = parse(text, [column.name for column in columns], response)
        self.text = text
        self.terms = tuple(
            tuple(dict.fromkeys(name for factor in term for name in parsed.columns_of(factor)))
            for term in parsed.terms
        )
        expressions = dict.fromkeys(factor for term in parsed.terms for factor in term)
        self._factors = {
            each: Factor(each, parsed.vocabulary, columns, values) for each in expressions
        }
        self._products: list[tuple[str, ...]] = []
        width = 1
        for product in self._distinct_products(parsed.terms):
            self._products.append(product)
            width += math.prod(len(self._factors[each].names) for each in product)
            _require_design_size(len(values), width)
        self.names = ("Intercept", *itertools.chain(*map(self._names_of, self._products)))

    def design(self, values: np.ndarray) -> np.ndarray:
        """Return the design matrix of a completed value matrix, the intercept first."""

        @functools.cache
        def block_of(code: str, in_product: bool) -> np.ndarray:
            return self._factors[code].block(values, in_product=in_product)

        design = np.ones((len(values), len(self.names)))
        start = 1
        for first, *others in self._products:
            block = block_of(first, bool(others))
            for other in others:
                block = (block[:, :, None] * block_of(other, True)[:, None, :]).reshape(
                    len(values), -1
                )
            design[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        return design

    def _distinct_products(self, terms: Sequence[tuple[str, ...]]) -> Iterator[tuple[str, ...]]:
        """Code every factor against its first level, and add the margins that a term implies.

        R's rule decides: a factor brings its margin unless the rest of its term is part of an
        earlier term. So `a:b` alone spans all of its cells, and no column repeats the others.
        """
        seen: set[frozenset[str]] = {frozenset()}
        earlier: dict[str, list[frozenset[str]]] = {}  # the terms so far that hold each factor
        for term in terms:
            whole = frozenset(term)
            with_margin = [
                each
                for each in term
                if self._factors[each].categorical
                and (rest := whole - {each})
                and not any(rest <= other for other in earlier.get(min(rest), ()))
            ]
            for each in term:
                earlier.setdefault(each, []).append(whole)
            for size in range(len(with_margin), -1, -1):
                for absent in itertools.combinations(with_margin, size):
                    product = tuple(each for each in term if each not in absent)
                    if frozenset(product) not in seen:
                        seen.add(frozenset(product))
                        yield product

    def _names_of(self, product: tuple[str, ...]) -> Iterator[str]:
        return map(":".join, itertools.product(*(self._factors[each].names for each in product)))


def _require_design_size(n_rows: int, width: int) -> None:
    most = min(MAX_DESIGN_COLUMNS, 2 * MAX_CELLS // max(n_rows, 1))
    if width > most:
        raise DataError(
            f"The model has more than {most:,} coefficients, the limit for {n_rows:,} rows. "
            "Drop interactions from the formula, group levels, or name fewer covariates."
        )
