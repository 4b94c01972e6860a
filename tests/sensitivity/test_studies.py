"""From a study: the design, the yardsticks for gamma, the fit and the tipping points."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import lcgl
from benchmarks.mnar_level import rejections
from lcgl import simulate
from lcgl.analysis.sensitivity.shifts import OddsShift
from tests.analysis.conftest import QUICK
from tests.monte_carlo import FALSE_ALARM, assert_small

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")


@pytest.fixture(scope="module")
def study():
    return simulate.hidden_income(3000, effect=0.5, random_seed=0).study()


@pytest.fixture(scope="module")
def result():
    return lcgl.analyze(simulate.gaussian(600, random_seed=0).study(), m=5, **QUICK)


def test_the_design_is_theirs(study):
    table = study.table.assign(gap=study.table["income"].isna()).fillna(0)
    table["x"] = (table["x"] - table["x"].min()) / np.ptp(table["x"])
    model = smf.logit("t ~ x + income + gap", table).fit(disp=0)
    expected = lcgl.match(
        model.predict(table), table["t"], caliper=0.25, covariates=table, exact="gap"
    )
    sensitivity = lcgl.MNARSensitivity(study, "income")
    pairs = sensitivity.pairs
    assert pairs[["treated", "control"]].equals(expected.pairs)
    assert np.array_equal(pairs["missing"], table["gap"][pairs["control"]])
    outcomes = table["y"].to_numpy()
    assert pairs["difference"].to_numpy() == pytest.approx(
        outcomes[pairs.treated] - outcomes[pairs.control]
    )
    calibration, names = sensitivity.calibration, ["x", "income"]
    assert calibration["gamma"].to_numpy() == pytest.approx(model.params[names], rel=1e-5)
    assert calibration["gamma_se"].to_numpy() == pytest.approx(model.bse[names], rel=1e-5)
    slopes = smf.ols("y ~ x + income + gap + t", table).fit().params[names]
    assert calibration["lambda"].to_numpy() == pytest.approx(slopes)


def test_the_plain_test_rejects_too_often_and_the_bound_does_not():
    plain, bound = rejections(100).sum(axis=0)
    assert stats.binom.sf(plain - 1, 100, 0.05) < FALSE_ALARM < stats.binom.sf(bound - 1, 100, 0.05)


def test_the_summary_ends_with_a_sentence(study):
    summary = lcgl.MNARSensitivity(study, "income").summary()
    assert " ".join(repr(summary).split()).endswith(summary.sentence[-60:])
    assert f"factor of more than {np.exp(summary.critical_gamma):.2f}" in summary.sentence


def test_other_gaps_are_imputed_and_their_spread_is_shown(result):
    sensitivity = lcgl.MNARSensitivity(result.study, "x2", impute=result.imputations)
    each = [
        lcgl.mnar_bounds(pairs["difference"], pairs["missing"], 1, "two-sided")["p_upper"].item()
        for _, pairs in sensitivity.pairs.groupby("imputation")
    ]
    found = sensitivity.bounds(1).loc[0, ["p_upper_min", "p_upper", "p_upper_max"]]
    assert len(set(each)) == 5 and found.tolist() == pytest.approx(np.sort(each)[::2])
    assert "median of 5 imputations" in sensitivity.summary().sentence


def test_rosenbaums_analysis_of_a_matched_result(result):
    data = result.matched_data(3)
    differences = data.pivot(index="_pair", columns="t", values="y").diff(axis=1)[1]
    expected = lcgl.mnar_bounds(differences, True, alternative="two-sided").attrs["critical_gamma"]
    assert result.unmeasured_confounding().by_imputation["critical_gamma"][3] == pytest.approx(
        expected
    )
    weighted = lcgl.analyze(result.study, impute=result.fit, adjust=lcgl.Weighting(), m=2)
    with pytest.raises(lcgl.DataError, match="separate pairs"):
        weighted.unmeasured_confounding()


def test_the_right_beliefs_remove_the_bias(study):
    def tau(gamma):
        sensitivity = lcgl.MNARSensitivity(study, "income", gamma=gamma, lambda_=3)
        return (
            sensitivity.fit(300, 50, 2, cores=1, progressbar=False, random_seed=1)
            .summary()
            .loc["tau"]
        )

    right, wrong = tau(1), tau(-3)
    assert_small(right["mean"] - 0.5, right["sd"])
    assert wrong["mean"] > right["mean"]


def test_the_fit_works_with_pymc_and_arviz(study):
    sensitivity = lcgl.MNARSensitivity(study, "income")
    fit = sensitivity.fit(100, 50, 2, cores=1, progressbar=False, random_seed=1)
    assert "w_code" in pm.model_to_graphviz(sensitivity.model).source
    assert "Stand-ins" in repr(fit) and "come from you" in repr(fit)
    assert fit.check_predictive(40, random_seed=1).p_value > 1 / 41
    longer = fit.extend(20, cores=1, progressbar=False)
    assert np.array_equal(longer.idata["posterior"]["tau"][:, :100], fit.idata["posterior"]["tau"])

    draw, (d, missing) = (
        fit.idata["posterior"].isel(chain=1, draw=7),
        sensitivity.specification.stack.first,
    )
    tau, slope, gamma, variance = (
        float(draw[x]) for x in ("tau", "lambda", "gamma", "noise_variance")
    )
    parts = [
        special.expit(gamma * u) * stats.norm.pdf(d, tau + slope * u, variance**0.5)
        for u in (-1, 0, 1)
    ]
    expected = np.where(missing, np.average(parts, axis=0, weights=[1, 2, 1]), parts[1])
    assert fit.log_likelihood()["log_likelihood"]["observed"][1, 7].to_numpy() == pytest.approx(
        np.log(expected)
    )


def test_a_tipping_point_is_the_analysis_of_shifted_tables(result):
    study, points = result.study, result.tipping_point({"x2": 0.8}, [-2, 2], progressbar=False)
    table = points.table.set_index(["treated_shift", "control_shift"])
    assert table.loc[(0, 0), ["ci_low", "ci_high"]].tolist() == pytest.approx(result.effect.ci)
    shift = 1.6 * np.where(study.is_treated, 1, -1) * study.table["x2"].isna()
    by_hand = lcgl.analyze(study, impute=[x.assign(x2=x["x2"] + shift) for x in result.imputations])
    assert table.loc[(2, -2), ["ci_low", "ci_high"]].tolist() == pytest.approx(by_hand.effect.ci)
    assert table["turned"].equals(table["ci_low"] <= 0) and points.nearest["turned"]
    assert "smallest shift" in points.sentence


@pytest.mark.parametrize("size", [-1.5, 0.0, 1.0])
def test_a_shift_multiplies_the_odds_of_a_level(size):
    rng, n = np.random.default_rng(0), 2000
    x = rng.normal(size=n)

    def levels():
        return np.where(rng.random(n) < special.expit(x), 1, 2 * rng.integers(2, size=n))

    table = pd.DataFrame({"x": x, "g": np.array([*"abc"])[levels()], "t": rng.integers(2, size=n)})
    study = lcgl.Study(table.assign(g=table["g"].mask(table.index < 1000)), "t", verbose=False)
    tables = [np.column_stack([x, levels()]) for _ in range(10)]
    shift = OddsShift(study, 1, "b", tables, rng)
    moved = [shift.moved(each[:1000, 1], k, np.full(1000, size)) for k, each in enumerate(tables)]
    stacked = pd.DataFrame({"b": 1 * (np.concatenate(moved) == 1), "x": np.tile(x[:1000], 10)})
    fitted = smf.logit("b ~ x", stacked).fit(disp=0)
    assert_small(fitted.params - [size, 1], fitted.bse)
    assert size or np.array_equal(moved[0], tables[0][:1000, 1])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d, {"covariate": "x"}, "'x' has no gaps"),
        (lambda d: d, {"covariate": "incom"}, "Did you mean 'income'"),
        (lambda d: d, {"gamma": (1, -1)}, "mean, sd"),
        (lambda d: d, {"adjust": lcgl.Matching(exact="sx")}, "'sx'"),
        (lambda d: d[d.income.notna() | (d.t == 0)], {}, r"No pair.*'income' \(0 treated"),
        (lambda d: d.assign(y=d.income.isna()), {}, "differences are zero"),
    ],
)
def test_refusals(study, change, options, message):
    with pytest.raises(lcgl.DataError, match=message):
        changed = lcgl.Study(change(study.table), "t", "y", verbose=False)
        lcgl.MNARSensitivity(changed, **{"covariate": "income"} | options)
