import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import lcgl
from benchmarks import tables
from lcgl import DataError, LcglWarning, Study
from tests.data.helpers import assert_same_study, filled_values, strict, study_of

pytestmark = strict


def test_it_prints_what_it_inferred_on_standard_error(table, capsys):
    Study(table, "t", "y")
    printed = capsys.readouterr()
    assert not printed.out
    assert "Continuous: age, income\nCategorical: smoker, town (3 levels)" in printed.err
    study_of(table)
    assert not capsys.readouterr().err


def test_it_needs_neither_pymc_nor_formulaic():
    code = "import sys, lcgl; lcgl.Study; lcgl.read_table; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "lcgl.data.study" in loaded.stdout
    assert not {"pymc", "numba", "formulaic"} & set(loaded.stdout.split())


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ([1, 2], "binary"),
        ([0.5, 2.25], "binary"),
        ([1, 2, 3, 4, 5], "nominal"),
        ([1, 2, 3, 4, 5, 6], "continuous"),
        ([0.5, 1.5, 2.5], "continuous"),
        ([0] * 60 + [1] * 30 + [2] * 9 + [3], "continuous"),
        (["1", "2", "3+"], "ordinal"),
        (pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True), "ordinal"),
    ],
)
def test_inferred_kinds(table, cells, kind):
    table["x"] = pd.Series(cells).take(np.arange(len(table)) % len(cells)).array
    assert study_of(table, covariates="x").columns[0].kind == kind


def test_declared_kinds_override_the_inferred(table):
    table["visits"] = np.arange(len(table)) % 7
    study = study_of(
        table,
        categorical="visits",
        continuous=["smoker"],
        ordinal={"town": ["Sion", "Bern", "Chur"]},
    )
    _, _, smoker, town, visits = study.columns
    assert (smoker.kind, town.kind, visits.kind) == ("continuous", "ordinal", "nominal")
    assert town.levels == ("Sion", "Bern", "Chur")
    np.testing.assert_array_equal(study.values[:, 3] == 0, table.town == "Sion")


def test_columns_not_in_use_are_not_looked_at(table):
    junk = table.assign(empty=np.nan, big=np.inf, lists=[[1]] * len(table))
    junk = pd.concat([junk, junk.big], axis=1)
    study = study_of(junk, covariates=["age", "income", "smoker", "town"])
    pd.testing.assert_frame_equal(study.table, table)


def test_rows_without_a_treatment_are_set_aside_and_counted(table):
    table["t"] = table.t.mask(table.index < 7)
    with pytest.warns(LcglWarning, match="'t' is missing in 7 rows, set aside"):
        study = study_of(table)
    assert (study.n, study.n_without_treatment) == (193, 7)
    assert study.table.index.equals(table.index[7:])


def test_rows_without_an_outcome_are_kept_and_counted(table):
    table.loc[:4, "y"] = np.nan
    study = study_of(table)
    assert (study.n, study.n_without_outcome) == (200, 5)
    assert any("'y' is missing in 5 rows" in note for note in study.notes)


@pytest.mark.parametrize(
    ("no", "yes"),
    [(0.0, 1.0), (False, True), ("no", "yes"), ("No", "YES"), ("FALSE", "TRUE"), ("0", "1")],
)
def test_obvious_codings_of_a_treatment_and_an_outcome(table, no, yes):
    table["y"] = (table.y > 2.5).astype(int)
    coded = table.assign(t=table.t.map({0: no, 1: yes}), y=table.y.map({0: no, 1: yes}))
    assert_same_study(study_of(coded), study_of(table))
    assert study_of(coded).outcome_kind == "binary"


def test_the_order_of_categories_does_not_decide_who_is_treated(table):
    coded = table.assign(t=pd.Categorical(table.t.map({0: "no", 1: "yes"}), ["yes", "no"]))
    assert_same_study(study_of(coded), study_of(table))


@pytest.mark.parametrize(("no", "yes"), [(1, 2), (2, 1), ("placebo", "drug"), (-1, 1)])
def test_other_codings_are_asked_about(table, no, yes):
    table["y"] = (table.y > 2.5).astype(int)
    coded = table.assign(t=table.t.map({0: no, 1: yes}), y=table.y.map({0: no, 1: yes}))
    with pytest.raises(DataError, match=r"'t' has the levels .* treated="):
        study_of(coded)
    with pytest.raises(DataError, match=r"'y' has the levels .* positive="):
        study_of(coded, treated=yes)
    assert_same_study(study_of(coded, treated=yes, positive=str(yes)), study_of(table))


def test_an_outcome_of_a_few_whole_numbers_keeps_its_values(table):
    table["y"] = np.resize([2, 5, 3], len(table))
    study = study_of(table)
    assert study.outcome_kind == "continuous"
    np.testing.assert_array_equal(study.outcome_values, table.y)


def test_survival_and_weights(table):
    table = table.assign(
        y=np.exp(table.y), died=np.resize(["yes", "no", None], 200), w=table.age / 40
    )
    study = study_of(table, event="died", weights="w")
    assert study.outcome_kind == "survival"
    assert study.covariates == ("age", "income", "smoker", "town")
    assert study.n_without_outcome == 66
    np.testing.assert_array_equal(study.event_values[:3], [1, 0, np.nan])
    np.testing.assert_array_equal(study.survey_weights, table.w)


def test_missing_codes_by_column(table):
    coded = table.fillna({"income": -99, "smoker": 9, "town": "refused"})
    study = study_of(coded, na_values={"income": -99, "smoker": ["9"], "town": ["Refused"]})
    assert_same_study(study, study_of(table))
    pd.testing.assert_frame_equal(study.table, table)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"t": lambda d: d.age % 3}, {}, "'t' must have two levels; it has 3 values"),
        ({"t": lambda d: d.income}, {}, "'t' must have two levels"),
        ({"t": 1}, {}, "'t' must have two levels; it has 1 value"),
        ({"t": np.nan}, {}, "'t' is wholly missing"),
        ({"t": lambda d: d.index == 0}, {}, "Too few units: the treatment 't' has 1 treated unit"),
        ({"y": lambda d: d.y.where(d.t == 0)}, {}, "'y' is observed for 0 treated units"),
        ({"y": 3.5}, {}, "'y' has the same value in every row"),
        ({"y": lambda d: d.town}, {}, "'y' is categorical with 3 values"),
        ({"income": np.nan}, {}, "'income' is wholly missing"),
        ({"town": None}, {}, "'town' is wholly missing"),
        ({"w": lambda d: d.t}, {"weights": "w"}, "weight 'w' leaves 0 controls"),
        ({"w": lambda d: d.income}, {"weights": "w"}, "weight 'w' is missing"),
        ({"e": 1, "y": lambda d: -d.age}, {"event": "e"}, "time 'y' is negative"),
        ({"e": 0, "y": lambda d: d.age}, {"event": "e"}, "'e' shows no event"),
        ({}, {"covariates": ["Age"]}, "'Age' is not in the table. Did you mean 'age'"),
        ({}, {"covariates": ["age", "y"]}, "outcome 'y' is also a covariate"),
        ({}, {"covariates": []}, "There is no covariate"),
        ({}, {"categorical": ["twon"]}, "categorical=, the column 'twon'.*'town'"),
        ({}, {"categorical": "age", "continuous": "age"}, "'age' is declared both"),
        ({}, {"continuous": "town"}, "'town' is numeric but for"),
        ({}, {"ordinal": "town"}, "order of the levels of 'town'"),
        ({}, {"ordinal": {"town": ["Bern", "Chur"]}}, "'town' lacks 'Sion'"),
        ({}, {"treated": 2}, "treated=2 is not a level of 't'"),
        ({}, {"positive": 1}, "'y' is continuous"),
        ({}, {"weights": "y"}, "'y' is both the outcome and the weights"),
        ({}, {"na_values": {"incme": 0}}, "Did you mean 'income'"),
    ],
)
def test_bad_input_names_the_column(table, change, options, message):
    with pytest.raises(DataError, match=message):
        study_of(table.assign(**change), **options)


def test_what_is_not_a_table(table):
    with pytest.raises(DataError, match="read_table"):
        study_of("cohort.csv")
    with pytest.raises(DataError, match="no rows"):
        study_of(table.iloc[:0])
    with pytest.raises(DataError, match="more than one column named 'age'"):
        study_of(pd.concat([table, table.age], axis=1))


def test_take_resamples_every_part(table):
    rows = [5, 5, 0, 199]
    taken = study_of(table).take(rows)
    pd.testing.assert_frame_equal(taken.table, table.iloc[rows])
    np.testing.assert_array_equal(taken.outcome_values, table.y.iloc[rows])
    np.testing.assert_array_equal(taken.is_treated, table.t.iloc[rows])
    np.testing.assert_array_equal(taken.values[:, 1], table.income.iloc[rows])


def test_a_saved_or_pickled_study_is_the_same(table, tmp_path):
    study = study_of(
        table, transforms={"income": "log"}, bins={"age": 3}, bounds={"income": (0, None)}
    )
    for copy in (lcgl.load(study.save(tmp_path / "study.nc")), pickle.loads(pickle.dumps(study))):
        assert_same_study(copy, study)
        assert (copy.columns, repr(copy)) == (study.columns, repr(study))
        values = filled_values(study)
        pd.testing.assert_frame_equal(copy.complete(values), study.complete(values))


def test_summary_gives_the_gaps_by_arm(table):
    summary = study_of(table).summary()
    gaps = table.isna().groupby(table.t).sum()[summary.index]
    assert summary.missing_control.tolist() == gaps.loc[0].tolist()
    assert summary.missing_treated.tolist() == gaps.loc[1].tolist()
    assert summary.type["town"] == "nominal, 3 levels"
    assert Study(table, None, verbose=False).summary().missing["income"] == gaps.income.sum()


def test_summary_gives_matchits_raw_differences():
    lalonde = tables.lalonde()
    lalonde = lalonde.assign(black=lalonde.pop("race") == "black")
    differences = Study(lalonde, "treat", "re78", verbose=False).summary().std_difference
    expected = {"age": -0.3094, "educ": 0.055, "black": 1.7615, "married": -0.8263, "re74": -0.7211}
    assert differences[[*expected]].to_dict() == pytest.approx(expected, abs=5e-5)


def test_names_stay_text_in_the_html_view(table):
    html = study_of(table.rename(columns={"age": "<b>age</b>"}))._repr_html_()
    assert "&lt;b&gt;age" in html
    assert "<b>" not in html


def test_nhefs_has_its_missing_codes_as_gaps():
    nhefs = lcgl.nhefs()
    assert len(nhefs) == 1629
    assert nhefs[["hbp", "diabetes", "wt82_71"]].isna().sum().tolist() == [791, 791, 63]
    assert set(nhefs.hbp.dropna()) == {0, 1}
