"""Python and pandas values as JSON plus raw array bytes, and back, exactly.

None, booleans, integers, finite floats, strings and lists stand for themselves. Anything else is
`{tag: [parts...]}`, and is rebuilt by calling the tag's entry in `_BUILDERS` with its parts.
Tags and the order of their parts belong to the file format: add to them, never change them.
"""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from lcgl.errors import DataError

_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


class Encoder:
    """Turns values into JSON, and collects the bytes of their arrays in `buffer`."""

    def __init__(self) -> None:
        self.buffer = bytearray()

    def encode(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self.encode(each) for each in value]
        tag, *parts = self.take_apart(value)
        return {tag: [self.encode(part) for part in parts]}

    def take_apart(self, value: Any) -> tuple[Any, ...]:
        """Return a value's tag, followed by its parts."""
        match value:
            case np.ndarray() if value.dtype.kind in "OT":
                return "objects", value.shape, list(value.ravel())
            case np.ndarray():
                start = len(self.buffer)
                self.buffer += value.tobytes()
                return "array", value.dtype.str, list(value.shape), start
            case np.generic():
                return "scalar", np.asarray(value)
            case tuple():
                return "tuple", list(value)
            case set() | frozenset():
                return "frozenset" if isinstance(value, frozenset) else "set", list(value)
            case Mapping():
                return "dict", list(value), list(value.values())
            case pd.DataFrame():
                columns = [_values(column) for _, column in value.items()]
                return "frame", value.index, value.columns, columns, value.attrs
            case pd.Series():
                return "series", value.index, value.name, _values(value), value.attrs
            case pd.Index():
                return _index_parts(value)
            case pd.api.extensions.ExtensionArray():
                return _extension_parts(value)
        return _scalar_parts(value)


class Decoder:
    """Rebuilds what `Encoder` took apart."""

    def __init__(self, buffer: bytes) -> None:
        self.buffer = buffer
        self.builders: dict[str, Any] = {**_BUILDERS, "array": self._array}

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.decode(each) for each in node]
        if not isinstance(node, dict):
            return node
        ((tag, parts),) = node.items()
        return self.builders[tag](*self.decode(parts))

    def _array(self, dtype: str, shape: list[int], start: int) -> np.ndarray:
        return np.frombuffer(self.buffer, dtype, math.prod(shape), start).reshape(shape).copy()


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _index_parts(index: pd.Index) -> tuple[Any, ...]:
    if isinstance(index, pd.RangeIndex):
        return "range_index", index.start, index.stop, index.step, index.name
    if isinstance(index, pd.MultiIndex):
        return "multi_index", list(index.levels), list(index.codes), list(index.names)
    timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    return "index", _values(index), index.name, index.freqstr if timed else None


def _extension_parts(values: Any) -> tuple[Any, ...]:
    dtype = values.dtype
    match dtype:
        case pd.CategoricalDtype():
            return "categorical", values.codes, dtype.categories, bool(dtype.ordered)
        case pd.StringDtype():
            texts = values.to_numpy(object, na_value=None).tolist()
            return "strings", texts, dtype.storage, dtype.na_value
        case pd.PeriodDtype():
            return "periods", values.asi8, dtype.name
        case pd.IntervalDtype():
            return "intervals", values.left, values.right, values.closed
        case pd.SparseDtype():
            return "sparse", values.to_dense(), dtype.fill_value
        case pd.DatetimeTZDtype():
            return "zoned_times", _to_arrow(values)
        case pd.ArrowDtype():
            return "arrow", _to_arrow(values)
    if isinstance(values, _MASKED):
        return "masked", values.to_numpy(dtype.numpy_dtype, na_value=0), values.isna()
    raise DataError(f"A column of type {dtype} cannot be saved. Convert it to numbers or text.")


def _scalar_parts(value: Any) -> tuple[Any, ...]:
    if value is pd.NA or value is pd.NaT:
        return ("na",) if value is pd.NA else ("nat",)
    match value:
        case float():
            return "float", repr(float(value))
        case pd.Timestamp() | pd.Timedelta() | pd.Period():
            return "scalar_of", pd.Index([value])
        case pd.Interval():
            return "interval", value.left, value.right, value.closed
        case dt.datetime():
            return "datetime", value.isoformat()
        case dt.date():
            return "date", value.isoformat()
        case dt.time():
            return "time", value.isoformat()
        case dt.timedelta():
            return "timedelta", value.days, value.seconds, value.microseconds
        case Decimal():
            return "decimal", str(value)
        case UUID():
            return "uuid", str(value)
        case bytes():
            return "bytes", value.hex()
    raise DataError(
        f"The value {value!r}, of type {type(value).__name__}, cannot be saved. "
        "Convert it to a number or text."
    )


def _to_arrow(values: Any) -> np.ndarray:
    import pyarrow as pa

    table, sink = pa.table({"values": pa.array(values)}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _from_arrow(stream: np.ndarray) -> Any:
    import pyarrow as pa

    return pa.ipc.open_stream(stream.tobytes()).read_all()["values"]


def _objects(shape: tuple[int, ...], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _masked(values: np.ndarray, missing: np.ndarray) -> Any:
    integers, floats, booleans = _MASKED
    return {"f": floats, "b": booleans}.get(values.dtype.kind, integers)(values, missing)


def _index(values: Any, name: Any, frequency: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    return type(index)(index, freq=frequency) if frequency else index


def _series(index: pd.Index, name: Any, values: Any, attrs: dict[Any, Any]) -> pd.Series:
    series = pd.Series(values, index=index, dtype=values.dtype, name=name)
    series.attrs = attrs
    return series


def _frame(
    index: pd.Index, names: pd.Index, columns: list[Any], attrs: dict[Any, Any]
) -> pd.DataFrame:
    # Labels go on last, because repeated ones would defeat pandas' alignment.
    by_position = {j: pd.Series(values, dtype=values.dtype) for j, values in enumerate(columns)}
    frame = pd.DataFrame(by_position, index=pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, names, attrs
    return frame


_BUILDERS: dict[str, Callable[..., Any]] = {
    "arrow": lambda stream: pd.arrays.ArrowExtensionArray(_from_arrow(stream)),
    "bytes": bytes.fromhex,
    "categorical": pd.Categorical.from_codes,
    "date": dt.date.fromisoformat,
    "datetime": dt.datetime.fromisoformat,
    "decimal": Decimal,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "float": float,
    "frame": _frame,
    "frozenset": frozenset,
    "index": _index,
    "interval": pd.Interval,
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "masked": _masked,
    "multi_index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "na": lambda: pd.NA,
    "nat": lambda: pd.NaT,
    "objects": _objects,
    "periods": lambda ordinals, dtype: pd.arrays.PeriodArray(ordinals, pd.PeriodDtype(dtype)),
    "range_index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "scalar": lambda array: array[()],
    "scalar_of": lambda index: index[0],
    "series": _series,
    "set": set,
    "sparse": lambda dense, fill: pd.arrays.SparseArray(dense, fill_value=fill),
    "strings": lambda texts, storage, gap: pd.array(texts, pd.StringDtype(storage, gap)),
    "time": dt.time.fromisoformat,
    "timedelta": dt.timedelta,
    "tuple": tuple,
    "uuid": UUID,
    "zoned_times": lambda stream: _from_arrow(stream).to_pandas().array,
}
