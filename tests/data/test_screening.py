"""Columns that must not reach a sampler unannounced."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.tables import r_table
from lcgl import DataError, LcglWarning, Study
from lcgl.data import limits
from tests.data.helpers import assert_same_study, filled_values, strict, study_of

pytestmark = strict

DAYS = pd.date_range("2020", periods=200)
USELESS = {
    "constant": (3.5, "is constant"),
    "one label": ("x", "is constant"),
    "ticked or blank": (lambda d: d.smoker.where(d.smoker == 1), "fill them in first"),
    "copy": (lambda d: d.income, "duplicates 'income'"),
    "other units": (lambda d: 1e12 + 1e9 * d.age, "duplicates 'age'"),
    "single precision": (lambda d: (d.income / 3).astype("float32"), "duplicates 'income'"),
    "relabelled": (lambda d: d.town.map({"Bern": 3, "Chur": 1, "Sion": 2}), "duplicates 'town'"),
    "dummy": (lambda d: d.town.map({"Bern": 1, "Chur": 0, "Sion": 0}), "collinear .* 'town'"),
    "sum": (lambda d: d.age + 2 * d.income - d.smoker, "collinear .* 'age', 'income', 'smoker'"),
    "row number": (np.arange(200) + 1000, "identifier"),
    "text identifier": ([f"P{k}" for k in range(200)], "identifier"),
    "identifier as a category": (pd.Categorical([f"P{k}" for k in range(200)]), "identifier"),
    "dates": (DAYS, "dates"),
    "date objects": (DAYS.date, "dates"),
    "dates as text": (np.resize(DAYS[:4].strftime("%d/%m/%Y"), 200), "dates"),
    "lists": ([[1]] * 200, "lists"),
}


@pytest.mark.parametrize("kind", USELESS)
def test_a_useless_column_is_left_out_by_name(table, kind):
    cells, reason = USELESS[kind]
    with pytest.warns(LcglWarning, match=f"Column 'x' .*{reason}"):
        study = study_of(table.assign(x=cells))
    assert_same_study(study, study_of(table))
    assert [*study.left_out] == ["x"]
    assert study.complete(filled_values(study)).notna().all(axis=None)


@pytest.mark.parametrize("kind", ["text identifier", "dates", "dates as text"])
def test_a_named_identifier_or_date_is_an_error(table, kind):
    cells, reason = USELESS[kind]
    with pytest.raises(DataError, match=f"Column 'x' .*{reason}"):
        study_of(table.assign(x=cells), covariates=["age", "x"])


def test_a_numeric_identifier_is_used_only_if_named(table):
    table["patient_id"] = 7 * np.arange(200)
    with pytest.warns(LcglWarning, match="'patient_id' looks like an identifier, but is used"):
        assert "patient_id" in study_of(table, covariates=["age", "patient_id"]).covariates
    assert "patient_id" in study_of(table, continuous="patient_id").covariates


def test_of_two_copies_the_one_with_fewer_gaps_stays(table):
    table.insert(0, "x", table.age.mask(table.index < 5))
    with pytest.warns(LcglWarning, match="'x' duplicates 'age'"):
        study_of(table)


def test_near_and_partial_collinearity_are_announced_and_kept(table):
    with pytest.warns(LcglWarning, match="'x' is nearly collinear with 'age'"):
        assert "x" in study_of(table.assign(x=(table.age / 2.2046).round(2))).covariates
    shares_a_level = table.town.where(table.town == "Bern", np.resize(["p", "q"], 200))
    with pytest.warns(LcglWarning, match="'x' is partly collinear with 'town'"):
        assert "x" in study_of(table.assign(x=shares_a_level.where(table.town.notna()))).covariates


@given(st.integers(0, 10_000), st.sampled_from([0.0, 0.1, 0.25]), st.integers(1, 3))
def test_a_planted_relation_is_found_among_many_gaps_and_no_other(seed, share, n_sources):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(300, 25))
    values[:, -1] = values[:, :n_sources] @ rng.uniform(1, 2, n_sources)
    values *= 10.0 ** rng.integers(-8, 13, 25)
    values[rng.random(values.shape) < share] = np.nan
    frame = pd.DataFrame(values).add_prefix("x").sample(frac=1, axis=1, random_state=seed)
    with pytest.warns(LcglWarning) as caught:
        Study(frame, None, verbose=False)
    (message,) = [str(each.message) for each in caught]
    involved = {name for name in frame if f"'{name}'" in message}
    assert involved == {"x24", *(f"x{j}" for j in range(n_sources))}


def test_rare_levels_in_a_long_table_are_judged_on_every_row():
    rng = np.random.default_rng(2)
    rows = np.arange(60_000)
    rare = np.isin(rows, [11, 30_001, 59_990])
    frame = pd.DataFrame({"a": rare, "x": rng.normal(size=len(rows)), "b": rare | (rows == 7)})
    assert Study(frame, None, verbose=False).covariates == ("a", "x", "b")
    with pytest.warns(LcglWarning, match="'b' duplicates 'a'"):
        Study(frame.assign(b=~rare), None, verbose=False)


def test_the_repeated_columns_of_a_real_table():
    births = r_table("wooldridge", "bwght").drop(columns=["lbwght", "bwghtlbs"])
    with pytest.warns(LcglWarning, match="'packs' duplicates 'cigs'"):
        study = Study(births, "male", "bwght", verbose=False)
    assert set(study.left_out) == {"packs"}


def test_an_outcome_may_be_nearly_but_not_exactly_a_function_of_the_covariates(table):
    exact = table.age + table.income
    noise = 1e-5 * exact.std() * np.random.default_rng(0).normal(size=200)
    assert study_of(table.assign(y=exact + noise)).covariates == study_of(table).covariates
    with pytest.raises(DataError, match="'y' is an exact linear function of 'age', 'income'"):
        study_of(table.assign(y=exact))
    with pytest.warns(LcglWarning, match="exact linear function of 'age', 'income', 't'"):
        study_of(table.assign(y=exact + table.t))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (lambda d: d.t, "'x' separates the treatment 't' perfectly"),
        (lambda d: d.age + 100 * d.t, "'x' separates the treatment 't' perfectly"),
        (lambda d: d.town + d.t.astype(str), "'x' separates the treatment 't' perfectly"),
        (lambda d: d.age + d.t, "'t' follows exactly from 'age', 'x' .perfect separation"),
        (lambda d: d.y.where(d.t == 0) ** 2, "'x' is never observed among the treated"),
    ],
)
def test_separation(table, cells, message):
    with pytest.raises(DataError, match=message):
        study_of(table.assign(x=cells))


def test_more_coefficients_than_rows(table):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 45))).add_prefix("x")
    with pytest.raises(DataError, match="Too few units: 40 rows cannot fit the 46 coefficients"):
        study_of(wide.assign(t=table.t, y=table.y))


@pytest.mark.parametrize(("arm", "name"), [(1, "treated"), (0, "controls")])
def test_a_level_or_a_gap_in_one_arm_only(table, arm, name):
    row = table.index[table.t == arm][0]
    table["age"] = table.age.mask(table.index == row)
    table.loc[row, "town"] = "Genf"
    with pytest.warns(LcglWarning, match=rf"'Genf' occurs among the {name} only \(1 unit\)"):
        assert f"Column 'age' has gaps among the {name} only." in study_of(table).notes


def test_rows_with_every_covariate_missing_are_kept_with_a_note(table):
    table[["age", "income", "smoker", "town"]] = table.iloc[3:, :4]
    with pytest.warns(LcglWarning, match="Every covariate is missing in 3 rows"):
        assert study_of(table).n == 200


def test_unequal_and_tiny_arms_are_noted(table):
    assert "more treated units than controls" in study_of(table, treated=0).notes[0]
    with pytest.warns(LcglWarning, match="only 2 treated units"):
        study_of(table.assign(t=table.index < 2), covariates="age")


@pytest.mark.parametrize(
    ("name", "code", "count"),
    [
        ("age", 999, 1),
        ("age", 99, 3),
        ("age", -1, 2),
        ("income", -99, 1),
        ("income", 999, 12),
        ("smoker", 9, 30),
        ("y", -9999, 4),
        ("y", 99.9, 2),
        ("town", "Unknown", 30),
    ],
)
def test_a_likely_code_is_named(table, name, code, count):
    table.loc[: count - 1, name] = code
    with pytest.warns(LcglWarning, match=f"'{name}'.* {code!r} .*na_values="):
        study_of(table)


@pytest.mark.parametrize(
    "values", [range(1, 10), range(40, 100), range(-1, 2), range(-120, 60), range(900, 1020)]
)
def test_values_that_only_resemble_codes_pass(table, values):
    assert not study_of(table.assign(x=np.resize(values, 200))).notes


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((limits.MAX_ROWS + 1, 2), "more than 10,000,000 rows"),
        (
            (10, limits.MAX_COVARIATES + 1),
            "limit is 1,000. Name the ones you need with covariates=",
        ),
        ((limits.MAX_ROWS, 26), "limit is 250,000,000"),
    ],
)
def test_a_table_past_a_limit_is_refused_before_it_is_copied(shape, message):
    without_memory = pd.DataFrame(np.broadcast_to(0.0, shape), copy=False).add_prefix("x")
    with pytest.raises(DataError, match=message):
        Study(without_memory, None)


def test_too_many_levels():
    codes = pd.DataFrame(np.random.default_rng(0).integers(0, 500, (6000, 11))).add_prefix("x")
    sites = codes[["x0"]].assign(x=[f"site {k % 600}" for k in range(6000)])
    with pytest.raises(DataError, match=r"limit is 5,000. Group the levels of 'x"):
        Study(codes, None, categorical=codes.columns)
    with pytest.raises(DataError, match="'x' has 600 levels, past the limit of 500"):
        Study(sites, None, covariates=["x"])
    with pytest.warns(LcglWarning, match="'x' has 600 levels.*left out"):
        assert Study(sites, None, verbose=False).covariates == ("x0",)
