"""The bounds are of the effect that was reported, whatever the outcome and the study."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit

import lcgl
from tests.monte_carlo import FALSE_ALARM

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
PLAIN = {"outcome_model": lcgl.OutcomeModel(regression=False)}


def controls_run_out(n=2000, seed=0, effect=-0.3):
    """Matched controls have a lower x than the treated, so plain differences are positive."""
    rng = np.random.default_rng(seed)
    x, noise, u = *rng.normal(size=(2, n)), rng.random(n)
    t = (rng.random(n) < expit(-0.7 + 1.3 * x)).astype(int)
    line = 2 * x + effect * t
    outcomes = {
        "y": line + noise,
        "bent": line + 2 * (x > 1) + noise,
        "lost": np.where(u < expit(-1 + x), np.nan, line + t * (x - 1) / 3 + noise),
        "binary": 1 * (u < expit(line - 0.6 * t)),
        "count": rng.poisson(np.exp(line / 2 - 0.2 * t) * (0.5 + u)),
        "time": 0.5 + u,
    }
    others = {"w": np.exp(noise * (1 - t) / 2), "site": rng.integers(40, size=n)}
    return pd.DataFrame({"x": x, "t": t, **outcomes, **others})


def analyze(table, outcome="y", roles=None, **options):
    study = lcgl.Study(
        table, "t", outcome, **{"covariates": ["x"], "verbose": False} | (roles or {})
    )
    return lcgl.analyze(study, random_seed=1, progressbar=False, **options)


def model(**options):
    return {"outcome_model": lcgl.OutcomeModel(**options)}


@pytest.mark.parametrize(
    ("outcome", "roles", "options"),
    [
        ("y", {}, {}),
        ("y", {}, model(by_arm=False)),
        ("y", {}, {"adjust": lcgl.Matching(estimand="ATC")}),
        ("y", {"weights": "w"}, {}),
        ("y", {"clusters": "site"}, {}),
        ("bent", {}, model(regression="boosted")),
        ("lost", {}, {}),
        ("binary", {}, {}),
        ("binary", {}, model(measure="odds ratio")),
        ("count", {"exposure": "time"}, {}),
    ],
)
def test_without_bias_the_bound_is_the_result(outcome, roles, options):
    result = analyze(controls_run_out(4000), outcome, roles, **options)
    effect, bounds = result.effect, result.unmeasured_confounding([0, 0.1])
    difference, (first, second) = (
        effect.treated_mean - effect.control_mean,
        bounds.table.itertuples(),
    )
    assert difference < 0 and " was negative (" in bounds.sentence
    assert [first.estimate_lower, first.estimate_upper] == pytest.approx([difference] * 2)
    assert second.estimate_lower < difference < second.estimate_upper
    assert second.p_upper > first.p_upper >= 0.9 * effect.p_value
    if not effect.is_ratio:
        assert first.ci_high - first.ci_low >= 0.99 * np.ptp(effect.ci)
        assert first.ci_high - first.ci_low < 1.25 * np.ptp(effect.ci)


def test_the_differences_are_the_residuals_of_the_controls_regression():
    result = analyze(controls_run_out(600, effect=-1))
    data = result.matched_data()
    data["residual"] = data.y - smf.ols("y ~ x", data[data.t == 0]).fit().predict(data)
    by_arm = data.pivot(index="_pair", columns="t", values="residual")
    assert (data.y * (2 * data.t - 1)).sum() > 0
    for statistic in ("ranks", "mean"):
        tested = {"gamma": 0.7, "alternative": "less", "statistic": statistic}
        expected = lcgl.mnar_bounds(by_arm[1] - by_arm[0], True, **tested, estimates=True)
        found = result.unmeasured_confounding(**tested).table
        columns = ["estimate_lower", "estimate_upper"]
        assert found[columns].to_numpy() == pytest.approx(expected[columns].to_numpy())


def test_a_one_sided_test_on_the_other_side_says_so():
    bounds = analyze(controls_run_out()).unmeasured_confounding(alternative="greater")
    assert bounds.critical_gamma == 0 and "not significantly positive" in bounds.sentence
    assert "looks on the other side" in bounds.notes[-1]


def test_ranks_do_not_certify_the_opposite_of_the_mean():
    rng, n = np.random.default_rng(0), 4000
    t, harmed = rng.random((2, n)) < [[0.3], [0.1]]
    y = t * np.where(harmed, -30, 1) + rng.normal(size=n)
    result = analyze(pd.DataFrame({"x": rng.normal(size=n), "t": t, "y": y}), **PLAIN)
    automatic, ranks = (result.unmeasured_confounding(0, statistic=x) for x in ("auto", "ranks"))
    assert automatic.table["estimate_lower"].item() == pytest.approx(result.effect.estimate)
    assert "was negative" in automatic.sentence and "was positive" in ranks.sentence
    assert all("disagree about the effect's sign" in x.notes[-1] for x in (automatic, ranks))


def test_a_survival_time_is_bounded_by_its_log_rank_scores():
    from statsmodels.duration.survfunc import SurvfuncRight

    rng, n = np.random.default_rng(0), 900
    x, t = rng.normal(size=n), rng.random(n) < 0.3
    time, end = rng.exponential(np.exp(0.6 * t + 0.3 * x)), rng.exponential(2, n)
    table = pd.DataFrame({"x": x, "t": t, "y": np.minimum(time, end), "died": time < end})
    result = analyze(table, roles={"event": "died"})
    data, bounds = result.matched_data(), result.unmeasured_confounding(0.2)
    curve = SurvfuncRight(data.y, data.died)
    hazard = (data.y.to_numpy()[:, None] >= curve.surv_times) @ (curve.n_events / curve.n_risk)
    scores = data.assign(s=data.died - hazard).pivot(index="_pair", columns="t", values="s")
    expected = lcgl.mnar_bounds(
        scores[True] - scores[False], True, 0.2, "two-sided", statistic="mean"
    )
    assert bounds.table["p_upper"].item() == pytest.approx(expected["p_upper"].item(), rel=0.05)
    assert result.effect.estimate < 1 and "a lower hazard" in bounds.sentence


def test_treatment_by_cluster_keeps_the_level():
    rejected, site = [], np.repeat(np.arange(40), 10)
    for rng in map(np.random.default_rng, range(60)):
        x, t = rng.normal(size=400), (np.arange(40) < 14)[site]
        y = x + 1.5 * rng.normal(size=40)[site] + rng.normal(size=400)
        table = pd.DataFrame({"x": x, "t": t, "y": y, "site": site})
        results = (analyze(table, roles=roles, **PLAIN) for roles in ({"clusters": "site"}, {}))
        rejected.append([each.unmeasured_confounding(0).critical_gamma > 0 for each in results])
    clustered, naive = stats.binom.sf(np.sum(rejected, axis=0) - 1, 60, 0.05)
    assert naive < FALSE_ALARM < clustered


def test_a_few_events_are_not_called_robust():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"x": rng.normal(size=80), "t": np.arange(80) < 40, "y": np.arange(80) < 4}
    )
    result = analyze(table, **PLAIN)
    with pytest.warns(lcgl.LcglWarning, match="result itself is not significant"):
        result.unmeasured_confounding()
    assert result.unmeasured_confounding(0, method="exact").table["p_upper"].item() == 2 / 2**4


@pytest.mark.parametrize(
    ("outcome", "roles", "options", "message"),
    [
        ("y", {"clusters": "site"}, {"method": "exact"}, "not independent"),
        ("y", {"weights": "w"}, {"statistic": "ranks"}, "statistic='mean'"),
        ("binary", {}, {"null": 1}, "Drop null="),
        ("y", {}, {"statistic": "rank"}, "Did you mean 'ranks'"),
    ],
)
def test_refusals(outcome, roles, options, message):
    with pytest.raises(lcgl.DataError, match=message):
        analyze(controls_run_out(600), outcome, roles).unmeasured_confounding(**options)


def with_a_gap(table, outcome="y", **roles):
    rng = np.random.default_rng(1)
    z = pd.Series(rng.normal(size=len(table))).mask(rng.random(len(table)) < 0.4)
    return lcgl.Study(
        table.assign(z=z), "t", outcome, covariates=["x", "z"], verbose=False, **roles
    )


@pytest.mark.parametrize("roles", [{}, {"weights": "w"}, {"clusters": "site"}])
def test_the_imbalance_that_a_caliper_leaves_is_not_taken_for_an_effect(roles):
    study = with_a_gap(controls_run_out(6000, effect=0).assign(w=lambda d: 1 + d.site % 3), **roles)
    plain, adjusted = (
        lcgl.MNARSensitivity(study, "z", regression=each, random_seed=1).bounds(0)["p_upper"].item()
        for each in (False, True)
    )
    assert plain < FALSE_ALARM < adjusted


def test_survey_weights_undo_sampling_on_the_outcome():
    rng, table = np.random.default_rng(2), controls_run_out(12_000, effect=0)
    chance = np.where((table.t == 0) & (table.y > 2 * table.x), 0.9, 0.3)
    table = table.assign(w=1 / chance)[rng.random(len(table)) < chance].reset_index(drop=True)
    ignored, weighted = (
        lcgl.MNARSensitivity(with_a_gap(table, **roles), "z", random_seed=1).bounds(0)["p_upper"]
        for roles in ({}, {"weights": "w"})
    )
    assert ignored.item() < FALSE_ALARM < weighted.item()


def test_row_order_does_not_choose_among_tied_partners():
    rng, n = np.random.default_rng(0), 3000
    x, z = rng.integers(2, size=(2, n))
    table = pd.DataFrame({"x": x, "z": z, "t": rng.random(n) < expit(x + z - 2.5)})
    table = table.assign(y=x + rng.normal(size=n), z=table.z.mask(rng.random(n) < 0.3))
    study = lcgl.Study(table.sort_values("y"), "t", "y", verbose=False)
    first, again = (lcgl.MNARSensitivity(study, "z", random_seed=1) for _ in range(2))
    assert first.bounds(0)["p_upper"].item() > FALSE_ALARM and first.pairs.equals(again.pairs)
