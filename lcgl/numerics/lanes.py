"""Sixteen numbers that a kernel computes with as one, in the processor's vector registers.

Numba vectorises long loops only. A mixture's loops are short: a dozen classes, a dozen columns. So
those kernels load, combine and store *lanes*, with the usual arithmetic operators, and LLVM fits
them to whatever registers the machine has. Outside a kernel, lanes are a NumPy array.

Nothing is checked: an array's last axis must be contiguous, and `padded`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import BaseTuple
from numba.extending import lower_builtin, models, register_model, type_callable

from lcgl.numerics.compiled import Floats

WIDTH = 16
type Lanes = Any

_ALIGNMENT = 64  # bytes in a cache line
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR, _BITS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_FUSED = ("contract",)


def padded(size: int) -> int:
    return -(-size // WIDTH) * WIDTH


def padded_zeros(*shape: int) -> Floats:
    """With the last axis padded, and starting on a cache line."""
    shape = (*shape[:-1], padded(shape[-1]))
    store = np.zeros(math.prod(shape) + _ALIGNMENT // 8)
    start = -store.__array_interface__["data"][0] % _ALIGNMENT // 8
    return store[start : start + math.prod(shape)].reshape(shape)


def load(array: Floats, first: tuple[Any, ...]) -> Lanes:
    return array[first[:-1]][first[-1] : first[-1] + WIDTH].copy()


def store(array: Floats, first: tuple[Any, ...], lanes: Lanes) -> None:
    array[first[:-1]][first[-1] : first[-1] + WIDTH] = lanes


def repeated(number: float) -> Lanes:
    return np.full(WIDTH, number)


def total(lanes: Lanes) -> float:
    return float(np.sum(lanes))


def largest(lanes: Lanes) -> float:
    return float(np.max(lanes))


def larger(first: Lanes, second: Lanes) -> Lanes:
    return np.where(first > second, first, second)


def above(lanes: Lanes, limit: float) -> Lanes:
    """1 or 0."""
    return (lanes > limit).astype(float)


def sqrt(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


def log(lanes: Lanes) -> Lanes:
    """One lane at a time, and so not for an inner loop."""
    return np.log(lanes)


def exp_nonpositive(lanes: Lanes) -> Lanes:
    """To a relative error of 1e-13. Below -700 it gives 0."""
    return np.where(lanes > -700, np.exp(lanes), 0.0)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()
type _Emit = Callable[..., Any]


def _compiled_as(function: Any, result: Any, *signatures: tuple[Any, ...]) -> Callable[..., _Emit]:
    """Register what emits `function`'s instructions, given a builder and the arguments."""

    def of_one(first: Any) -> Any:
        return result if (first,) in signatures else None

    def of_two(first: Any, second: Any) -> Any:
        return result if (first, second) in signatures else None

    def register(emit: _Emit) -> _Emit:
        type_callable(function)(lambda _: of_one if len(signatures[0]) == 1 else of_two)
        for kinds in signatures:
            lower_builtin(function, *kinds)(lambda _, builder, __, values: emit(builder, *values))
        return emit

    return register


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    # Unrolling and vectorising such a function's short loops again only slows them, and compiling.
    builder.function.attributes.add("optsize")
    array = context.make_array(kinds[0])(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    indices = [context.cast(builder, index, kind, types.intp) for index, kind in given]
    pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, indices)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _is_place(array: Any, first: Any) -> bool:
    is_dense = isinstance(array, types.Array) and array.layout == "C"
    return is_dense and array.dtype == types.float64 and len(first) == array.ndim


type_callable(load)(lambda _: lambda array, first: _LANES if _is_place(array, first) else None)
type_callable(store)(
    lambda _: lambda array, first, lanes: types.none if _is_place(array, first) else None
)


@lower_builtin(load, types.Array, BaseTuple)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature.args, values), align=8, typ=_VECTOR)


@lower_builtin(store, types.Array, BaseTuple, _LANES)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature.args, values), align=8)
    return context.get_dummy_value()


@_compiled_as(repeated, _LANES, (types.float64,))
def _repeated(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _arithmetic(instruction: str) -> _Emit:
    return lambda builder, *values: getattr(builder, instruction)(
        *(_repeated(builder, value) for value in values), flags=_FUSED
    )


_MIXED = (_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _compiled_as(_operator, _LANES, *_MIXED)(_arithmetic(_instruction))


@_compiled_as(larger, _LANES, (_LANES, _LANES))
def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@_compiled_as(above, _LANES, (_LANES, types.float64))
def _above(builder: Any, lanes: Any, limit: Any) -> Any:
    return builder.uitofp(builder.fcmp_ordered(">", lanes, _repeated(builder, limit)), _VECTOR)


def _folded(builder: Any, lanes: Any, combine: _Emit) -> Any:
    """Combine the two halves, until one lane is left."""
    while half := lanes.type.count // 2:
        mask = ir.VectorType(_INDEX, half)
        places = (mask(list(range(start, start + half))) for start in (0, half))
        lanes = combine(*(builder.shuffle_vector(lanes, lanes, each) for each in places))
    return builder.extract_element(lanes, _INDEX(0))


@_compiled_as(total, types.float64, (_LANES,))
def _total(builder: Any, lanes: Any) -> Any:
    return _folded(builder, lanes, builder.fadd)


@_compiled_as(largest, types.float64, (_LANES,))
def _largest(builder: Any, lanes: Any) -> Any:
    return _folded(builder, lanes, lambda first, second: _larger(builder, first, second))


def _of_llvm(name: str) -> _Emit:
    def emit(builder: Any, lanes: Any) -> Any:
        kind, whole_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, whole_name), [lanes]
        )

    return emit


_compiled_as(sqrt, _LANES, (_LANES,))(_of_llvm("sqrt"))
_compiled_as(log, _LANES, (_LANES,))(_of_llvm("log"))


@_compiled_as(exp_nonpositive, _LANES, (_LANES,))
def _exp_nonpositive(builder: Any, lanes: Any) -> Any:
    """2^y = 2^k 2^(y - k), with k the nearest whole number and a Taylor series for the rest."""
    add, subtract, multiply = map(_arithmetic, ("fadd", "fsub", "fmul"))
    y = multiply(builder, lanes, _DOUBLE(math.log2(math.e)))
    # Adding this rounds y, and leaves k with a double's exponent bias in the lowest bits.
    rounder = _DOUBLE(1.5 * 2**52 + 1023)
    shifted = add(builder, y, rounder)
    rest, series = subtract(builder, y, subtract(builder, shifted, rounder)), _DOUBLE(0.0)
    for power in range(11, -1, -1):
        coefficient = _DOUBLE(math.log(2) ** power / math.factorial(power))
        series = add(builder, multiply(builder, series, rest), coefficient)
    power_of_two = builder.shl(builder.bitcast(shifted, _BITS), _BITS([52] * WIDTH))
    value = multiply(builder, series, builder.bitcast(power_of_two, _VECTOR))
    is_tiny = builder.fcmp_ordered("<=", lanes, _VECTOR([-700.0] * WIDTH))
    return builder.select(is_tiny, _VECTOR([0.0] * WIDTH), value)
