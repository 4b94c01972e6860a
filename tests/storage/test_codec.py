import datetime as dt
import json
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcgl import DataError
from lcgl.storage.codec import Decoder, Encoder


def round_trip(value):
    encoder = Encoder()
    text = json.dumps(encoder.encode(value), allow_nan=False)
    return Decoder(bytes(encoder.buffer)).decode(json.loads(text))


DAYS = pd.date_range("2020-03-28", periods=3, freq="D")
COLUMNS = {
    "float": pd.Series([0.1, np.nan, -np.inf]),
    "float32": pd.Series([0.1, np.nan, 3], dtype="float32"),
    "uint64": pd.Series([0, 1, 2**64 - 1], dtype="uint64"),
    "bool": pd.Series([True, False, True]),
    "Int64": pd.Series([2**62 + 1, None, 3], dtype="Int64"),
    "Float32": pd.Series([1.5, None, 3], dtype="Float32"),
    "boolean": pd.Series([True, None, False], dtype="boolean"),
    "str": pd.Series(["", None, "nan"], dtype="str"),
    "string": pd.Series(["é\0", None, "=1"], dtype="string[python]"),
    "object text": pd.Series(["a", None, "b"], dtype=object),
    "object mixed": pd.Series([1, "1", (1.5, pd.NA)], dtype=object),
    "object dates": pd.Series([dt.date(2020, 1, 1), dt.datetime(2020, 1, 1), None], dtype=object),
    "ordered": pd.Series(pd.Categorical(["b", None, "a"], ["z", "b", "a"], ordered=True)),
    "cut": pd.Series(pd.cut([1, 5, np.nan], [0, 2, 9])),
    "datetime": pd.Series(DAYS.as_unit("s")).shift(),
    "zoned": pd.Series(DAYS.tz_localize("Europe/London")).shift(),
    "timedelta": pd.Series(DAYS - DAYS[0]).shift(),
    "period": pd.Series(DAYS.to_period("M")).shift(),
    "interval": pd.Series(pd.interval_range(0, 3)),
    "sparse": pd.Series([0, 0, 2], dtype="Sparse[int]"),
    "arrow": pd.Series([1, None, 3], dtype="int16[pyarrow]"),
}
INDEXES = {
    "range": pd.RangeIndex(10, 4, -2, name="id"),
    "repeated": pd.Index([7, 7, 1]),
    "days": DAYS,
    "multi": pd.MultiIndex.from_tuples([("a", 1), ("a", None), ("b", 1)], names=["site", 0]),
    "tuples": pd.Index([(1, 2), (3, 4), (5, 6)], tupleize_cols=False),
    **{name: pd.Index(column) for name, column in COLUMNS.items() if name != "sparse"},
}


@pytest.mark.parametrize("index", INDEXES)
def test_frames_come_back_exactly(index):
    frame = pd.DataFrame(COLUMNS).set_axis(INDEXES[index])
    frame.attrs = {"labels": {"float": "Weight"}}
    back = round_trip(frame)
    pd.testing.assert_frame_equal(back, frame, check_exact=True, check_index_type=True)
    assert back.attrs == frame.attrs


@pytest.mark.parametrize(
    "names",
    [["a/b", "", "a/b"], [1, "1", None], pd.MultiIndex.from_product([["x"], [1, 2, 3]])],
)
@pytest.mark.parametrize("rows", [0, 2])
def test_odd_column_names(names, rows):
    frame = pd.DataFrame(np.ones((rows, 3)), columns=names)
    pd.testing.assert_frame_equal(round_trip(frame), frame, check_column_type=True)


def test_series_keeps_its_name():
    series = pd.Series(["a", "b"], index=[3, 3], name=("x", 1), dtype=object)
    pd.testing.assert_series_equal(round_trip(series), series)


@pytest.mark.parametrize(
    "value",
    [
        *(np.float32(0.1), np.float64(2), np.int8(3), np.True_, np.str_("a"), np.str_("")),
        *(pd.NA, pd.NaT, DAYS[0], DAYS.tz_localize("UTC")[0], pd.Timedelta(1), pd.Period("2020")),
        *(pd.Interval(0, 1), dt.time(1, 2), dt.timedelta(1, 2, 3), Decimal("1.10"), UUID(int=5)),
        *(frozenset({1}), {2}, {"tuple": [1]}, np.zeros((0, 3)), np.array([["a"], ["bc"]])),
    ],
    ids=repr,
)
def test_single_values_keep_their_type(value):
    back = round_trip(value)
    assert type(back) is type(value)
    assert repr(back) == repr(value)


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary()


@given(
    st.recursive(
        SCALARS,
        lambda inner: (
            st.lists(inner)
            | st.tuples(inner, inner)
            | st.dictionaries(st.text() | st.none(), inner)
        ),
    )
)
def test_nested_values_come_back(value):
    assert repr(round_trip(value)) == repr(value)


def test_an_arbitrary_object_is_refused():
    with pytest.raises(DataError, match="of type builtin_function_or_method, cannot be saved"):
        round_trip(pd.Series([print]))
