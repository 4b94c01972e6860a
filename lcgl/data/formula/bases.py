"""Polynomials and splines that span what R's functions of the same names span."""

import ast
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lcgl.errors import DataError

_MAX_SIZE = 20
# The arguments after the column; only the first may go without its name.
_ARGUMENTS = {
    "poly": ("degree", "raw", "df"),
    "ns": ("df", "knots"),
    "bs": ("df", "knots", "degree"),
}
_EXAMPLES = {
    "poly": "poly(age, 2) or poly(age, 2, raw=TRUE)",
    "ns": "ns(age, 4) or ns(age, knots=c(40, 60))",
    "bs": "bs(age, 5), bs(age, df=4, degree=2) or bs(age, knots=c(40, 60))",
}


@dataclass(frozen=True)
class Polynomial:
    """Powers, or polynomials orthogonal over the observed values by a three-term recurrence."""

    size: int
    centres: tuple[float, ...] = ()
    norms: tuple[float, ...] = ()

    @classmethod
    def orthogonal(cls, size: int, observed: np.ndarray) -> Self:
        centres, norms = [], [0.0]
        earlier, last = np.zeros_like(observed), np.ones_like(observed)
        for _ in range(size):
            centres.append(float(np.mean(observed * last**2)))
            following = (observed - centres[-1]) * last - norms[-1] * earlier
            norms.append(float(np.sqrt(np.mean(following**2))))
            earlier, last = last, following / norms[-1]
        return cls(size, tuple(centres), tuple(norms))

    def expand(self, x: np.ndarray) -> np.ndarray:
        if not self.centres:
            return x[:, None] ** np.arange(1, self.size + 1)
        terms = [np.zeros_like(x), np.ones_like(x)]
        for k, centre in enumerate(self.centres):
            terms.append(((x - centre) * terms[-1] - self.norms[k] * terms[-2]) / self.norms[k + 1])
        return np.column_stack(terms[2:])


@dataclass(frozen=True)
class Spline:
    """`knots` include both ends. A `degree` of None is the natural cubic spline."""

    knots: np.ndarray
    degree: int | None

    @property
    def size(self) -> int:
        return len(self.knots) - 2 + (self.degree or 1)

    def expand(self, numbers: np.ndarray) -> np.ndarray:
        from scipy.interpolate import BSpline, CubicSpline  # slow to import, and seldom needed

        x, knots = ((each - self.knots[0]) / np.ptp(self.knots) for each in (numbers, self.knots))
        if self.degree is not None:
            padded = np.pad(knots, self.degree, mode="edge")
            return BSpline(padded, np.eye(self.size + 1), self.degree)(x)[:, 1:]
        spline = CubicSpline(knots, np.eye(self.size + 1), bc_type="natural")
        inside = x.clip(0, 1)
        return (spline(inside) + spline(inside, 1) * (x - inside)[:, None])[:, 1:]


def fit_basis(kind: str, call: ast.Call, observed: np.ndarray, label: str) -> Polynomial | Spline:
    """Read the arguments of poly, ns or bs, and fit the basis to the observed values."""
    wrong = DataError(
        f"The term {label} has arguments that are not supported. Write it as {_EXAMPLES[kind]}, "
        f"with at most {_MAX_SIZE} columns."
    )
    try:
        given = _arguments(kind, call)
        inner = np.sort(np.array(given.get("knots", ()), dtype=float).ravel())
    except (ValueError, TypeError):
        raise wrong from None
    degree = given.get("degree", 3 if kind == "bs" else 1)
    size = given.get("df", degree + len(inner) if type(degree) is int else None)
    if not (type(size) is type(degree) is int and 1 <= degree <= size <= _MAX_SIZE):
        raise wrong
    too_few = DataError(f"The term {label} has too few distinct values. Lower its size.")
    if len(np.unique(observed)) <= size:
        raise too_few
    if kind == "poly":
        return Polynomial(size) if given.get("raw") else Polynomial.orthogonal(size, observed)
    knots = np.quantile(observed, np.linspace(0, 1, size - degree + 2))
    if "knots" in given:
        knots = np.array([knots[0], *inner, knots[-1]])
    if not (np.diff(knots) > 0).all():
        if "knots" not in given:
            raise too_few
        raise DataError(
            f"The knots of {label} must differ, and lie between {knots[0]:g} and {knots[-1]:g}."
        )
    return Spline(knots, degree if kind == "bs" else None)


def _arguments(kind: str, call: ast.Call) -> dict[str, Any]:
    names = _ARGUMENTS[kind]
    pairs = [*((names[0], each) for each in call.args[1:])]
    pairs += [(str(each.arg), each.value) for each in call.keywords]
    given = {name: _literal(node) for name, node in pairs}
    is_repeated = len(given) < len(pairs) or ("df" in given and "knots" in given)
    if is_repeated or not given.keys() <= set(names):
        raise ValueError
    return given


def _literal(node: ast.expr) -> Any:
    match node:
        case ast.Call(ast.Name("c"), items, []):
            return [ast.literal_eval(each) for each in items]
    return ast.literal_eval(node)
