"""Skip patterns, derived columns, rules and a table's other columns, through a whole analysis."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import lcgl
from lcgl import DataError, LcglWarning, Matching, OutcomeModel, Weighting

TIES = {
    "applies": {"per_day": "smoker == 'yes'", "brand": "per_day > 12"},
    "derived": {"bmi": "weight / height^2"},
    "rules": ["years <= age"],
}
COVARIATES = ["age", "years", "smoker", "per_day", "brand", "bmi"]
GAPS = ["years", "smoker", "per_day", "brand", "weight", "bmi"]


@pytest.fixture(scope="module")
def whole():
    rng, n = np.random.default_rng(0), 700
    smoker, age = rng.random(n) < 0.5, rng.uniform(20, 70, n)
    per_day = np.where(smoker, rng.poisson(14, n), np.nan)
    table = pd.DataFrame(
        {
            "person": [f"P{i}" for i in range(n)],
            "age": age,
            "years": age * rng.beta(5, 1, n),
            "smoker": np.where(smoker, "yes", "no"),
            "per_day": per_day,
            "brand": pd.Series(rng.choice(["a", "b", "c"], n)).where(per_day > 12),
            "height": rng.normal(1.7, 0.1, n),
            "weight": rng.normal(75, 9, n),
            "t": 1 * (rng.random(n) < expit(-1.5 + 0.06 * np.nan_to_num(per_day))),
        }
    )
    y = table.t + 0.2 * table.per_day.fillna(-5) + rng.normal(size=n)
    return table.assign(bmi=table.weight / table.height**2, y=y, second=y**2)


@pytest.fixture(scope="module")
def holes(whole):
    rng = np.random.default_rng(1)
    return whole.assign(**{x: whole[x].mask(rng.random(len(whole)) < 0.12) for x in GAPS})


def study_of(table):
    return lcgl.Study(table, "t", "y", covariates=COVARIATES, verbose=False, **TIES)


def assert_consistent(table):
    assert table.per_day.notna().equals(table.smoker == "yes")
    assert table.brand.notna().equals(table.per_day > 12)
    assert (table.years <= table.age).all()
    np.testing.assert_allclose(table.bmi, table.weight / table.height**2, rtol=1e-5)


def test_the_models_are_those_with_the_state_coded_by_hand(whole):
    result = lcgl.analyze(
        study_of(whole),
        adjust=Weighting(),
        outcome_model=OutcomeModel(regression=True, by_arm=False),
    )
    coded = whole.fillna({"per_day": 0, "brand": "none"})
    terms = " + ".join(COVARIATES)
    np.testing.assert_allclose(
        result.scores, smf.logit(f"t ~ {terms}", coded).fit(disp=0).predict()
    )
    fitted = smf.wls(f"y ~ t + {terms}", coded, weights=result.weights).fit()
    assert result.effect.estimate == pytest.approx(fitted.params["t"])
    assert result.fit is None


def test_balance_is_among_those_asked_and_has_a_row_for_the_rest(whole):
    result = lcgl.analyze(study_of(whole), random_seed=0)
    for label, cells in [
        ("per_day", whole.per_day),
        ("per_day does not apply", whole.per_day.isna()),
    ]:
        arms = cells.astype(float).groupby(whole.t)
        expected = arms.mean().diff()[1] / arms.std(ddof=int(label == "per_day"))[1]
        assert result.balance.smd_before[label] == pytest.approx(expected)
        assert result.balance_table("observed").smd_before[label] == pytest.approx(expected)
    assert "brand does not apply" in result.table_one().index


def test_supplied_tables_are_checked_and_put_right(whole, holes, recwarn):
    study = study_of(holes)
    recwarn.clear()
    lcgl.analyze(study, impute=[whole.drop(columns="bmi")] * 2)
    assert not [each for each in recwarn if "replaced" in str(each.message)]
    with pytest.warns(LcglWarning, match="had to be replaced"):
        result = lcgl.analyze(study, impute=[holes.ffill().bfill(), holes.bfill().ffill()])
    for table in result.imputations:
        assert_consistent(table)
    with pytest.raises(DataError, match="still has a gap of column 'per_day'"):
        lcgl.analyze(study, impute=[whole.assign(per_day=holes.per_day)])


def test_matched_data_has_the_other_columns_and_files_do_not(whole, tmp_path):
    table = whole.set_axis(whole.index // 2)
    result = lcgl.analyze(study_of(table), adjust=Matching(replace=True), random_seed=0)
    data = result.matched_data()
    assert list(data.columns[: table.shape[1]]) == list(table.columns)
    source = whole.set_index("person").loc[data.person]
    np.testing.assert_array_equal(data[["y", "second"]], source[["y", "second"]])
    assert "person" not in lcgl.load(result.save(tmp_path / "result.nc")).matched_data()


def test_what_follows_a_result_bears_gaps_that_turn_out_not_to_apply(whole, holes, tmp_path):
    result = lcgl.analyze(study_of(holes), impute=[whole] * 2, random_seed=0)
    assert list(result.subgroups("brand").index[:4]) == ["a", "b", "c", "does not apply"]
    page = result.report(tmp_path / "report.html").read_text()
    assert "Where per_day and brand did not apply" in page
    options = {
        "covariates": ["years", "smoker", "per_day"],
        "applies": {"per_day": "smoker == 'yes'"},
    }
    study = lcgl.Study(whole.assign(years=holes.years), "t", "y", verbose=False, **options)
    bounds = lcgl.MNARSensitivity(study, "years", random_seed=0).bounds([0.0])
    assert bounds["p_upper"].item() < 0.01


@pytest.mark.parametrize("recipe", ["recommended", "mitra-reiter"])
def test_either_mixture_keeps_the_declarations(whole, holes, recipe, tmp_path):
    short = {"draws": 10, "tune": 10, "chains": 2, "thin": 2, "cores": 1, "progressbar": False}
    options = {"adjust": Weighting(), "outcome_model": OutcomeModel(regression=True)}
    result = lcgl.analyze(study_of(holes), recipe, m=4, random_seed=0, **short, **options)
    complete = lcgl.analyze(study_of(whole), **options).effect
    assert result.effect.ci[0] < complete.estimate < result.effect.ci[1]
    loaded = lcgl.load(result.save(tmp_path / "result.nc"))
    assert loaded.fit.imputations(1)[0].equals(result.fit.imputations(1)[0])
    for table in [*loaded.imputations, *loaded.fit.imputations(2)]:
        assert_consistent(table)


def test_cells_that_do_not_apply_have_no_say_in_convergence(whole, holes):
    mixture = lcgl.LocationMixture(study_of(whole.assign(years=holes.years)), prior="conjugate")
    fit = mixture.fit(5, 2, 1, cores=1, progressbar=False, random_seed=0)
    assert fit.idata["posterior"]["imputed_means"].shape[-1] == 1
