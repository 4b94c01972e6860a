"""What a study suspects of a table in which nothing is declared, and what it lets be."""

import ast
import re

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import lcgl
from benchmarks.tables import r_table
from lcgl import DataError, LcglWarning, Study
from tests.data.helpers import assert_same_study, strict, study_of

pytestmark = strict
N = 2000


def cohort(rng, effect=0.0, **columns):
    """`effect` acts on the treatment's logit and on the outcome."""
    table = pd.DataFrame(columns).assign(z=rng.normal(size=N))
    return table.assign(t=rng.random(N) < expit(effect - 1), y=effect + rng.normal(size=N))


def pasted(caught, option):
    return ast.literal_eval(re.search(rf"{option}=(\{{.*?\}})\.", str(caught[0].message))[1])


@pytest.mark.parametrize(
    ("cells", "is_asked"),
    [
        (["no", "yes"], lambda x: x == "yes"),
        ([False, True], lambda x: ~x),
        (["never", "ex", "don't", "daily", "weekly"], lambda x: x.isin(["don't", "daily", "ex"])),
        (np.arange(9), lambda x: x > 0),
        (np.arange(10, 90), lambda x: x.between(18, 49)),
        (np.linspace(0, 20, 999), lambda x: x < 12.5),
    ],
)
def test_the_line_to_paste_declares_the_skip_pattern(cells, is_asked):
    rng = np.random.default_rng(0)
    table = cohort(rng, **{"the filter": rng.choice(cells, N), "x": rng.normal(size=N)})
    asked = is_asked(table["the filter"])
    table["x"] = table.x.where(asked & (rng.random(N) < 0.9))
    with pytest.warns(LcglWarning, match="'x' is never observed unless") as caught:
        study_of(table)
    study = study_of(table, applies=pasted(caught, "applies"))
    assert np.sum(study.skipped[:, 1] != ~asked) <= 2
    study_of(table, applies={"x": True})


def test_a_nested_question_is_put_under_its_own_filter():
    rng = np.random.default_rng(1)
    first, second = rng.random((2, N)) < 0.5
    third = np.where(first & second, rng.normal(size=N), np.nan)
    with pytest.warns(LcglWarning) as caught:
        study_of(cohort(rng, a=1 * first, b=np.where(first, second, np.nan), c=third))
    found = [pasted([each], "applies") for each in caught]
    assert found == [{"b": "a == 1"}, {"c": "b == 1"}]


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(-3, 3), st.floats(-2, 2))
def test_gaps_that_only_grow_likelier_are_no_skip_pattern(seed, slope, intercept):
    rng = np.random.default_rng(seed)
    driver = rng.normal(size=N)
    x = np.where(rng.random(N) < expit(intercept + slope * driver), np.nan, rng.normal(size=N))
    study_of(cohort(rng, driver=driver, x=x, g=rng.choice(list("abcdefgh"), N)))


@pytest.mark.parametrize(
    ("name", "codes"),
    [("centre", np.arange(1, 8)), ("v7", np.arange(101, 113)), ("q", 37 * np.arange(1, 21) ** 2)],
)
def test_codes_between_which_the_data_jump(name, codes):
    rng = np.random.default_rng(2)
    group = rng.integers(len(codes), size=N)
    table = cohort(rng, rng.normal(0, 0.6, len(codes))[group], **{name: codes[group]})
    with pytest.warns(LcglWarning, match=rf"categorical=\['{name}'\]"):
        study_of(table)
    study_of(table, categorical=name)
    study_of(table, continuous=name)
    study_of(cohort(rng, **{name: codes[group]}))


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_counts_ages_and_years_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.integers(18, 80, N), rng.poisson(4, N), rng.integers(1990, 2010, N)
    effect = (
        (a >= 65) + ((a - 45) / 20) ** 2 - (b == 0) + np.sqrt(b) + rng.normal(size=20)[c - 1990]
    )
    study_of(cohort(rng, effect - effect.mean(), a=a, b=b, c=c))


def test_real_tables():
    with pytest.warns(LcglWarning) as caught:
        Study(r_table("wooldridge", "fertil2")[["ceb", "agefbrth", "age"]], None, verbose=False)
    assert pasted(caught, "applies") == {"agefbrth": "ceb > 0"}
    affairs = r_table("wooldridge", "affairs")[["male", "age", "educ", "occup", "naffairs"]]
    with pytest.warns(LcglWarning) as caught:
        Study(affairs, "male", "naffairs", verbose=False)
    assert [str(x.message)[:14] for x in caught if "quantity" in str(x.message)] == [
        "Column 'occup'"
    ]


@pytest.mark.parametrize(
    "levels",
    [
        ["none", "1", "2", "3", "6+"],
        ["<1", "1", "2", "10", "more than 10"],
        ["Never", "less than 1", "1-2 times", "3 to 9", "10 or more"],
        ["Under $11k", "$11-$25k", "$25,000-$50,000", "> $50k"],
        ["1 - poor", "2", "3", "4 - very good"],
        ["17 or younger", "18\u201364", "65 and over"],
    ],
)
@pytest.mark.parametrize("as_factor", [False, True])
def test_scales_of_numbers_and_words_are_ordered(table, levels, as_factor, tmp_path):
    table["x"] = np.random.default_rng(3).choice(levels, 200)
    table.to_csv(tmp_path / "table.csv", index=False)
    column = study_of(lcgl.read_table(tmp_path / "table.csv", verbatim=["x"] * as_factor)).columns[
        -1
    ]
    assert (column.kind, list(column.levels)) == ("ordinal", levels)


@pytest.mark.parametrize("levels", [["1 white", "2 black", "3 other"], ["1-5", "3-9", "10+"]])
def test_labels_that_only_hold_numbers_are_no_scale(table, levels):
    assert study_of(table.assign(x=np.resize(levels, 200))).columns[-1].kind == "nominal"


@pytest.mark.parametrize("form", ["({:.2f})", "{:.2f}-"])
def test_a_ledgers_negative_numbers_are_not_taken_for_free_text(table, form):
    with pytest.raises(DataError, match="'x' holds numbers written as text"):
        study_of(table.assign(x=table.y.abs().map(form.format)))


def test_words_among_numbers(table):
    few, many = (np.resize(np.arange(k), 200).astype(str).astype(object) for k in (6, 70))
    for cells in (np.where(np.arange(200) == 3, "six", few), np.where(many == "69", "69+", many)):
        with pytest.raises(DataError, match="'x' is numeric but for"):
            study_of(table.assign(x=cells))
    with pytest.warns(LcglWarning, match="'some' among its numbers"):
        study_of(table.assign(x=np.where(few == "5", "some", few)))


@pytest.mark.parametrize(
    "word",
    [
        *(
            "dk/refused",
            "Don\u2019t know/Refused (VOL.)",
            "Prefer not to say",
            "No answer",
            "DK/NA",
        ),
        *("(8) Do not know", "-9. Refused", "Declined to answer", "dont_know", "Can't choose"),
    ],
)
@pytest.mark.parametrize("others", [["left", "right"], ["1", "2", "3", "4"]])
def test_non_answers_are_pointed_out_with_the_line_to_paste(table, word, others):
    table["x"] = np.random.default_rng(4).choice([*others, word], 200)
    with pytest.warns(LcglWarning, match="kept as a level") as caught:
        study_of(table)
    study = study_of(table, na_values=pasted(caught, "na_values"))
    assert study.gaps[:, -1].tolist() == (table.x == word).tolist()


def test_answers_that_only_resemble_them(table):
    study_of(table.assign(x=np.resize(["no", "Not applicable", "Declined", "Known", "ref"], 200)))


def test_a_status_with_three_codes(table):
    table = table.assign(y=table.y.abs(), status=np.resize([0, 1, 2, 2, np.nan], 200))
    for positive, expected in [(2, table.status == 2), ([1, 2], table.status > 0)]:
        study = study_of(table, event="status", positive=positive)
        np.testing.assert_array_equal(
            study.event_values, (1.0 * expected).where(table.status.notna())
        )
    study = Study(table, "t", "status", positive="2", verbose=False)
    assert (study.outcome_kind, np.nansum(study.outcome_values)) == ("binary", 80)
    assert any("the other codes (0, 1) count as 0" in note for note in study.notes)
    with pytest.raises(DataError, match="Say which is the event with positive="):
        study_of(table, event="status")


@pytest.mark.parametrize(
    "convert",
    [
        pyarrow.table,
        pyarrow.RecordBatch.from_pandas,
        polars.from_pandas,
        lambda table: polars.from_pandas(table).lazy(),
    ],
)
def test_arrow_and_polars_tables(table, convert):
    table = table.astype({"town": "category", "smoker": "boolean"})
    assert_same_study(study_of(convert(table)), study_of(table))


def test_rs_missing_value_is_no_signalling_nan(tmp_path):
    import rdata

    signalling = np.array([0x7FF00000000007A2], dtype=np.uint64).view(float)
    rdata.write_rds(tmp_path / "na.rds", pd.DataFrame({"x": np.append(signalling, [1.5, 2])}))
    cells = lcgl.read_table(tmp_path / "na.rds").x.to_numpy()
    with np.errstate(invalid="raise"):
        assert np.isnan(cells + 1).tolist() == [True, False, False]
