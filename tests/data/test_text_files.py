"""Delimited text as people, Windows, spreadsheets and R write it."""

import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest

from lcgl import DataError, LcglWarning, Study, read_table
from lcgl.data import limits
from tests.data.helpers import strict

pytestmark = strict

CLEAN = "âge,income,town\n31,1200.5,Zürich\n58,,None\n44,80.25,\n"
FROM_R = '"âge","income","town"\n"1",31,1200.5,"Zürich"\n"2",58,NA,"None"\n"3",44,80.25,NA\n'
EXPECTED = pd.DataFrame(
    {"âge": [31, 58, 44], "income": [1200.5, np.nan, 80.25], "town": ["Zürich", "None", None]}
)


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


SILENT = {
    "clean": CLEAN,
    "no last newline": CLEAN.rstrip("\n"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1200.5", '"1200,5"').replace("80.25", '"80,25"'),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("1200", '"1,200').replace(".5", '.5"'),
    "continental thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "spaced thousands": CLEAN.replace("1200", "1\u202f200"),
    "swiss thousands": CLEAN.replace("1200", "1'200"),
    "exponent": CLEAN.replace("1200.5", "+1.2005E+03"),
    "padded": CLEAN.replace(",", " ,  ").replace("\n", "\xa0\n"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "write.csv": '"",' + FROM_R,
    "write.table": FROM_R.replace(",", " "),
    "wrapped header": CLEAN.replace("âge", '"âge\n"'),
    "nul padding": CLEAN.replace("None", "None\0\0"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "decomposed accent": CLEAN.replace("â", "a\u0302"),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    **{
        f"gap as {gap}": CLEAN.replace(",,", f",{gap},").replace(",\n", f",{gap}\n")
        for gap in ("NA", "N/A", "n/a", "NaN", "NULL", ".", "#N/A")
    },
}
ANNOUNCED = {
    "cp1252": (CLEAN.encode("cp1252"), "read as Windows-1252"),
    "title": ("Cohort 2020\n\n" + CLEAN, "taken from line 3"),
    "title with a comma": ("Cohort, second wave\n" + CLEAN, "taken from line 2"),
    "title from a sheet": ("Cohort,,\nExported,2020,\n" + CLEAN, "taken from line 3"),
    "empty rows": (CLEAN.replace("None\n", "None\n,,\n"), "1 empty row, first at line 4"),
    "footnote": (CLEAN + "\nSource: the registry\n", "below the table, from line 6"),
    "totals": (CLEAN + "Total,1280.75,\n", "Line 5 starts with 'Total'"),
    "two files joined": (CLEAN.replace("44", "âge,income,town\n44"), "Line 4 repeats"),
    "currency": (CLEAN.replace(",1200", ",$1200").replace(",80", ",$80"), r"sign \$ is dropped"),
}


@pytest.mark.parametrize("form", SILENT)
def test_forms_that_need_no_comment(read, form):
    pd.testing.assert_frame_equal(read(SILENT[form]), EXPECTED, check_exact=True)


@pytest.mark.parametrize("form", ANNOUNCED)
def test_forms_that_are_read_with_a_warning(read, form):
    content, message = ANNOUNCED[form]
    with pytest.warns(LcglWarning, match=message):
        pd.testing.assert_frame_equal(read(content), EXPECTED, check_exact=True)


def test_a_code_page_can_be_given(read):
    assert read("město,n\nPlzeň,1\n".encode("cp1250"), encoding="cp1250")["město"][0] == "Plzeň"


@pytest.mark.parametrize(
    ("content", "as_decimal", "as_thousands"),
    [
        ('a,b\n"1,234",1\n"12,500",2\n', {"decimal": ","}, {"thousands": ","}),
        ("a;b\n1.234;1\n12.500;2\n", {"decimal": "."}, {"thousands": "."}),
        ("a\tb\n1,234\t1\n12,500\t2\n", {"thousands": "."}, {"decimal": "."}),
        ("a,b\n1.234,1\n12.500,2\n950,3\n", {"decimal": "."}, {"decimal": ","}),
    ],
)
def test_a_number_that_reads_two_ways_needs_an_option(read, content, as_decimal, as_thousands):
    with pytest.raises(DataError, match=r"'a' has '1[.,]234' in line 2.*decimal= or thousands="):
        read(content)
    assert read(content, **as_decimal).a[:2].tolist() == [1.234, 12.5]
    assert read(content, **as_thousands).a[:2].tolist() == [1234, 12500]
    assert read(content, columns="b").b[0] == 1


def test_other_numbers_in_the_file_settle_the_mark(read):
    assert read("a;b\n1,234;0,5\n").a[0] == 1.234
    assert read("a,b\n1.234,1\n").a[0] == 1.234
    with pytest.warns(LcglWarning, match="'a', '.' is read as a thousands separator"):
        assert read("a;b\n1.234;0,5\n", columns="a").a[0] == 1234


def test_a_comma_among_decimal_points_is_a_stray_cell(read):
    with pytest.warns(LcglWarning, match="'a' is numeric but for 1 cell: '3,5' in line 4"):
        assert read("a;b\n1.5;1\n2.5;2\n3,5;3\n").a.tolist() == [1.5, 2.5, "3,5"]


def test_a_stray_word_is_reported_and_never_makes_a_factor(read):
    content = "x,z\n" + "".join(f"{'n.d.' if k == 6 else k % 4},{k / 7}\n" for k in range(30))
    with pytest.warns(
        LcglWarning, match=r"'x' is numeric but for 1 cell: 'n.d.' in line 8 \(row 7"
    ):
        table = read(content)
    with pytest.raises(DataError, match=r"'x' is numeric but for 'n\.d\.' in row 7"):
        Study(table, None)
    assert read(content, na_values={"x": "N.D."}).x.dtype == float


def test_the_users_codes_apply_by_column_or_everywhere(read):
    content = "a,b,c\n-99,-99,x\n9.0,9,refused\n1,2,y\n"
    gaps = read(content, na_values={"a": [-99, 9], ...: "refused"}).isna()
    assert gaps.to_numpy().tolist() == [[1, 0, 0], [1, 0, 1], [0, 0, 0]]
    assert read(content, na_values=[-99]).isna().sum().tolist() == [1, 1, 0]


def test_verbatim_columns_keep_their_spelling(read):
    table = read("region,zip\nNA,01\nEU,1\n,02\n", verbatim=["region", "zip"])
    assert table.region.cat.categories.tolist() == ["EU", "NA"]
    assert table.region.isna().sum() == 1
    assert table.zip.tolist() == ["01", "1", "02"]


def test_types(read):
    table = read(
        'id,flag,maybe,minus,note\n9007199254740993,TRUE,,\u22122,"a, b\nc"\n'
        '2,false,True,3,5" tall\n'
    )
    assert table.dtypes.astype(str).tolist() == ["int64", "bool", "boolean", "int64", "str"]
    assert table.id[0] == 9007199254740993
    assert table.minus[0] == -2
    assert table.note.tolist() == ["a, b\nc", '5" tall']


def test_row_names_become_the_index(read):
    table = read('"","x"\n"NSW1",1.5\n"NSW2",2.5\n')
    assert table.x.to_dict() == {"NSW1": 1.5, "NSW2": 2.5}


def test_rows_that_all_leave_out_their_empty_ends(read):
    with pytest.warns(LcglWarning, match="2 rows, from line 3, end early"):
        assert read("a,b,c\n1,2,3\n4,5\n6,7,8\n9\n1,2,3\n").c.isna().sum() == 2


def test_the_header_can_be_given(read):
    assert [*read("a,b\n2019,2020\n1,2\n", header_row=2)] == ["2019", "2020"]


def test_a_repeated_name_is_an_error_only_when_used(read):
    with pytest.warns(LcglWarning, match="More than one column is named 'a'"):
        table = read("a,a,b\n1,2,3.5\n4,5,6.5\n")
    with pytest.raises(DataError, match="more than one column named 'a'"):
        Study(table, None)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("\n \n", {}, "has no rows"),
        ("a,b\n", {}, "column names but no rows"),
        ("1,2\n3,4\n", {}, "Line 1 holds numbers"),
        (CLEAN.replace("1200.5", "1,200.5"), {}, "Line 2 has 4 cells where the header has 3"),
        (CLEAN + "45,2", {}, "Line 5 has 2 cells"),
        (CLEAN.replace("Zürich", '"Zürich'), {}, "opens in line 2 is not closed"),
        (CLEAN + "Second table\n" + "1,2,x\n", {}, "Line 5 holds text"),
        (CLEAN.encode() + "1,2,Genève\n".encode("cp1252"), {}, "Line 5 .* not valid utf-8"),
        (CLEAN.encode().replace(b"31", b"\xe9"), {}, "Line 2 .* not valid utf-8"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "cut short"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "is not text"),
        ("<html><table><tr><td>1,2", {}, "holds HTML"),
        (CLEAN, {"encoding": "klingon"}, "Unknown encoding"),
        (CLEAN, {"decimal": ";"}, "decimal must be one of"),
        (CLEAN, {"decimal": ",", "thousands": ","}, "are both"),
        (CLEAN, {"separator": "::"}, "one character"),
        (CLEAN, {"sheet": "one"}, "does not apply to text"),
        (CLEAN, {"columns": ["incme"]}, "Did you mean 'income'"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_a_missing_file_suggests_its_neighbour(read, tmp_path):
    read(CLEAN)
    with pytest.raises(DataError, match=r"Did you mean 'table\.csv'"):
        read_table(tmp_path / "tabel.csv")
    with pytest.raises(DataError, match="is a folder"):
        read_table(tmp_path)


def test_limits_hold_for_what_a_file_unpacks_to(read, monkeypatch):
    with pytest.raises(DataError, match="more than 10,000,000 rows"):
        read(gzip.compress(b"a\n" + b"1\n" * (limits.MAX_ROWS + 1000), compresslevel=1))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(DataError, match="which is the limit"):
        read(gzip.compress(CLEAN.encode() * 1000))
    monkeypatch.setattr(limits, "MAX_CELLS", 8)
    with pytest.raises(DataError, match="Read fewer columns"):
        read(CLEAN)
    assert read(CLEAN, columns=["town"]).shape == (3, 1)


def test_total_can_be_a_level(read):
    assert len(read("hip,age\nTotal,70\nPartial,64\nTotal,81\n")) == 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_fault_far_down_a_long_file_has_its_line(read, encoding):
    lines = ["Title", "", "a,b,c", *(f'{k},{k / 8},"x y"' for k in range(3000))]
    lines[2499] = "1,oops,x"
    with pytest.warns(LcglWarning) as caught:
        assert len(read("\r\n".join(lines).encode(encoding))) == 3000
    assert "'oops' in line 2500" in str(caught[-1].message)
    lines[2499] = "1,2,x,y"
    with pytest.warns(LcglWarning), pytest.raises(DataError, match="Line 2500 has 4 cells"):
        read("\r\n".join(lines).encode(encoding))
