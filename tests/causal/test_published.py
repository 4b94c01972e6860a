"""Published and independently computed figures for the lalonde and NHEFS data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import lcgl
from benchmarks import tables
from lcgl import Matching, OutcomeModel, Weighting

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
PLAIN = OutcomeModel(regression=False)


@pytest.fixture(scope="module")
def lalonde():
    return lcgl.Study(tables.lalonde(), "treat", "re78", verbose=False)


@pytest.fixture(scope="module")
def ranked_as_by_matchit(lalonde):
    """41 scores are tied. MatchIt ranks those by row, and its earlier treated unit goes first."""
    rows, scores = np.arange(lalonde.n), lcgl.analyze(lalonde).scores
    treated_rows = pd.Series(rows, scores.index).where(lalonde.is_treated).groupby(scores)
    flipped = treated_rows.transform("min") + treated_rows.transform("max") - rows
    return scores + 1e-14 * flipped.where(lalonde.is_treated, rows)


@pytest.mark.parametrize(
    ("regression", "estimate", "se"), [(False, 894.3675, 705.2298), (True, 1344.936, 718.977)]
)
def test_greedy_pairs(lalonde, ranked_as_by_matchit, regression, estimate, se):
    model = OutcomeModel(regression=regression, by_arm=False)
    result = lcgl.analyze(lalonde, score=ranked_as_by_matchit, outcome_model=model)
    assert [result.effect.estimate, result.effect.se] == pytest.approx([estimate, se], abs=1e-3)
    assert list(result.flow.loc["Matched"]) == [185, 185]


@pytest.mark.parametrize(
    ("scale", "width", "pairs", "estimate"),
    [("probability", 0.05806, 113, 1571.7445), ("logit", 0.36090, 117, 1770.6029)],
)
def test_calipers(lalonde, ranked_as_by_matchit, scale, width, pairs, estimate):
    adjust = Matching(caliper=0.2, scale=scale)
    result = lcgl.analyze(lalonde, score=ranked_as_by_matchit, adjust=adjust, outcome_model=PLAIN)
    assert result.effect.estimate == pytest.approx(estimate, abs=1e-4)
    assert any(f"{185 - pairs} of 185" in text and "estimand" in text for text in result.warnings)
    match = lcgl.match(result.scores, lalonde.table["treat"], caliper=0.2, scale=scale)
    assert (len(match.pairs), match.caliper_width) == (pairs, pytest.approx(width, abs=1e-5))


def test_replacement(lalonde):
    scores = lcgl.analyze(lalonde).scores
    pairs = lcgl.match(scores, lalonde.table["treat"], replace=True).pairs
    distances = scores[pairs["treated"]].to_numpy() - scores[pairs["control"]].to_numpy()
    assert np.abs(distances).sum() == pytest.approx(0.544395, abs=1e-6)


@pytest.mark.parametrize(
    ("estimand", "estimate"), [("ATT", 1214.071), ("ATE", 224.6763), ("ATO", 1242.201)]
)
def test_weighting(lalonde, estimand, estimate):
    result = lcgl.analyze(lalonde, adjust=Weighting(estimand=estimand), outcome_model=PLAIN)
    assert result.effect.estimate == pytest.approx(estimate, abs=1e-3)


def test_unmatched_differences(lalonde):
    expected = {"age": -0.3094, "educ": 0.0550, "race=black": 1.7615, "married": -0.8263}
    before = lcgl.analyze(lalonde).balance["smd_before"]
    assert before[[*expected, "re74"]].tolist() == pytest.approx(
        [*expected.values(), -0.7211], abs=1e-4
    )


def test_a_formula_scores_as_statsmodels_does(lalonde):
    formula = "age*race + I(educ**2) + np.log(re74 + 1) + C(married):re75"
    expected = smf.logit(f"treat ~ {formula}", lalonde.table).fit(disp=0).predict()
    assert lcgl.analyze(lalonde, score=formula).scores.to_numpy() == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize(("missing", "estimate"), [("drop", 3.4405), (None, 3.4965)])
def test_the_textbook_effect_of_quitting(missing, estimate):
    squared = ["age", "smokeintensity", "smokeyrs", "wt71"]
    covariates = ["sex", "race", "education", "exercise", "active", *squared]
    study = lcgl.Study(lcgl.nhefs(), "qsmk", "wt82_71", covariates=covariates, verbose=False)
    score = " + ".join([*covariates, *(f"I({name}**2)" for name in squared)])
    result = lcgl.analyze(
        study,
        score=score,
        adjust=Weighting(estimand="ATE"),
        outcome_model=PLAIN,
        missing_outcomes=missing,
    )
    assert result.effect.estimate == pytest.approx(estimate, abs=1e-4)
    assert (study.n, study.n_without_outcome) == (1629, 63)
