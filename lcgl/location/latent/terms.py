"""The outcome's terms: steps, hinges and products of the other variables' modelled values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from lcgl.location.latent.variables import Variable
from lcgl.numerics.compiled import Floats, Ints

MOST_FACTORS = 3


class Factor(NamedTuple):
    """1(low < x <= high) (intercept + slope x) - centre, of the variable x."""

    variable: int
    low: float
    high: float
    intercept: float
    slope: float
    centre: float = 0.0

    def at(self, x: Floats) -> Floats:
        inside = (self.low < x) & (x <= self.high)
        return inside * (self.intercept + self.slope * x) - self.centre

    def label(self, variable: Variable) -> str:
        name = variable.latent_names[0] if variable.shape else variable.name
        if np.isfinite(self.low) and np.isfinite(self.high):
            return f"{name}={variable.level_names[round(self.low + 0.5)]}"
        if np.isinf(self.low) and np.isinf(self.high):
            return name
        knot = self.low if np.isfinite(self.low) else self.high
        at = f"{knot:.4g}" if variable.shape else variable.level_names[int(knot)]
        if not self.slope:
            return f"{name}>{at}"
        return f"{'max' if np.isfinite(self.low) else 'min'}({name}, {at})"

    def times(self, number: float) -> "Factor":
        return Factor(*self[:3], number * self.intercept, number * self.slope, number * self.centre)


@dataclass(frozen=True, eq=False)
class Basis:
    """p terms, each the product of its first `orders` factors less its centre."""

    orders: Ints
    variables: Ints
    factors: Floats
    centres: Floats

    @classmethod
    def of(cls, products: Sequence[Sequence[Factor]] = (), values: Floats | None = None) -> Self:
        """Scale each product to mean 0 and variance 1 in `values`."""
        p = len(products)
        variables, factors = np.zeros((p, MOST_FACTORS), int), np.zeros((p, MOST_FACTORS, 5))
        centres = np.zeros(p)
        for t, (first, *others) in enumerate(products):
            assert values is not None
            column = np.prod([f.at(values[:, f.variable]) for f in (first, *others)], axis=0)
            centres[t] = column.mean() / column.std()
            for place, factor in enumerate((first.times(1 / column.std()), *others)):
                variables[t, place], factors[t, place] = factor.variable, factor[1:]
        return cls(np.array([len(each) for each in products], int), variables, factors, centres)

    def __len__(self) -> int:
        return len(self.orders)

    def products(self) -> list[list[Factor]]:
        return [
            [Factor(int(self.variables[t, f]), *self.factors[t, f].tolist()) for f in range(order)]
            for t, order in enumerate(self.orders)
        ]

    def at(self, values: Floats) -> Floats:
        """Rows x terms, from rows x variables."""
        basis = np.empty((len(values), len(self)))
        for t, product in enumerate(self.products()):
            basis[:, t] = np.prod([f.at(values[:, f.variable]) for f in product], axis=0)
        return basis - self.centres

    def readers(self, variable: int) -> Ints:
        """The terms that read a variable."""
        used = np.arange(MOST_FACTORS) < self.orders[:, None]
        return np.flatnonzero((used & (self.variables == variable)).any(axis=1))
