"""Data frames as people keep them: any dtype, index and names."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from lcgl import DataError, LcglWarning, Study
from lcgl.data.encoding import encode, encode_like, fill
from tests.data.helpers import assert_same_study, filled_values, strict, study_of

pytestmark = strict

ARROW_FACTOR = pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))
FORMS = {
    "plain": lambda d: d,
    "object": lambda d: d.astype(object),
    "none": lambda d: d.astype(object).where(d.notna(), None),
    "str": lambda d: d.astype("str"),
    "string": lambda d: d.astype("string[python]"),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow text": lambda d: d.astype("str").astype(pd.ArrowDtype(pa.string())),
    "arrow dictionary": lambda d: d.astype({"town": ARROW_FACTOR}),
    "category": lambda d: d.astype(dict.fromkeys(["town", "smoker", "t"], "category")),
    "boolean": lambda d: d.astype({"smoker": "boolean", "t": bool}),
    "arrow boolean": lambda d: d.astype({"smoker": "boolean"}).astype({"smoker": "bool[pyarrow]"}),
    "object boolean": lambda d: d.assign(smoker=d.smoker.map({0: False, 1: True})),
    "small": lambda d: d.astype({"age": "uint8", "smoker": "float32", "t": "Int8"}),
    "sparse": lambda d: d.astype({"smoker": "Sparse[float]", "age": "Sparse[int]"}),
    "decimal": lambda d: d.assign(income=d.income.map(Decimal, na_action="ignore")),
    "repeated index": lambda d: d.set_axis(["a", "b"] * 100),
    "multi-index": lambda d: d.set_axis(pd.MultiIndex.from_product([range(100), ["x", "y"]])),
    "date index": lambda d: d.set_axis(pd.date_range("2020", periods=200)[::-1]),
    "names": lambda d: d.set_axis(
        ["âge (années)", "a.b", "class", " lambda: 1 ", "t", "y"], axis=1
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_study_and_comes_back_in_that_form(table, form):
    frame = FORMS[form](table)
    before = frame.copy(deep=True)
    study = study_of(frame)
    assert_same_study(study, study_of(table))

    values = filled_values(study)
    completed = study.complete(values)
    pd.testing.assert_series_equal(completed.dtypes, frame.dtypes)
    pd.testing.assert_index_equal(completed.index, frame.index)
    np.testing.assert_array_equal(encode_like(completed, study.columns), values)
    for name in frame:
        observed = frame[name].notna().to_numpy()
        assert completed[name][observed].tolist() == frame[name][observed].tolist()
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(study.table, before)


def test_the_study_and_the_users_frame_do_not_share_later_changes(table):
    study = study_of(table)
    first = table.loc[0].copy()
    completed = study.complete(filled_values(study))
    completed.loc[0, "age"] = -1
    assert table.age[0] == first.age
    table.loc[0, ["age", "y"]] = 0
    assert (study.table.age[0], study.outcome_values[0]) == (first.age, first.y)


@pytest.mark.parametrize("dtype", ["Int64", "UInt8", "int64[pyarrow]"])
def test_an_integer_column_is_filled_with_the_nearest_integer(table, dtype):
    table["age"] = table.age.astype(dtype).mask(table.index == 3)
    study = study_of(table)
    values = filled_values(study)
    values[3, 0] = 40.7
    assert study.complete(values).age[3] == 41


def test_intervals_from_cut_are_ordinal_and_can_be_filled(table):
    table["income"] = pd.qcut(table.income, 3)
    study = study_of(table)
    completed = study.complete(filled_values(study)).income
    assert study.columns[1].kind == "ordinal"
    assert (completed[table.income.isna()] == table.income.max()).all()


def test_labels_that_are_not_text_become_text(table):
    study = Study(table.set_axis(range(6), axis=1), 4, 5, covariates=[0, 1, 2, 3], verbose=False)
    assert_same_study(study, study_of(table))
    assert "turned into text" in study.notes[0]


def test_levels_that_differ_in_case_or_spacing_are_merged(table):
    messy = table.copy()
    messy.loc[messy.index[messy.town == "Bern"][:3], "town"] = [" bern", "BERN ", "\uff22ern"]
    with pytest.warns(LcglWarning, match="'town', levels that differ only in case or spacing"):
        study = study_of(messy)
    assert_same_study(study, study_of(table))
    assert study.columns[3].levels == ("Bern", "Chur", "Sion")


def test_a_treatment_in_mixed_case(table):
    spelt = np.where(table.t, np.resize(["yes", "Yes", "YES "], 200), np.resize(["no", "No"], 200))
    with pytest.warns(LcglWarning, match="merged"):
        assert_same_study(study_of(table.assign(t=spelt)), study_of(table))


@pytest.mark.parametrize("spelling", ["", " ", "NA", "n/a", "NaN", "NULL", ".", "#N/A"])
def test_gaps_spelt_as_text(table, spelling):
    with pytest.warns(LcglWarning, match="is taken as missing"):
        study = study_of(table.astype(object).fillna(spelling))
    assert_same_study(study, study_of(table))


def test_none_is_a_level_and_so_is_a_category_called_na(table):
    assert "None" in study_of(table.replace("Sion", "None")).columns[3].levels
    with pytest.warns(LcglWarning, match="'NA', which is kept as a level"):
        study = study_of(table.replace("Sion", "NA").astype({"town": "category"}))
    assert "NA" in study.columns[3].levels


def test_unused_levels_are_left_out_with_a_note(table):
    table["town"] = pd.Categorical(table.town, ["Aarau", "Bern", "Chur", "Sion"])
    study = study_of(table)
    assert study.columns[3].levels == ("Bern", "Chur", "Sion")
    assert "unused levels, left out: 'Aarau'" in study.notes[0]


@pytest.mark.parametrize("name", ["age", "income", "smoker", "t", "y"])
def test_a_stray_word_is_reported_with_its_row(table, name):
    table[name] = table[name].astype(object).mask(table.index == 17, "see notes")
    with pytest.raises(DataError, match=rf"'{name}' is numeric but for 'see notes' in row 18 "):
        study_of(table)


def test_a_stray_word_after_a_row_set_aside_is_named_by_its_label(table):
    table["age"] = table.age.astype(object).mask(table.index == 17, "?")
    table["t"] = table.t.mask(table.index == 0)
    with pytest.warns(LcglWarning), pytest.raises(DataError, match="the row with index 17"):
        study_of(table)


def test_numbers_with_decimal_commas_are_not_taken_as_levels(table):
    table["age"] = (table.age // 10).astype(str) + ",5"
    with pytest.raises(DataError, match="'age' holds numbers written as text"):
        study_of(table)


@pytest.mark.parametrize("value", [np.inf, -np.inf, "Inf", 1e300])
def test_an_infinity_is_named(table, value):
    table["income"] = table.income.mask(table.index == 9, value)
    with pytest.raises(DataError, match=r"'income' has an .* value .* in row 10"):
        study_of(table)


def test_new_rows_are_encoded_like_the_old(table):
    columns, values = encode(table, ["income", "town", "smoker"])
    new = pd.DataFrame({"smoker": [True, False], "town": ["sion ", None], "income": ["2.5", "NA"]})
    np.testing.assert_array_equal(encode_like(new, columns), [[2.5, 2, 1], [np.nan, np.nan, 0]])
    assert fill(table, columns, np.nan_to_num(values)).notna().all(axis=None)
    with pytest.raises(DataError, match="'town' has 'Genf' in row 1"):
        encode_like(new.assign(town="Genf"), columns)
