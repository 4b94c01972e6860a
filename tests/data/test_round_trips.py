"""Write a random table in a random form, and read the same table back."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from lcgl import DataError, read_table

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")

NAMES = ["âge", "body mass", "wt.71", "class", "a,b", "x;y", "Größe (cm)", 'the "score"']
LABELS = ["None", "low", "Très bien", "a, b", "c; d", 'say "no"', "x|y", "=1+1", "nil"]


@st.composite
def tables(draw, names=NAMES):
    """A column of whole numbers with no gaps, and then columns of any kind with gaps."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n = draw(st.integers(3, 25))
    makers = {
        "whole": lambda: rng.integers(-2_000_000, 2_000_000, n) // 10 ** rng.integers(0, 7),
        "decimal": lambda: (rng.normal(size=n) * 10.0 ** rng.integers(0, 7)).round(
            rng.integers(1, 5)
        ),
        "precise": lambda: rng.normal(size=n) * 10.0 ** rng.integers(-8, 13),
        "label": lambda: rng.choice(LABELS, n),
    }
    kinds = draw(st.lists(st.sampled_from([*makers]), min_size=1, max_size=5))
    first, *others = draw(st.permutations(names))
    frame = pd.DataFrame({first: makers["whole"]()})
    for name, kind in zip(others, kinds, strict=False):
        frame[name] = pd.Series(makers[kind]()).mask((rng.random(n) < 0.2) & (np.arange(n) > 0))
    return frame


text_forms = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t|"),
        "decimal": st.sampled_from(".,"),
        "grouping": st.sampled_from([None, "other mark", "\xa0", "'"]),
        "gap": st.sampled_from(["", "NA", "N/A", "NaN", "NULL", ".", "#N/A"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "padding": st.sampled_from(["", "  "]),
        "title": st.booleans(),
        "empty_rows": st.booleans(),
        "row_names": st.booleans(),
        "gzip": st.booleans(),
    }
)


def written_cell(value, form):
    if pd.isna(value) or isinstance(value, str):
        return form["gap"] if pd.isna(value) else value
    other = ",.".replace(form["decimal"], "")
    group = {None: "", "other mark": other}.get(form["grouping"], form["grouping"])
    text = f"{int(value) if value == int(value) else value:,}"
    return text.translate({ord(","): group, ord("."): form["decimal"]})


def written(frame, form):
    rows = [
        [*frame],
        *([written_cell(cell, form) for cell in row] for row in frame.astype(object).to_numpy()),
    ]
    rows = [[form["padding"] + cell + form["padding"] for cell in row] for row in rows]
    if form["row_names"]:
        rows = [[str(number or ""), *row] for number, row in enumerate(rows)]
    if form["empty_rows"]:
        rows = [*rows[:2], [], *rows[2:], [""] * len(rows[0])]
    if form["title"]:
        rows = [["Cohort of 2020"], [], *rows]
    text = io.StringIO()
    options = {"delimiter": form["separator"], "lineterminator": form["newline"]}
    csv.writer(text, quoting=form["quoting"], **options).writerows(rows)
    content = text.getvalue().encode(form["encoding"])
    return gzip.compress(content) if form["gzip"] else content


@settings(max_examples=200)
@given(tables(), text_forms)
def test_text(tmp_path_factory, frame, form):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    path.write_bytes(written(frame, form))
    # Between commas 1.234 is a decimal, and nothing in the file need show that it is not.
    unmarked = (form["separator"], form["decimal"], form["grouping"]) == (",", ",", "other mark")
    try:
        found = read_table(path, decimal="," if unmarked else None)
    except DataError as error:
        assert "decimal mark or a thousands separator" in str(error)
        found = read_table(path, decimal=form["decimal"])
    pd.testing.assert_frame_equal(found, frame, check_dtype=False, check_exact=True)


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.fillna(blanks(frame)).to_stata(
        path, write_index=False, version=118
    ),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, path),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, path),
    "rds": lambda frame, path: rdata.write_rds(path, frame.astype(texts(frame))),
    "rda": lambda frame, path: rdata.write_rda(path, {"cohort": frame.astype(texts(frame))}),
}


def blanks(frame):
    return dict.fromkeys(frame.select_dtypes("str"), "")


def texts(frame):
    return dict.fromkeys(frame.select_dtypes("str"), "string[python]")


@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=12)
@given(frame=tables(names=[f"v{j}" for j in range(6)]))
def test_other_formats(tmp_path_factory, suffix, frame):
    frame = frame.replace("=1+1", "two")  # which the writer of workbooks would make a formula
    path = tmp_path_factory.getbasetemp() / f"round-trip.{suffix}"
    WRITERS[suffix](frame, path)
    pd.testing.assert_frame_equal(read_table(path), frame, check_dtype=False, rtol=1e-14, atol=0)
