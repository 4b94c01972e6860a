import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcgl.report.spreadsheet import write_csv


def cells_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "  =1", "\uff1d1"])
@pytest.mark.parametrize("dtype", ["str", "category", object])
def test_formulas_become_text(tmp_path, text, dtype):
    path = write_csv(pd.DataFrame({text: pd.Series([text], dtype=dtype)}), tmp_path / "x.csv")
    assert cells_of(path) == [[f"'{text}"], [f"'{text}"]]


def test_everything_else_is_left_alone(tmp_path):
    frame = pd.DataFrame(
        {
            "number": [-0.1 - 0.2, np.nan],
            "count": pd.array([None, -(2**62) - 1], "Int64"),
            "text": ["-1.5", 'é;=1,"x"'],
            "flag": [True, False],
        }
    )
    path = write_csv([frame, frame[:1]], tmp_path / "x.csv")
    first = ["-0.30000000000000004", "", "-1.5", "True"]
    second = ["", str(-(2**62) - 1), 'é;=1,"x"', "False"]
    assert cells_of(path) == [list(frame.columns), first, second, first]


@given(st.text(st.characters(codec="utf-8"), min_size=1))
def test_any_text_survives(tmp_path_factory, text):
    path = write_csv(pd.DataFrame({"a": [text]}), tmp_path_factory.getbasetemp() / "any.csv")
    (cell,) = cells_of(path)[1]
    assert cell in (text, f"'{text}")
    assert not cell.lstrip().startswith(("=", "@"))
