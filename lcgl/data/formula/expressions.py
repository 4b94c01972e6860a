"""Work out one factor of a formula, by walking its syntax tree. Nothing is passed to `eval`."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcgl.data.cells import level_key
from lcgl.data.columns import Column
from lcgl.data.formula.terms import Parsed
from lcgl.data.notes import listed
from lcgl.errors import DataError

_MAX_BASIS = 20
_ELEMENTWISE: dict[str, Callable[[Any], Any]] = {
    "I": np.positive,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "abs": np.abs,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


class Factor:
    """A column, a function of columns, or a basis (poly, ns, bs) fitted to the observed values."""

    def __init__(
        self, expression: str, parsed: Parsed, columns: Sequence[Column], values: np.ndarray
    ) -> None:
        self.label = parsed.label(expression)
        self._columns, self._texts = columns, parsed.texts
        self._used = [parsed.names.index(name) for name in parsed.columns_of(expression)]
        self._node = ast.parse(expression, mode="eval").body
        self._basis: _Basis | None = None
        match self._node:
            case ast.Call(func=ast.Name("C"), args=[ast.Name() as inner], keywords=[]):
                self._node = inner
                if not self.categorical:
                    raise DataError(
                        f"{self.label} needs a categorical column. List it in categorical=."
                    )
            case ast.Call(func=ast.Name("poly" | "ns" | "bs" as kind), args=[inner, *sizes]):
                size = self._basis_size(
                    kind, [*sizes, *(each.value for each in self._node.keywords)]
                )
                self._node = inner
                self._basis = _Basis.fitted(kind, size, self._observed(values), self.label)
        if not isinstance(self._node, ast.Name):
            self._observed(values)

    @property
    def categorical(self) -> bool:
        is_column = isinstance(self._node, ast.Name) and self._basis is None
        return is_column and self._columns[self._used[0]].categorical

    @property
    def names(self) -> list[str]:
        """The names of this factor's design columns; a first level has none."""
        if self.categorical:
            column = self._columns[self._used[0]]
            return [f"{column.name}[{level}]" for level in column.levels[1:]]
        if self._basis is None:
            return [self.label]
        return [f"{self.label}[{each + 1}]" for each in range(self._basis.size)]

    def block(self, values: np.ndarray) -> np.ndarray:
        """Return this factor's design columns for rows without gaps."""
        if self.categorical:
            n_levels = len(self._columns[self._used[0]].levels)
            return values[:, self._used[0], None] == np.arange(1, n_levels)
        numbers = self._finite(values)
        return numbers[:, None] if self._basis is None else self._basis.expand(numbers)

    def _observed(self, values: np.ndarray) -> np.ndarray:
        return self._finite(values[~np.isnan(values[:, self._used]).any(axis=1)])

    def _finite(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            numbers = np.asarray(self._value(self._node, values), dtype=float)
        if not np.isfinite(numbers).all():
            row = values[np.argmin(np.isfinite(numbers))]
            where = ", ".join(f"{self._columns[j].name} = {row[j]:g}" for j in set(self._used))
            raise DataError(
                f"The term {self.label} has no finite value where {where}. Change the term (log1p "
                "takes zeros); if that value was imputed, give the column bounds=."
            )
        return numbers

    def _value(self, node: ast.expr, values: np.ndarray) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number) if abs(number) < 1e300 else np.inf
            case ast.Name(name) if name.startswith("c"):
                return self._numbers(int(name[1:-1]), values)
            case ast.Compare(ast.Name(name), [ast.Eq() | ast.NotEq() as op], [ast.Name(text)]) if (
                name[0] + text[0] == "ct"
            ):
                position = int(name[1:-1])
                code = self._code(position, self._texts[int(text[1:-1])])
                return 1.0 * _OPERATORS[type(op)](values[:, position], code)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                operands = self._value(left, values), self._value(right, values)
                return 1.0 * _OPERATORS[type(op)](*operands)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(operand, values))
            case ast.Call(ast.Name(function), [argument], []) if function in _ELEMENTWISE:
                return _ELEMENTWISE[function](self._value(argument, values))
        raise DataError(
            f"The term {self.label} is not understood. Inside a function use columns, numbers, "
            "+ - * / ** and comparisons; poly, ns, bs and C stand outermost."
        )

    def _numbers(self, position: int, values: np.ndarray) -> np.ndarray:
        column = self._columns[position]
        if not column.categorical:
            return values[:, position]
        keys = [level_key(level) for level in column.levels]
        if any(isinstance(key, str) for key in keys):
            raise DataError(
                f"The term {self.label} needs numbers, and {column.name!r} holds labels. "
                f"Compare it with one, as in I({column.name} == {column.levels[-1]!r})."
            )
        return np.array(keys)[values[:, position].astype(np.intp)]

    def _code(self, position: int, text: str) -> int:
        levels = self._columns[position].levels
        keys = [level_key(level) for level in levels]
        if level_key(text) not in keys:
            raise DataError(
                f"In the term {self.label}, {text!r} is not a level of "
                f"{self._columns[position].name!r}, which has {listed(levels) or 'none'}."
            )
        return keys.index(level_key(text))

    def _basis_size(self, kind: str, sizes: list[ast.expr]) -> int:
        least = 3 if kind == "bs" else 1
        match sizes:
            case [ast.Constant(value=int() as size)] if least <= size <= _MAX_BASIS:
                return size
        raise DataError(
            f"The term {self.label} needs one size from {least} to {_MAX_BASIS}, "
            f"as in {kind}(age, 4)."
        )


@dataclass(frozen=True)
class _Basis:
    """Spans what R's function of the same name spans. Knots are on the range scaled to 0..1."""

    kind: str
    size: int
    low: float
    high: float
    knots: np.ndarray

    @classmethod
    def fitted(cls, kind: str, size: int, observed: np.ndarray, label: str) -> "_Basis":
        n_knots = {"poly": 2, "ns": size + 1, "bs": size - 1}[kind]
        knots = np.quantile(observed if len(observed) else [0], np.linspace(0, 1, n_knots))
        if len(np.unique(observed)) <= size or (np.diff(knots) <= 0).any():
            raise DataError(f"The term {label} has too few distinct values. Lower its size.")
        return cls(kind, size, knots[0], knots[-1], (knots - knots[0]) / (knots[-1] - knots[0]))

    def expand(self, numbers: np.ndarray) -> np.ndarray:
        from scipy.interpolate import BSpline, CubicSpline

        x = (numbers - self.low) / (self.high - self.low)
        if self.kind == "poly":
            return np.polynomial.legendre.legvander(2 * x - 1, self.size)[:, 1:]
        if self.kind == "bs":
            padded = np.pad(self.knots, 3, mode="edge")
            return BSpline(padded, np.eye(self.size + 1), 3)(x)[:, 1:]
        spline = CubicSpline(self.knots, np.eye(self.size + 1), bc_type="natural")
        inside = x.clip(0, 1)
        return (spline(inside) + spline(inside, 1) * (x - inside)[:, None])[:, 1:]
