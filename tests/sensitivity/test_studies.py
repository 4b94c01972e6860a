"""From a study: the design, the yardsticks for gamma, and the fit."""

import warnings

import numpy as np
import pymc as pm
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

import lcgl
from benchmarks.mnar_level import rejections
from lcgl import simulate
from tests.analysis.conftest import QUICK
from tests.monte_carlo import FALSE_ALARM

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")

QUIET = {"random_seed": 1, "progressbar": False}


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


def test_the_calibration_allows_for_weights_and_clusters(study):
    table = study.table.assign(w=1 + np.arange(study.n) % 5, site=np.arange(study.n) // 30)
    weighted = lcgl.Study(table, "t", "y", weights="w", clusters="site", verbose=False)
    found = lcgl.MNARSensitivity(weighted, "income").calibration.loc["income"]
    table = table.assign(gap=table["income"].isna()).fillna(0)
    model = smf.glm(
        "t ~ x + income + gap", table, family=sm.families.Binomial(), var_weights=table.w
    )
    with warnings.catch_warnings(action="ignore"):  # of weights with a robust covariance
        fitted = model.fit(
            cov_type="cluster", cov_kwds={"groups": table.site, "use_correction": False}
        )
    slope = smf.wls("y ~ x + income + gap + t", table, weights=table.w).fit().params["income"]
    expected = [fitted.params["income"], fitted.bse["income"], slope]
    assert found[["gamma", "gamma_se", "lambda"]].tolist() == pytest.approx(expected, rel=1e-5)


def test_the_plain_test_rejects_too_often_and_the_bound_does_not():
    plain, bound = rejections(100).sum(axis=0)
    assert stats.binom.sf(plain - 1, 100, 0.05) < FALSE_ALARM < stats.binom.sf(bound - 1, 100, 0.05)


def test_the_summary_ends_with_a_sentence(study):
    summary = lcgl.MNARSensitivity(study, "income").summary()
    assert " ".join(repr(summary).split()).endswith(summary.sentence[-60:])
    assert f"factor of more than {np.exp(summary.critical_gamma):.2f}" in summary.sentence


def test_other_gaps_are_imputed_and_pooled_by_rubins_rules(result):
    sensitivity = lcgl.MNARSensitivity(
        result.study, "x2", impute=result.imputations, regression=False
    )
    each = [
        lcgl.mnar_bounds(pairs["difference"], pairs["missing"], 1)["p_upper"].item()
        for _, pairs in sensitivity.pairs.groupby("imputation")
    ]
    deviates = stats.norm.isf(each)
    between = 1.2 * deviates.var(ddof=1)
    pooled = stats.t.sf(deviates.mean() / np.sqrt(1 + between), 4 * (1 + 1 / between) ** 2)
    summary = sensitivity.summary(1, "greater", statistic="ranks")
    found = summary.table.loc[0, ["p_upper_min", "p_upper", "p_upper_max"]]
    assert len(set(each)) == 5 and found.tolist() == pytest.approx([min(each), pooled, max(each)])
    assert "pooled over 5 imputations" in summary.sentence


def test_rosenbaums_analysis_of_a_matched_result(result):
    plain = lcgl.OutcomeModel(regression=False)
    result = lcgl.analyze(result.study, impute=result.imputations, outcome_model=plain, **QUIET)
    data = result.matched_data(3)
    differences = data.pivot(index="_pair", columns="t", values="y").diff(axis=1)[1]
    expected = lcgl.mnar_bounds(differences, True, alternative="two-sided").attrs["critical_gamma"]
    assert result.unmeasured_confounding().by_imputation["critical_gamma"][3] == pytest.approx(
        expected
    )
    weighted = lcgl.analyze(
        result.study, impute=result.imputations, adjust=lcgl.Weighting(), m=2, cores=1
    )
    with pytest.raises(lcgl.DataError, match="separate pairs"):
        weighted.unmeasured_confounding()


def test_the_fit_works_with_pymc_and_arviz(study):
    sensitivity = lcgl.MNARSensitivity(study, "income", unequal=0.5)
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
