import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from lcgl import DataError, Study, simulate


def pooled(design, count=10):
    samples = [design(random_seed=seed) for seed in range(count)]
    gaps = pd.concat([sample.table.isna() for sample in samples], ignore_index=True)
    return pd.concat([sample.complete for sample in samples], ignore_index=True), gaps


def assert_recovers(family, response, predictors, coefficients):
    fit = family(response.astype(float), sm.add_constant(predictors)).fit()
    assert (np.abs(fit.params - coefficients) < 4 * fit.bse).all(), fit.params
    return fit


@pytest.mark.parametrize("name", simulate.DESIGNS)
def test_every_design_is_seeded_and_deletes_only_covariates(name):
    sample, again = (simulate.DESIGNS[name](random_seed=1) for _ in range(2))
    pd.testing.assert_frame_equal(sample.table, again.table)
    pd.testing.assert_frame_equal(sample.table.fillna(sample.complete), sample.complete)
    assert sample.table[["t", "y"]].notna().all(axis=None)
    assert np.isnan(sample.study().values).any()
    assert not np.isnan(sample.study(complete=True).values).any()


@pytest.mark.parametrize(
    ("name", "rows", "treated"),
    [
        *((name, 1200, 200) for name in ("two_lines", "cubic", "linear", "mixed")),
        ("outliers", 1400, 100),
        ("treated_by_x1", 240, 20),
        ("treated_by_x2", 240, 20),
    ],
)
def test_the_papers_designs_have_their_sizes_and_gaps_among_controls_only(name, rows, treated):
    table = simulate.DESIGNS[name](random_seed=2).table
    assert (len(table), table["t"].sum()) == (rows, treated)
    assert table.loc[table["t"] == 1].notna().all(axis=None)


@pytest.mark.parametrize(
    ("design", "coefficients"), [(simulate.cubic, [-3, 0.005]), (simulate.outliers, [-34, 0.25])]
)
def test_the_papers_models_of_missingness(design, coefficients):
    complete, gaps = pooled(design)
    control = complete["t"] == 0
    assert_recovers(sm.Logit, gaps["x2"][control], complete["x1"][control], coefficients)


def test_the_two_lines():
    complete, _ = pooled(simulate.two_lines)
    position = pd.Series(np.tile(np.arange(1, 1201), 10))
    late = position > 800
    assert complete["t"][~late].sum() == 0
    fit = assert_recovers(sm.OLS, complete["x1"], position, [50, 0.8])
    assert np.sqrt(fit.scale) == pytest.approx(75, rel=4 / np.sqrt(2 * 12000))
    assert_recovers(sm.OLS, complete["x2"][late], position[late], [-1158, 2])
    assert_recovers(sm.OLS, complete["x2"][~late], position[~late], [15, 0.3])


def test_the_level_enters_the_outcome_of_the_mixed_design():
    complete, _ = pooled(simulate.mixed, 1)
    predictors = pd.get_dummies(complete.drop(columns="y"), columns=["v"], drop_first=True)
    assert_recovers(sm.OLS, complete["y"], predictors.astype(float), [20, 1, 1, 0, 30, 60])


@pytest.mark.parametrize(
    ("design", "assignment", "outcome"),
    [
        (simulate.gaussian, [-2, 0.5, 0.6, 0.4, 0.4], [0, 1, 1, 1, 0.5, 1]),
        (simulate.curved, [-2, 0.5, 0.6, 0.4, 0.4], [0, 1, 1, 1, 0.5, 1]),
        (simulate.clusters, [-2, 0.4, 0.4, 0.4], [0, 1, 1, 1, 1]),
    ],
)
def test_the_confounded_designs(design, assignment, outcome):
    complete, gaps = pooled(design)
    assert_recovers(sm.Logit, complete["t"], complete.drop(columns=["t", "y"]), assignment)
    assert_recovers(sm.OLS, complete["y"], complete.drop(columns="y"), outcome)
    assert_recovers(sm.Logit, gaps["x2"], complete[["x1", "t", "x2"]], [-0.7, 0.8, 0.3, 0])
    assert_recovers(sm.OLS, gaps["x3"], complete["x3"], [0.2, 0])


@given(
    st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=3), st.integers(0, 99)
)
def test_planted_patterns_are_real_ones(rows, seed):
    complete = pd.DataFrame({"a": range(30), "b": pd.Categorical(list("xyz") * 10), "c": 1.0})
    complete.index = complete.index[::-1]
    table = simulate.plant_gaps(complete, pd.DataFrame(rows, columns=["b", "a"]), random_seed=seed)
    assert set(table[["b", "a"]].isna().itertuples(index=False, name=None)) <= set(rows)
    assert ((table == complete) | table.isna()).all(axis=None)
    assert table["c"].notna().all()
    assert complete.notna().all(axis=None)


def test_planting_keeps_the_shares_of_a_studys_patterns():
    study = simulate.gaussian(6000, random_seed=3).study()
    sample = simulate.planted(study)(random_seed=4)
    pd.testing.assert_frame_equal(sample.complete, study.table.dropna()[sample.complete.columns])
    wanted, got = (
        t[["x2", "x3"]].isna().value_counts(normalize=True) for t in (study.table, sample.table)
    )
    assert (abs(got - wanted) < 4 * np.sqrt(wanted * (1 - wanted) / len(sample.table))).all()
    assert "unknown" in repr(sample)


def test_planting_names_what_is_wrong():
    sample = simulate.gaussian(200, random_seed=3)
    with pytest.raises(DataError, match="no gaps to copy"):
        simulate.planted(sample.study(complete=True))
    with pytest.raises(DataError, match="True and False"):
        simulate.plant_gaps(sample.complete, sample.table)
    with pytest.raises(DataError, match="column 'y'"):
        simulate.planted(sample.study(), patterns=sample.table[["x2", "y"]].isna())
    with pytest.raises(DataError, match="outcome"):
        simulate.planted(Study(sample.table, "t", verbose=False))
