"""Excel, Stata, SPSS, SAS, Parquet and R. The files in files/ were written by R: see make.R."""

import gzip
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from lcgl import DataError, LcglWarning, read_table
from lcgl.data import limits
from lcgl.data.files import unpacking
from tests.data.helpers import strict

pytestmark = strict

FILES = Path(__file__).parent / "files"


def cells(series):
    return series.astype(object).where(series.notna(), None).tolist()


@pytest.mark.parametrize("suffix", ["dta", "sav", "sas7bdat", "xpt", "rds"])
def test_extended_and_user_defined_codes_become_gaps(suffix):
    assert cells(read_table(FILES / f"codes.{suffix}").income) == [1200.5, None, 800, None]


@pytest.mark.parametrize("suffix", ["dta", "sav", "rds"])
def test_value_labels_become_categories_in_the_order_of_their_codes(suffix):
    sex = read_table(FILES / f"codes.{suffix}").sex
    assert cells(sex) == ["male", "female", "female", None]
    assert sex.cat.categories.tolist() == ["male", "female"]


@pytest.mark.parametrize("code", [1, "Male"])
def test_the_users_code_may_be_a_value_or_its_label(code):
    table = read_table(FILES / "codes.dta", na_values={"sex": code}, columns="sex")
    assert cells(table.sex) == [None, "female", "female", None]
    assert [*table] == ["sex"]


def test_blank_text_is_a_gap():
    assert cells(read_table(FILES / "codes.sas7bdat").town) == ["Bern", None, "Chur", "Bern"]


def test_partly_and_doubly_labelled_columns(tmp_path):
    frame = pd.DataFrame({"age": [30, 41, 52, 99], "job": [1, 2, 3, 4], "mood": [2, 1, 3, 1]})
    labels = {
        "age": {99: "Refused"},
        "job": {1: "farm", 2: "other", 3: "Other"},
        "mood": {1: "low", 2: "fair", 3: "good"},
    }
    path = tmp_path / "survey.sav"
    pyreadstat.write_sav(
        frame, path, variable_value_labels=labels, variable_measure={"mood": "ordinal"}
    )
    with pytest.warns(LcglWarning, match="'age' stays numeric.*99 = Refused"):
        table = read_table(path)
    assert table.age.tolist() == [30, 41, 52, 99]
    assert table.job.tolist() == ["farm", "other (2)", "Other (3)", "4"]
    assert (table.mood.max(), table.job.cat.ordered) == ("good", False)


def test_r_keeps_its_types():
    table = read_table(FILES / "plain.rds")
    assert cells(table.age) == [31, None, 58, 44]
    assert cells(table.smoker) == [True, False, None, True]
    assert cells(table.town) == ["Zürich", None, "Bern", "NA"]
    assert cells(table.arm) == ["drug", "placebo", None, "drug"]
    assert table.arm.cat.categories.tolist() == ["placebo", "drug", "unused"]
    assert table.grade.dtype == pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    assert table.seen[0] == pd.Timestamp("2020-01-31")
    assert table.index.equals(pd.RangeIndex(4))


def test_an_r_workspace_with_several_tables():
    with pytest.warns(LcglWarning, match="Reading the data frame 'plain'. For 'other', use sheet="):
        pd.testing.assert_frame_equal(
            read_table(FILES / "two.rda"), read_table(FILES / "plain.rds")
        )
    assert read_table(FILES / "two.rda", sheet="other").x.to_dict() == {"first": 1.5, "second": 2.5}
    with pytest.raises(DataError, match="has no data frame 'constant'"):
        read_table(FILES / "two.rda", sheet="constant")


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "blank"
    sheet = book.create_sheet("cohort")
    for row in [
        ["Cohort study"],
        [],
        ["dose", "typed", "flag", 2020],
        [1.234, " 2.5", True, 1],
        [12.5, 3, False, "NA"],
        ["#N/A", "n/a", True, 3],
    ]:
        sheet.append([None, *row])
    book.create_sheet("notes", 0).append(["word"])
    book["notes"].append(["text"])
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_a_sheet_with_a_title_a_margin_and_numbers_typed_as_text(workbook):
    with pytest.warns(LcglWarning) as caught:
        table = read_table(workbook)
    expected = {
        "dose": [1.234, 12.5, np.nan],
        "typed": [2.5, 3, np.nan],
        "flag": [True, False, True],
        "2020": [1, np.nan, 3],
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))
    said = " ".join(str(each.message) for each in caught)
    assert "Reading the sheet 'cohort'. For 'notes'" in said
    assert "names are taken from line 3" in said


def test_a_misnamed_workbook_and_a_chosen_sheet(workbook):
    misnamed = workbook.rename(workbook.with_suffix(".csv"))
    assert read_table(misnamed, sheet="notes").word.tolist() == ["text"]
    with pytest.raises(DataError, match="Did you mean 'cohort'"):
        read_table(misnamed, sheet="Cohort")


def test_a_zip_archive_is_not_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", "a,b\n1,2\n")
    with pytest.raises(DataError, match="Unpack it first"):
        read_table(tmp_path / "data.zip")


def test_parquet_keeps_its_index_and_categories(table, tmp_path):
    table = table.astype({"town": "category"}).set_axis(table.index.astype(str)).rename_axis("id")
    table.to_parquet(tmp_path / "table.parquet")
    pd.testing.assert_frame_equal(read_table(tmp_path / "table.parquet"), table)
    pd.testing.assert_frame_equal(
        read_table(tmp_path / "table.parquet", columns="age"), table[["age"]]
    )


@pytest.mark.parametrize("suffix", ["dta", "sav", "sas7bdat", "xpt", "rds"])
def test_a_file_cut_short_is_a_data_error(suffix, tmp_path):
    content = (FILES / f"codes.{suffix}").read_bytes()
    (tmp_path / f"cut.{suffix}").write_bytes(content[: len(content) // 2])
    with pytest.raises(DataError, match=f"'cut.{suffix}'"):
        read_table(tmp_path / f"cut.{suffix}")


@pytest.mark.parametrize("name", ["large.csv.gz", "large.rds"])
def test_a_compressed_file_past_the_limit_is_refused_without_being_held(
    tmp_path, monkeypatch, name
):
    content = b"a,b\n" + b"1,2\n" * 10_000_000
    (tmp_path / name).write_bytes(gzip.compress(content, 1))
    monkeypatch.setattr(unpacking, "_KEPT_WHILE_COUNTING", 1000)
    assert unpacking.unpacked(tmp_path / name) == content
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", len(content) - 1)
    read_table(Path(__file__).parent / "files" / "plain.rds")  # imports are not to count
    tracemalloc.start()
    with pytest.raises(DataError, match="which is the limit"):
        read_table(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(content) / 4
