"""The regression by arm, trees, the user's learners, rates and entropy, each worked out again."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit, xlogy
from scipy.stats import chi2
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import ExtraTreeRegressor

import lcgl
from benchmarks import hard_designs
from lcgl import Matching, OutcomeModel, Subclassification, Weighting
from lcgl.causal.cross_fitting import draw_folds
from tests.analysis.hard import analyze
from tests.monte_carlo import FALSE_ALARM, assert_small

TERMS = "x1 + x2 + x3"


def learnt_arms(result):
    return result._samples.plan.choices.learnt_arms


def test_the_default_predicts_for_the_treated_from_their_matched_controls():
    result = analyze(hard_designs.varying(np.random.default_rng(0)))
    data = result.matched_data()
    treated, controls = data[data.t == 1], data[data.t == 0]
    model = smf.ols(f"y ~ {TERMS}", controls).fit()
    gains = treated.y - model.predict(treated)
    assert result.effect.estimate == pytest.approx(gains.mean()) and learnt_arms(result) == ()
    # HC2, summed within pairs.
    loadings = np.append(1, treated[TERMS.split(" + ")].mean()) @ np.linalg.pinv(model.model.exog)
    residuals = model.resid / np.sqrt(1 - model.get_influence().hat_matrix_diag)
    n, centred = len(gains), treated.y - treated.y.mean()
    own = (gains - gains.mean() + centred * (np.sqrt(n / (n - 1)) - 1)) / n
    assert result.effect.se == pytest.approx(
        np.linalg.norm(own.values - loadings * residuals.values)
    )


def bent(kind, n=6000):
    """A threshold and an interaction of signs drive both treatment and outcome. No effect."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=hard_designs.COVARIATES)
    risk = (table.x1.abs() > 1) + 0.7 * np.sign(table.x2 * table.x3)
    table["t"] = (rng.random(n) < expit(-1.8 + 0.9 * risk)).astype(int)
    table["y"] = {
        "mean difference": risk + rng.normal(size=n),
        "risk difference": rng.random(n) < expit(1.5 * risk - 0.5),
        "rate ratio": rng.poisson(np.exp(0.7 * risk)),
    }[kind]
    return hard_designs.Drawn(table, {}, {}, {"measure": kind})


def distance(effect):
    return np.log(effect.estimate) if effect.is_ratio else effect.estimate


@pytest.mark.parametrize(
    ("kind", "adjust", "arms"),
    [
        ("mean difference", Matching(), (0,)),
        ("mean difference", Weighting(estimand="ATE"), (0, 1)),
        ("risk difference", Subclassification(), (0,)),
        ("rate ratio", Weighting(estimand="ATC"), (0, 1)),
    ],
    ids=str,
)
def test_trees_repair_what_the_linear_model_misses(kind, adjust, arms):
    drawn = bent(kind)
    result, linear = analyze(drawn, adjust=adjust), analyze(drawn, adjust=adjust, regression=True)
    assert_small(distance(result.effect), result.effect.se)
    assert learnt_arms(result) == arms and distance(linear.effect) > 8 * linear.effect.se


def test_trees_leave_a_linear_outcome_alone_unless_asked_for():
    rng = np.random.default_rng(0)
    tables = [hard_designs.plain(rng) for _ in range(30)]
    assert sum(bool(learnt_arms(analyze(each))) for each in tables) <= 2
    assert analyze(tables[0]).effect == analyze(tables[0], regression=True).effect
    assert learnt_arms(analyze(tables[0], regression="boosted")) == (0,)


def test_the_learner_is_trained_again_to_the_same_result(tmp_path):
    result = analyze(bent("mean difference", 1000), seed=None)
    samples = lcgl.load(result.save(tmp_path / "result.nc"))._samples
    estimator, values = samples.estimator(), samples.study.values
    again = estimator.estimate(values, estimator.score(values, None), samples.adjustments[0])
    assert again.estimate == pytest.approx(result.effect.estimate, rel=1e-12)


def test_a_users_regressor_is_cross_fitted(tmp_path):
    """In sample, one neighbour fits the controls exactly, and their noise would go uncounted."""
    drawn, memoriser = hard_designs.plain(np.random.default_rng(0)), KNeighborsRegressor(1)
    ratio = analyze(drawn, regression=memoriser).effect.se / analyze(drawn).effect.se
    assert 0.97 < ratio < 1.03 and not hasattr(memoriser, "n_samples_fit_")
    result = analyze(bent("mean difference"), regression=KNeighborsRegressor(15))
    assert_small(result.effect.estimate, result.effect.se)
    assert lcgl.load(result.save(tmp_path / "result.nc")).effect == result.effect


def test_a_classifier_is_cross_fitted_only_if_it_overfits():
    study = hard_designs.plain(np.random.default_rng(0)).study()
    for model, overfits in ((RandomForestClassifier(30), True), (LogisticRegression(), False)):
        result = lcgl.analyze(study, score=model, random_seed=0)
        assert result._samples.plan.choices.cross_fits_score is overfits
        assert np.corrcoef(result.scores, study.is_treated)[0, 1] < 0.35


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30)), min_size=1), st.integers(0, 99))
def test_folds_keep_clusters_whole_and_strata_even(units, seed):
    strata, clusters = np.array(units).T
    folds = pd.Series(draw_folds(strata, clusters, np.random.default_rng(seed)))
    assert folds.groupby(clusters).nunique().max() == 1
    folds = draw_folds(strata, None, np.random.default_rng(seed))
    assert all(np.ptp(np.bincount(folds[strata == x], minlength=5)) <= 1 for x in set(strata))


def test_a_covariate_named_auto_is_still_a_formula():
    table = hard_designs.plain(np.random.default_rng(0)).table
    effects = [
        lcgl.analyze(
            lcgl.Study(table.rename(columns={"x1": name}), "t", "y", verbose=False),
            outcome_model=OutcomeModel(regression=name),
        ).effect
        for name in ("auto", "x1")
    ]
    assert effects[0] == effects[1]


def test_too_few_controls_for_their_own_slopes_is_said():
    drawn = hard_designs.plain(np.random.default_rng(0))
    table = pd.concat([drawn.table.query("t == 1")[:7], drawn.table.query("t == 0")])
    result = analyze(drawn._replace(table=table))
    assert "has the same slopes in both arms" in result.warnings[0]
    assert result.effect == analyze(drawn._replace(table=table), by_arm=False).effect


def test_a_rate_ratio_is_poisson_regressions():
    drawn = hard_designs.counts(np.random.default_rng(0))
    result = analyze(drawn, regression=True, by_arm=False)
    data = result.matched_data()
    model = smf.glm(f"y ~ t + {TERMS}", data, family=sm.families.Poisson(), exposure=data.years)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": data["_pair"]})
    assert [np.log(result.effect.estimate), result.effect.se] == pytest.approx(
        [fit.params["t"], fit.bse["t"]], rel=1e-6
    )
    treated = data[data.t == 1]
    assert analyze(drawn).effect.treated_mean == pytest.approx(
        treated.y.sum() / treated.years.sum()
    )


def test_entropy_weights_are_the_nearest_to_equal_that_balance():
    drawn = hard_designs.plain(np.random.default_rng(0), 80)
    table, adjust = drawn.table, Weighting(method="entropy")
    weights = lcgl.analyze(drawn.study(), score="x1 + I(x1**2) + x2", adjust=adjust).weights
    terms = np.array([np.ones(80), table.x1, table.x1**2, table.x2])
    controls, target = terms[:, table.t == 0], terms[:, table.t == 1].mean(axis=1)
    primal = minimize(
        lambda w: xlogy(w, w).sum(),
        np.full(controls.shape[1], 1 / controls.shape[1]),
        bounds=[(1e-12, 1)] * controls.shape[1],
        constraints={"type": "eq", "fun": lambda w: controls @ w - target},
        tol=1e-12,
    )
    ours = weights[table.t == 0] / weights[table.t == 0].sum()
    assert ours.to_numpy() == pytest.approx(primal.x, abs=1e-5)
    both = analyze(drawn, adjust=Weighting(method="entropy", estimand="ATE"))
    assert both.balance["smd_after"].abs().max() < 1e-7


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        ({}, {"outcome_model": OutcomeModel(measure="rate ratio")}, "'y' is negative in row"),
        ({}, {"adjust": Weighting(method="entropy"), "score": [0.3] * 600}, "terms of a formula"),
        (
            {"x3": lambda d: (d.t == 1) & (d.x3 > 1)},
            {"adjust": Weighting(method="entropy")},
            "No weights give the controls.*'x3",
        ),
        ({}, {"missing_outcomes": "impute"}, "missing_outcomes must be one of"),
    ],
)
def test_refusals(spoil, options, message):
    drawn = hard_designs.plain(np.random.default_rng(0))
    with pytest.raises(lcgl.DataError, match=message):
        lcgl.analyze(drawn._replace(table=drawn.table.assign(**spoil)).study(), **options)


def test_a_class_is_no_regressor():
    with pytest.raises(lcgl.DataError, match="an object with fit and predict"):
        OutcomeModel(regression=KNeighborsRegressor)


def test_a_skewed_covariate_that_acts_through_its_logarithm():
    drawn = hard_designs.plain(np.random.default_rng(0), 6000)
    table = drawn.table.assign(y=drawn.table.y + 2 * drawn.table.x1, x1=np.exp(2 * drawn.table.x1))
    skewed = drawn._replace(table=table)
    effect, linear = (
        analyze(skewed, adjust=Weighting()).effect,
        analyze(skewed, regression=True).effect,
    )
    assert_small(effect.estimate - 1, effect.se)
    assert effect.se < linear.se


def test_strong_steps_and_products_are_removed_in_full():
    """With little noise, any shrinkage of them would be many standard errors."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(8):
        table = hard_designs.nonlinear(rng).table
        risk = (table.x1.abs() > 1) + 0.5 * table.x2 * table.x3
        table["y"] = risk + 0.3 * rng.normal(size=len(table))
        errors.append(analyze(hard_designs.Drawn(table, {}, {}, {}), seed=rng).effect)
    assert_small(sum(x.estimate for x in errors), np.linalg.norm([x.se for x in errors]))


def test_the_monte_carlo_error_has_the_noise_of_the_folds():
    drawn = hard_designs.plain(np.random.default_rng(0))
    drawn.table["y"] += 2 * (drawn.table.x1 + drawn.table.x2 - drawn.table.x3).abs()
    found = [analyze(drawn, seed=seed, adjust=Weighting()).effect for seed in range(16)]
    ratio = np.var([x.estimate for x in found], ddof=1) / np.mean([x.mcse**2 for x in found])
    low, high = chi2(15).ppf([FALSE_ALARM, 1 - FALSE_ALARM]) / 15
    assert low < ratio < high and analyze(drawn, regression=True).effect.mcse == 0
    assert "and folds only" in repr(found[0])


def test_an_unstable_regressor_is_blamed_for_its_noise():
    drawn = hard_designs.plain(np.random.default_rng(0))
    drawn.table["y"] += 9 * drawn.table.x1 * drawn.table.x2
    result = analyze(drawn, regression=ExtraTreeRegressor())
    assert "differs from fold to fold" in result.warnings[-1]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda d: d.assign(y=d.x1 + d.t),
        lambda d: d.assign(y=1.0 * (d.x1 > 0) + d.t),
        lambda d: d.assign(x1=d.x1 > 0, x2=d.x2 > 0, x3=d.x3 > 0),
        lambda d: d.assign(x1=1e9 + d.x1, x2=1e-30 * d.x2, y=1e40 * d.y),
        lambda d: d.assign(x3=d.x3.mask(d.index == 5, 1e6), y=d.y.mask(d.index == 9, 1e5)),
        lambda d: d.assign(x3=d.t * (d.x3 > 2)),
        lambda d: d.assign(y=(d.x1.abs() > 1) ^ (d.index % 100 == 0)),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_awkward_columns_do_not_upset_the_search(spoil):
    drawn = hard_designs.plain(np.random.default_rng(0))
    drawn = drawn._replace(table=spoil(drawn.table))
    effect, linear = (analyze(drawn, regression=each).effect for each in ("boosted", True))
    assert_small(effect.estimate - linear.estimate, linear.se)
    assert effect.se <= 1.1 * linear.se + 1e-9 and np.isfinite(effect.mcse)


def test_one_extreme_treated_unit_does_not_swamp_a_rate():
    drawn = hard_designs.counts(np.random.default_rng(0), 3000)
    drawn.table.loc[drawn.table.t.argmax(), "x3"] = 60.0
    effect = analyze(drawn, regression=True).effect
    assert_small(np.log(effect.estimate / 2), effect.se)
    assert effect.se < 1.2 * analyze(drawn, regression=False).effect.se


def test_a_few_large_counts_do_not_get_slopes_of_their_own():
    drawn = hard_designs.counts(np.random.default_rng(0))
    drawn.table["y"] *= np.where(drawn.table.index % 30, 1, 300)
    assert "effective counts cannot support" in analyze(drawn).warnings[0]


def test_a_missing_system_library_is_named_with_its_cure(monkeypatch):
    def unloadable(name):
        raise OSError("libomp.dylib not found")

    monkeypatch.setattr("lcgl.analysis.learning.import_module", unloadable)
    with pytest.raises(lcgl.DataError, match=r"libomp.dylib.*regression=True"):
        analyze(bent("mean difference", 1000))
