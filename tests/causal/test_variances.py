"""Standard errors that no stored case covers, and the rules that pool them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import lcgl
from lcgl import OutcomeModel, Subclassification, Weighting
from lcgl.analysis.estimator import Estimator
from lcgl.causal.pooling import bootstrap_then_impute, rubin
from tests.monte_carlo import assert_mean

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")


WEIGHTINGS = [
    *(Weighting(estimand=x) for x in ("ATT", "ATC", "ATE", "ATO")),
    *(Weighting(estimand=x, method="entropy") for x in ("ATT", "ATE")),
    Subclassification(subclasses=3),
]


@pytest.mark.parametrize("adjust", WEIGHTINGS, ids=lambda adjust: f"{adjust} {adjust.estimand}")
@pytest.mark.parametrize(
    ("outcome", "model"),
    [
        ("y", OutcomeModel(regression=False)),
        ("y", OutcomeModel(regression=True, by_arm=False)),
        ("y", OutcomeModel(regression=True, by_arm=True)),
        ("sick", OutcomeModel(regression="a", by_arm=True, measure="odds ratio")),
        ("partly", OutcomeModel(regression="a")),
        ("time", OutcomeModel(regression="a", measure="rate ratio")),
    ],
)
def test_the_sandwich_is_the_infinitesimal_jackknife(cohort, adjust, outcome, model, monkeypatch):
    """Nudge the units' survey weights, and estimate everything again, the score included."""
    monkeypatch.setattr("lcgl.causal.variance._MOST_LEVERAGE", 0.0)
    table = cohort[:90].assign(partly=cohort["y"].where(cohort["died"] == 1), years=1 + cohort["b"])
    roles = {"weights": "sw", "exposure": "years" if outcome == "time" else None}
    study = lcgl.Study(table, "t", outcome, covariates=[*"ab"], verbose=False, **roles)
    plan = lcgl.analyze(study, adjust=adjust, outcome_model=model)._samples.plan

    def fit(nudge):
        nudged = study.take(np.arange(study.n))
        nudged.survey_weights = study.survey_weights * (1 + nudge)
        estimator = Estimator(nudged, plan)
        score = estimator.score(study.values, None)
        return estimator.fit(study.values, score, estimator.adjust(score, study.values, None))

    fitted, nudges = fit(0), 1e-5 * np.random.default_rng(0).normal(size=(6, study.n))
    changes = [(fit(x).estimate.estimate - fit(-x).estimate.estimate) / 2 for x in nudges]
    assert changes == pytest.approx(nudges @ fitted.influence, rel=2e-3, abs=1e-9)
    coefficients = 2 + {False: 0, "a": 1, True: 2}[model.regression]
    small_sample = 1 if plan.outcome.by_arm else study.n / (study.n - coefficients)
    assert fitted.estimate.variance == pytest.approx(np.sum(fitted.influence**2) * small_sample)


def test_regressions_by_arm_are_corrected_for_leverage(cohort):
    """With equal scores this is Lin's estimator, whose variance is HC3's plus the population's."""
    table = cohort.assign(a=cohort["a"] - cohort["a"].mean())
    study = lcgl.Study(table, "t", "y", covariates=["a"], verbose=False)
    effect = lcgl.analyze(study, score=[0.5] * 240, adjust=Weighting(estimand="ATE")).effect
    fit = smf.ols("y ~ t * a", table).fit()
    design, residuals = fit.model.exog, fit.resid / (1 - fit.get_influence().hat_matrix_diag)
    influence = np.linalg.pinv(design)[1] * residuals + fit.params["t:a"] * table["a"] / 240
    assert effect.se == pytest.approx(np.linalg.norm(influence))
    assert table["t"].sum() - 2 < effect.df < 236


@pytest.mark.parametrize("method", ["nearest", "full"])
def test_matching_allows_for_a_survey_that_oversamples_by_arm(method):
    rng, estimates = np.random.default_rng(0), []
    for _ in range(20):
        x = rng.normal(size=4000)
        t = rng.random(4000) < 1 / (1 + np.exp(2.5 - 0.5 * x))
        chance = np.where(t, np.where(x > 0, 0.15, 0.9), 0.3)
        table = pd.DataFrame(
            {"x": x, "t": t, "y": t + 2 * x + rng.normal(size=4000), "w": 1 / chance}
        )
        study = lcgl.Study(table[rng.random(4000) < chance], "t", "y", weights="w", verbose=False)
        result = lcgl.analyze(study, "mitra-reiter", adjust=lcgl.Matching(method=method))
        estimates.append(result.effect.estimate)
    assert_mean(estimates, 1.0)


def test_weighting_with_regression_is_augmented_weighting(cohort):
    study = lcgl.Study(cohort, "t", "y", covariates=[*"abg"], verbose=False)
    result = lcgl.analyze(study, adjust=Weighting(estimand="ATE"))
    means = []
    for arm, chance in ((cohort["t"] == 1, result.scores), (cohort["t"] == 0, 1 - result.scores)):
        fitted = (
            smf.wls("y ~ a + b + g", cohort[arm], weights=1 / chance[arm]).fit().predict(cohort)
        )
        means.append(np.mean(fitted + arm * (cohort["y"] - fitted) / chance))
    assert result.effect.estimate == pytest.approx(means[0] - means[1])


def test_a_certain_score_is_no_silent_weight(cohort, from_r):
    study = lcgl.Study(cohort, "t", "y", covariates=[*"abg"], verbose=False)
    scores = np.array(from_r["scores"])
    scores[cohort["t"].argmin()] = 1.0
    with pytest.raises(lcgl.DataError, match=r"infinite weight.*trim"):
        lcgl.analyze(study, score=scores, adjust=Weighting())
    trimmed = lcgl.analyze(study, score=scores, adjust=Weighting(trim=0.1))
    assert np.array_equal(trimmed.weights > 0, (scores >= 0.1) & (scores <= 0.9))
    capped = lcgl.analyze(study, score=from_r["scores"], adjust=Weighting(cap=0.9))
    weights = capped.weights[cohort["t"] == 0]
    assert np.isclose(weights, weights.max()).mean() == pytest.approx(0.1, abs=0.01)
    effective = capped.flow.loc["Effective sample size", "control"]
    assert effective == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


def test_rubins_rules():
    pooled = rubin(np.arange(13.0, 18), np.arange(3.0, 8))
    assert pooled[:3] == pytest.approx((15, np.sqrt(8), 28.444), abs=1e-3)
    # Barnard and Rubin: 1 / (1 / 28.444 + 1 / (20 x 21 / 23 x 5 / 8)).
    assert rubin(np.arange(13.0, 18), np.arange(3.0, 8), 20).degrees == pytest.approx(
        8.1449, abs=1e-3
    )


@given(
    st.lists(st.integers(-99, 99), min_size=1, max_size=9), st.floats(0.01, 9), st.integers(1, 99)
)
def test_pooling_never_claims_more_than_complete_data(estimates, variance, degrees):
    pooled = rubin(np.array(estimates, float), np.full(len(estimates), variance), degrees)
    assert pooled.se**2 >= variance * (1 - 1e-12) and 1 <= pooled.degrees <= degrees
    assert 0 <= pooled.missing_information <= 1


def test_the_bootstrap_variance_is_unbiased():
    rng, resamples = np.random.default_rng(0), 40
    tables = 2 * rng.normal(size=(4000, resamples, 1)) + rng.normal(size=(4000, resamples, 2))
    variances = [bootstrap_then_impute(each)[1] ** 2 for each in tables]
    assert_mean(variances, 4 * (1 + 1 / resamples) + 1 / (2 * resamples))
