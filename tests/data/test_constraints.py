"""Skip patterns, derived columns and rules, with a stand-in for the imputer's draws."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lcgl
from lcgl import DataError, LcglWarning
from lcgl.data.formula.design import Formula
from tests.data.helpers import study_of
from tests.monte_carlo import assert_mean

pytestmark = pytest.mark.filterwarnings("error::lcgl.LcglWarning", "ignore:Every covariate is")
SMOKING = {"per_day": "smoker == 'yes'", "tried": "per_day >= 10", "times": "tried == 1"}


def with_roles(rng, **columns):
    table = pd.DataFrame(columns)
    return table.assign(t=rng.random(len(table)) < 0.4, y=rng.normal(size=len(table)))


def hide(table, rng, share, names):
    return table.assign(**{x: table[x].mask(rng.random(len(table)) < share) for x in names})


def completed(study, seed=0):
    """Random observed values in the gaps: the draw of an imputer that knows nothing."""
    rng, draw = np.random.default_rng(seed), study.for_imputation().values.copy()
    for cells in draw.T:
        gaps = np.isnan(cells)
        cells[gaps] = rng.choice(cells[~gaps], gaps.sum())
    values = study.reconcile(draw, rng)
    table = study.complete(values)
    assert table.where(study.table.notna()).astype(study.table.dtypes).equals(study.table)
    assert not study.unfilled(values).any()
    return table


def smokers(rng, n=600):
    smoker = rng.random(n) < 0.5
    per_day = np.where(smoker, rng.poisson(11, n), np.nan)
    tried = np.where(per_day >= 10, rng.random(n) < 0.6, np.nan)
    return with_roles(
        rng,
        age=rng.normal(50, 9, n),
        smoker=np.where(smoker, "yes", "no"),
        per_day=per_day,
        tried=tried,
        times=np.where(tried == 1, rng.gamma(3, size=n), np.nan),
    )


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([0, 0.1, 0.3]))
def test_nested_filters_with_gaps(seed, share):
    rng = np.random.default_rng(seed)
    done = completed(
        study_of(hide(smokers(rng), rng, share, ["smoker", *SMOKING]), applies=SMOKING)
    )
    assert done.smoker.notna().all()
    assert done.per_day.notna().equals(done.smoker == "yes")
    assert done.tried.notna().equals(done.per_day >= 10)
    assert done.times.notna().equals(done.tried == 1)


def test_a_cell_that_does_not_apply_is_no_gap():
    table = smokers(np.random.default_rng(0))
    heavy = table.index[table.tried == 1]
    table.loc[heavy[0], "times"] = table.loc[heavy[1], list(SMOKING)] = np.nan
    study = study_of(table, applies=SMOKING)
    assert study.summary().missing.tolist() == [0, 0, 1, 1, 2]
    assert study.for_imputation().gaps.sum() == 4
    with pytest.raises(DataError, match="knows nothing of applies="):
        lcgl.simulate.planted(study)
    assert study.take([heavy[1], 0]).gaps.sum(axis=1).tolist() == [3, 0]


@pytest.mark.parametrize("lost", [["smoker"], ["smoker", "per_day"]])
def test_a_missing_filter_keeps_its_share_whether_or_not_the_rest_was_asked(lost):
    shares = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        table = smokers(rng, 1000).drop(columns=["tried", "times"])
        truth, unknown = table.smoker == "yes", rng.random(1000) < 0.3
        table = hide(table, rng, 0.2, ["per_day"])
        table.loc[unknown, lost] = np.nan
        done = completed(study_of(table, applies={"per_day": SMOKING["per_day"]}), seed + 99)
        shares.append((done.smoker == "yes")[unknown].mean() - truth[unknown].mean())
    assert_mean(np.array(shares), 0.0)


def test_a_design_gives_the_state_a_coefficient_of_its_own():
    table = smokers(np.random.default_rng(0))
    study = study_of(table, applies=SMOKING)
    design = Formula("ns(age, 2):tried + log1p(per_day) + times", study.columns, study.values)
    assert np.isfinite(design.design(study.values)).all()
    design = Formula("times", study.columns, study.values).design(study.values)
    fitted = design @ np.linalg.lstsq(design, table.y)[0]
    asked = table.times.notna()
    line = np.polyval(np.polyfit(table.times[asked], table.y[asked], 1), table.times)
    np.testing.assert_allclose(fitted, np.where(asked, line, table.y[~asked].mean()))


@pytest.mark.parametrize("decimals", [9, 0])
def test_a_derived_column_agrees_with_its_parts_whichever_are_missing(decimals):
    rng = np.random.default_rng(1)
    height, weight = (
        rng.normal(170, 9, 400).round(decimals),
        rng.lognormal(4.3, 0.2, 400).round(decimals),
    )
    table = with_roles(rng, height=height, weight=weight, bmi=weight / (height / 100) ** 2)
    holes = hide(table, rng, 0.3, ["height", "weight", "bmi"])
    derived = {"bmi": "weight / (height / 100)^2", "obese": "bmi >= 30"}
    done = completed(study_of(holes, derived=derived))
    np.testing.assert_allclose(done.bmi, done.weight / (done.height / 100) ** 2, atol=1e-4)
    assert done.obese.tolist() == (done.bmi >= 30).tolist()
    determined = holes.bmi.notna() & holes.height.notna()
    np.testing.assert_allclose(done.weight[determined], weight[determined], rtol=1e-5)


@settings(max_examples=8)
@given(st.integers(0, 999))
def test_items_stay_on_their_scale_and_add_up_to_observed_scores(seed):
    rng = np.random.default_rng(seed)
    items = np.clip(np.rint(3 + 1.5 * rng.normal(size=(300, 1)) + rng.normal(size=(300, 6))), 1, 5)
    table = with_roles(rng, **dict(zip("abcdef", items.T, strict=True)), x=rng.normal(size=300))
    derived = {"part": "a + b + (6 - c)", "total": "part + d + e + f"}
    table = table.eval("part = a + b + (6 - c)").eval("total = part + d + e + f")
    holes = hide(table, rng, 0.4, [*"abcdef", "part", "total"])
    study = study_of(holes, covariates=["x", "total"], derived=derived)
    done = completed(study)
    assert study.covariates == ("x", "total")
    assert done[list("abcdef")].isin([1, 2, 3, 4, 5]).all(axis=None)
    assert done.eval("part == a + b + (6 - c) and total == part + d + e + f").all()


def test_an_observed_total_gives_its_parts_their_conditional_distribution():
    rng, n = np.random.default_rng(2), 4000
    a, b = rng.normal(0, 1, n), rng.normal(0, 2, n)
    lost = rng.random(n) < 0.4
    table = with_roles(rng, a=np.where(lost, np.nan, a), b=np.where(lost, np.nan, b), total=a + b)
    done = completed(study_of(table, derived={"total": "a + b"}))[lost]
    assert stats.kstest(done.a - done.total / 5, stats.norm(0, 0.8**0.5).cdf).pvalue > 1e-3


def test_a_rule_truncates_and_does_not_pile_up_at_the_boundary():
    rng, n = np.random.default_rng(3), 20_000
    lost = rng.random(n) < 0.05
    table = with_roles(
        rng, x=np.where(lost, np.nan, rng.normal(size=n)), cap=np.where(lost, 0.5, 5.5)
    )
    study = study_of(table, rules="x <= cap", applies={"x": True})
    drawn = completed(study).x[lost]
    assert stats.kstest(drawn, stats.truncnorm(-np.inf, 0.5).cdf).pvalue > 1e-3


@settings(max_examples=8)
@given(st.integers(0, 999))
def test_rules_of_every_form_are_kept(seed):
    rng, n = np.random.default_rng(seed), 300
    low = rng.uniform(0, 50, n)
    shares, sex = rng.dirichlet([1, 1, 1], n), rng.choice(["f", "m"], n)
    table = with_roles(
        rng,
        low=low,
        middle=low + rng.exponential(0.01 + (low > 25), n),
        sex=sex,
        status=np.where(sex == "f", rng.choice(["p", "q", "r"], n), rng.choice(["q", "r"], n)),
        first=shares[:, 0],
        second=shares[:, 1],
    )
    table["high"] = table.middle + rng.exponential(0.01 + (low > 25), n)
    rules = ["low < middle <= high", "!(sex == 'm' & status == 'p')", "first + second <= 1"]
    done = completed(study_of(hide(table, rng, 0.3, table.columns.drop(["t", "y"])), rules=rules))
    assert done.eval("low < middle <= high and first + second <= 1").all()
    assert not done.eval("sex == 'm' and status == 'p'").any()


def test_a_score_of_labelled_items_is_met():
    rng = np.random.default_rng(4)
    ticks = rng.random((300, 8)) < rng.random((300, 1))
    names = [f"q{k}" for k in range(8)]
    table = with_roles(rng, **dict(zip(names, np.where(ticks, "yes", "no").T, strict=True)))
    holes = hide(table, rng, 0.5, names).assign(score=ticks.sum(axis=1))
    text = " + ".join(f"({name} == 'yes')" for name in names)
    done = completed(study_of(holes, derived={"score": text}))
    assert (done[names] == "yes").sum(axis=1).equals(done.score)


def test_observed_rows_that_disagree_are_reported_and_kept():
    rng = np.random.default_rng(5)
    table = smokers(rng)[["age", "smoker", "per_day", "t", "y"]]
    table = table.assign(years=table.age * rng.random(600), months=(12 * table.age).round())
    table.loc[[3, 7], "years"], table.loc[9, "months"] = 200, 1
    table.loc[table.index[table.smoker == "no"][0], "per_day"] = 4
    ties = {"applies": {"per_day": SMOKING["per_day"]}, "derived": {"months": "12 * age"}}
    with pytest.warns(LcglWarning) as caught:
        study = study_of(hide(table, rng, 0.1, ["per_day"]), rules="years <= age", **ties)
    said = " ".join(str(each.message) for each in caught)
    assert "'months' differs from 12 * age in 1 row, first in row 10" in said
    assert "broken by the observed values of 2 rows, first in row 4" in said
    assert "'per_day' has a value where smoker == 'yes' is not true, in 1 row" in said
    assert completed(study).years[3] == 200


def test_a_rule_that_cannot_be_kept_is_said_to_be():
    rng = np.random.default_rng(6)
    table = with_roles(rng, low=rng.random(99), x=1 + rng.random(99), high=2 + rng.random(99))
    table.loc[0, ["x", "high"]] = np.nan, -1
    study = study_of(table, rules=["low <= x", "x <= high"])
    with pytest.warns(LcglWarning, match="no values of the gaps were found that keep the rule"):
        completed(study)


def test_a_saved_study_completes_alike(tmp_path):
    rng = np.random.default_rng(7)
    table = hide(smokers(rng), rng, 0.2, ["age", "smoker", *SMOKING])
    study = study_of(table, applies=SMOKING, derived={"packs": "per_day / 20"}, rules="times < age")
    loaded = lcgl.load(study.save(tmp_path / "study.nc"))
    assert completed(loaded).equals(done := completed(study))
    assert done.packs.equals(done.per_day / 20)
    assert repr(loaded) == repr(study)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"applies": {"income": "smoker = 1"}}, "Compare with =="),
        ({"applies": {"income": "town == Bern"}}, "a level 'quotes'"),
        ({"applies": {"income": "town == 'Basel'"}}, "not a level of 'town'"),
        ({"applies": {"income": "smoker == 7"}}, "applies to nobody"),
        ({"applies": {"income": "age"}}, "is no condition"),
        ({"applies": {"incme": "age > 30"}}, "Did you mean 'income'"),
        ({"applies": {"income": "t == 1"}}, "depends on the treatment 't'"),
        ({"applies": ["income"]}, "given by column"),
        ({"derived": {"y": "age + 1"}}, "'y' is the outcome"),
        ({"derived": {"a": "b + 1", "b": "a + age"}}, "depends on itself"),
        ({"derived": {"z": "1 / smoker"}}, "no finite value in"),
        ({"derived": {"z": "town + 1"}}, "holds labels"),
        ({"derived": {"town": "age > 30"}}, "must hold 0 and 1"),
        ({"derived": {"z": "open(age)"}}, "not one of its functions"),
        ({"rules": ["age + 1"]}, "is no condition"),
        ({"rules": ["age <"]}, "cannot be read"),
    ],
)
def test_mistakes(table, options, message):
    with pytest.raises(DataError, match=message):
        study_of(table, **options)
