"""Arithmetic and logic on columns, worked out by walking a syntax tree. Nothing reaches `eval`.

NaN stands for the unknown, as NA does in R: a comparison with it is unknown, and `a & b` is false
if either is.
"""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np

from lcgl.data.cells import level_key
from lcgl.data.columns import Column
from lcgl.data.formula.tokens import MAX_CHARACTERS, Vocabulary, disguise
from lcgl.data.notes import listed, quoted
from lcgl.errors import DataError

_ELEMENTWISE: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("I", "as_numeric"), np.positive),
    **{name: getattr(np, name) for name in ("log", "log1p", "log2", "log10", "sqrt", "exp")},
    "abs": np.abs,
    "round": np.rint,
    "floor": np.floor,
    "ceiling": np.ceil,
}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


@dataclass(frozen=True)
class Expression:
    """`subject` names it in messages. It is evaluated on the columns of its vocabulary."""

    node: ast.expr
    vocabulary: Vocabulary
    subject: str

    @classmethod
    def parse(cls, text: object, names: Sequence[str]) -> Self:
        if not isinstance(text, str) or not text.strip() or len(text) > MAX_CHARACTERS:
            raise DataError(
                f"An expression is text such as \"age >= 18 & smoker == 'yes'\", of at most "
                f"{MAX_CHARACTERS:,} characters; got {quoted(text)}."
            )
        code, vocabulary = disguise(text, names, is_formula=False)
        subject = f"The expression {quoted(text)}"
        try:
            expression = cls(ast.parse(code, mode="eval").body, vocabulary, subject)
            positions = expression.positions
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise DataError(
                f"{subject} cannot be read. Compare with ==, join conditions with & or |, and "
                "close every bracket."
            ) from None
        if not positions:
            raise DataError(f"{subject} uses no column.")
        return expression

    @cached_property
    def positions(self) -> list[int]:
        names = (each.id for each in ast.walk(self.node) if isinstance(each, ast.Name))
        return self.vocabulary.positions(" ".join(names))

    @property
    def names(self) -> list[str]:
        return [self.vocabulary.names[j] for j in self.positions]

    @property
    def is_condition(self) -> bool:
        match self.node:
            case ast.Call(ast.Name("I"), [inner], []):
                return replace(self, node=inner).is_condition
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
                return True
        return False

    def conjuncts(self) -> list[Self]:
        """The simplest conditions that must all hold for this one to."""
        match self.node:
            case ast.BoolOp(ast.And(), parts):
                return [each for part in parts for each in replace(self, node=part).conjuncts()]
            case ast.Compare(left, ops, others) if len(ops) > 1:
                return [replace(self, node=each) for each in _links(left, ops, others)]
        return [self]

    def excess(self) -> tuple[Self, str] | None:
        """For a comparison, a difference and how it is to stand to 0: "<", "<=" or "=="."""
        match self.node:
            case ast.Compare(left, [op], [right]) if not (_is_text(left) or _is_text(right)):
                if isinstance(op, ast.Gt | ast.GtE):
                    left, right = right, left
                signs = {ast.Lt: "<", ast.Gt: "<", ast.LtE: "<=", ast.GtE: "<=", ast.Eq: "=="}
                if sign := signs.get(type(op)):
                    return replace(self, node=ast.BinOp(left, ast.Sub(), right)), sign
        return None

    def evaluate(self, columns: Sequence[Column], values: np.ndarray) -> np.ndarray:
        """Return a number for each row; a condition gives 1, 0 or NaN."""
        try:
            with np.errstate(all="ignore"):
                found = _Walk(self, columns, values).value(self.node)
        except RecursionError:
            raise DataError(f"{self.subject} is too long. Derive it in parts.") from None
        return np.broadcast_to(np.asarray(found, dtype=float), len(values))


def level_numbers(column: Column) -> np.ndarray | None:
    """The number that each level is, or None if any is a word."""
    keys = [level_key(level) for level in column.levels]
    return None if any(isinstance(key, str) for key in keys) else np.array(keys)


def decoded(codes: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Look up each level's number, and keep NaN."""
    return np.append(numbers, np.nan)[np.nan_to_num(codes, nan=-1).astype(np.intp)]


def _links(left: ast.expr, ops: list[ast.cmpop], others: list[ast.expr]) -> list[ast.expr]:
    pairs = zip(pairwise([left, *others]), ops, strict=True)
    return [ast.Compare(first, [op], [second]) for (first, second), op in pairs]


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Name) and node.id.startswith("t")


def _truth(value: Any) -> Any:
    return np.abs(np.sign(value))


def _both(first: Any, second: Any) -> Any:
    return np.where((first == 0) | (second == 0), 0.0, _truth(first) * _truth(second))


def _either(first: Any, second: Any) -> Any:
    return 1 - _both(1 - _truth(first), 1 - _truth(second))


class _Walk:
    def __init__(self, expression: Expression, columns: Sequence[Column], values: np.ndarray):
        self.subject, self.texts = expression.subject, expression.vocabulary.texts
        self.columns, self.values = columns, values

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number) if abs(number) < 1e300 else np.inf
            case ast.Name(name) if not _is_text(node):
                return self._numbers(int(name[1:-1]))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](self.value(left), self.value(right))
            case ast.UnaryOp(ast.Not(), operand):
                return 1 - _truth(self.value(operand))
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](self.value(operand))
            case ast.BoolOp(op, parts):
                return reduce(_both if isinstance(op, ast.And) else _either, map(self.value, parts))
            case ast.Compare(left, [ast.In() | ast.NotIn() as op], [members]):
                among = self._among(left, members)
                return among if isinstance(op, ast.In) else 1 - among
            case ast.Compare(left, [op], [right]) if type(op) in _COMPARISONS:
                return self._compare(left, op, right)
            case ast.Compare(left, ops, others) if len(ops) > 1:
                return reduce(_both, map(self.value, _links(left, ops, others)))
            case ast.Call(ast.Name(function), [argument], []) if function in _ELEMENTWISE:
                return _ELEMENTWISE[function](self.value(argument))
            case ast.Call(ast.Name("round"), [argument, ast.Constant(int() as digits)], []):
                return np.round(self.value(argument), min(digits, 15))
            case ast.Call(ast.Name("pmin" | "pmax" as function), [_, _, *_] as parts, []):
                extreme = np.minimum if function == "pmin" else np.maximum
                return reduce(extreme, map(self.value, parts))
            case ast.Call(ast.Name("ifelse"), [test, yes, no], []):
                truth = _truth(self.value(test))
                return np.where(truth == 1, self.value(yes), self.value(no)) + 0 * truth
        raise DataError(
            f"{self.subject} is not understood. Use columns, numbers, + - * / ^, comparisons, "
            "& | ! and functions such as log; in a formula, poly, ns, bs and C stand outermost."
        )

    def _among(self, left: ast.expr, members: ast.expr) -> Any:
        items = [members]
        match members:
            case ast.List(listed) | ast.Tuple(listed) | ast.Call(ast.Name("c"), listed, []):
                items = listed
        return reduce(_either, (self._compare(left, ast.Eq(), each) for each in items), 0.0)

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Any:
        if _is_text(left):
            second, first = self._column_and_level(right, op, left)
        elif _is_text(right):
            first, second = self._column_and_level(left, op, right)
        else:
            first, second = self.value(left), self.value(right)
        unknown = np.isnan(first) | np.isnan(second)
        return np.where(unknown, np.nan, _COMPARISONS[type(op)](first, second))

    def _column_and_level(self, node: ast.expr, op: ast.cmpop, text_node: Any) -> tuple[Any, float]:
        if not isinstance(node, ast.Name) or _is_text(node):
            raise DataError(f"{self.subject} compares a level with something that is no column.")
        position, text = int(node.id[1:-1]), self.texts[int(text_node.id[1:-1])]
        column, key = self.columns[position], level_key(text)
        if not column.categorical and isinstance(key, float):
            return self.values[:, position], key
        keys = [level_key(level) for level in column.levels]
        if key not in keys:
            raise DataError(
                f"{self.subject} has {text!r}, which is not a level of {column.name!r}. That has "
                f"{listed(column.levels) or 'none'}."
            )
        if isinstance(key, float) and level_numbers(column) is not None:
            return self._numbers(position), key
        if column.kind != "ordinal" and not isinstance(op, ast.Eq | ast.NotEq):
            raise DataError(
                f"{self.subject} orders the levels of {column.name!r}, which have no order. Use "
                "== or %in%, or give their order with ordinal=."
            )
        return self.values[:, position], keys.index(key)

    def _numbers(self, position: int) -> np.ndarray:
        column = self.columns[position]
        if not column.categorical:
            return self.values[:, position]
        if (numbers := level_numbers(column)) is None:
            raise DataError(
                f"{self.subject} needs numbers, and {column.name!r} holds labels. "
                f"Compare it with one, as in I({column.name} == {column.levels[-1]!r})."
            )
        return decoded(self.values[:, position], numbers)
