"""Estimates and standard errors beside those of MatchIt, sandwich, survey and survival."""

import numpy as np
import pytest
from scipy import stats

import lcgl
from lcgl import Matching, OutcomeModel, Weighting

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")


def analyze(cohort, outcome="y", *, regression=False, measure=None, declared=None, **options):
    study = lcgl.Study(cohort, "t", outcome, covariates=[*"abg"], verbose=False, **declared or {})
    model = OutcomeModel(regression=regression, by_arm=False, measure=measure)
    return lcgl.analyze(study, outcome_model=model, **options)


def figures(result):
    effect = result.effect
    return [np.log(effect.estimate) if effect.is_ratio else effect.estimate, effect.se]


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("pairs", {}),
        ("regression", {"regression": True}),
        ("two_to_one", {"adjust": Matching(ratio=2, caliper=0.2)}),
        ("caliper", {"adjust": Matching(caliper=0.1)}),
        ("exact", {"adjust": Matching(exact="g")}),
        ("smallest", {"adjust": Matching(order="smallest")}),
        ("mahalanobis", {"adjust": Matching(mahalanobis=["a", "b"], order="data")}),
        ("reused", {"adjust": Matching(replace=True)}),
        ("risk_difference", {"outcome": "sick"}),
        ("logit", {"outcome": "sick", "measure": "odds ratio"}),
        ("log", {"outcome": "sick", "measure": "risk ratio"}),
    ],
)
def test_matched_effects(cohort, from_r, case, options):
    assert figures(analyze(cohort, **options)) == pytest.approx(from_r[case], rel=1e-6)


def test_scores(cohort, from_r):
    assert analyze(cohort).scores.to_numpy() == pytest.approx(from_r["scores"], abs=1e-8)


def test_hazard_ratio_in_pairs(cohort, from_r):
    result = analyze(cohort, "time", declared={"event": "died"})
    pairs, (estimate, se) = cohort["t"].sum(), from_r["cox_pairs"]
    # coxph makes no correction for the number of clusters.
    assert figures(result) == pytest.approx([estimate, se * np.sqrt(pairs / (pairs - 1))], rel=1e-6)


@pytest.fixture
def weighted(from_r):
    return {"score": from_r["scores"], "adjust": Weighting(estimand="ATE")}


def test_survey_weights(cohort, from_r, weighted):
    result, n = analyze(cohort, declared={"weights": "sw"}, **weighted), len(cohort)
    estimate, se = from_r["survey"]  # survey divides by n - 1, and lcgl by n - 2
    assert figures(result) == pytest.approx([estimate, se * np.sqrt((n - 1) / (n - 2))], rel=1e-6)


def test_weighted_survival(cohort, from_r, weighted):
    result = analyze(cohort, "time", declared={"event": "died", "weights": "sw"}, **weighted)
    assert figures(result) == pytest.approx(from_r["cox_weighted"], rel=1e-6)
    curve, n = result.survival_curves([3, 8]).query("arm == 'treated'"), len(cohort)
    survival = np.array(from_r["curve"]["surv"])
    assert curve["survival"].to_numpy() == pytest.approx(survival, rel=1e-8)
    se = np.array(from_r["curve"]["std.err"]) * np.sqrt(n / (n - 1))
    reach = stats.t(n - 1).ppf(0.975) * se / (-survival * np.log(survival))
    assert curve["low"].to_numpy() == pytest.approx(survival ** np.exp(reach), rel=1e-6)


def test_subclasses(cohort, from_r):
    result = analyze(cohort, adjust=lcgl.Subclassification(subclasses=4))
    assert result.effect.estimate == pytest.approx(from_r["subclasses"], rel=1e-8)


@pytest.mark.parametrize("when", ["before", "after"])
def test_balance(cohort, from_r, when):
    table = analyze(cohort, adjust=Matching(replace=True)).balance
    ours = table[[f"{name}_{when}" for name in ("smd", "variance_ratio", "ks")]].to_numpy()
    theirs = np.array(from_r[when], dtype=float)  # MatchIt gives no variance ratio for a level
    assert list(table.index) == ["a", "b", "g=p", "g=q", "g=r"]
    assert ours[~np.isnan(theirs)] == pytest.approx(theirs[~np.isnan(theirs)], abs=1e-8)
