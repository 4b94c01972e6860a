"""Missing outcomes and clusters."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import lcgl
from benchmarks import hard_designs
from lcgl import Matching, Subclassification, Weighting
from lcgl.analysis.bootstrap import _resample
from tests.analysis.hard import analyze
from tests.monte_carlo import assert_small


@pytest.mark.parametrize("through", [None, "later"])
@pytest.mark.parametrize(
    ("adjust", "regression"),
    [(Matching(), True), (Subclassification(), True), (Weighting(estimand="ATE"), False)],
    ids=str,
)
def test_the_effect_is_for_everyone_in_the_target(through, adjust, regression):
    drawn = hard_designs.dropout(np.random.default_rng(0), 100_000, through)
    options, truth = {"adjust": adjust, "regression": regression}, drawn.truths[adjust.estimand]
    effect = analyze(drawn, **options).effect
    assert_small(effect.estimate - truth, effect.se)
    dropped = analyze(drawn, missing_outcomes="drop", **options).effect
    assert truth - dropped.estimate > 6 * dropped.se


def test_matched_data_carry_the_weights_for_dropout():
    drawn = hard_designs.dropout(np.random.default_rng(0))
    result = analyze(drawn, regression=False)
    data, flow, table = result.matched_data(), result.flow, drawn.table
    own = smf.wls("y ~ t", data, weights=data["_weight"]).fit().params["t"]
    assert own == pytest.approx(result.effect.estimate) and not data.y.hasnans
    assert flow.loc["Matched", "treated"] == table.t.sum()
    assert flow.loc["With an outcome"].tolist() == table.groupby("t").y.count()[[1, 0]].tolist()
    assert flow.loc["Matched, with an outcome"].sum() == len(data)


def test_scores_for_those_with_an_outcome_alone_still_work():
    drawn = hard_designs.dropout(np.random.default_rng(0))
    dropped = analyze(drawn, missing_outcomes="drop")
    result = lcgl.analyze(drawn.study(), score=dropped.scores)
    assert result.effect.ci == pytest.approx(dropped.effect.ci)
    assert "dropout is not corrected for" in result.warnings[0]


def test_a_kind_of_unit_that_is_never_followed_is_warned_of():
    drawn = hard_designs.plain(np.random.default_rng(0))
    table = drawn.table.assign(y=drawn.table.y.mask(drawn.table.x3 > 0.8))
    assert any("dropout extrapolates" in x for x in analyze(drawn._replace(table=table)).warnings)
    assert not analyze(hard_designs.dropout(np.random.default_rng(0), 3000)).warnings


def test_the_variance_is_the_cluster_jackknifes():
    drawn = hard_designs.clustered(np.random.default_rng(0), whole=True)
    study, table = drawn.study(), drawn.table
    options = {"adjust": Weighting(), "outcome_model": lcgl.OutcomeModel(regression=False)}
    effect = lcgl.analyze(study, score=[0.5] * len(table), **options).effect
    left_out = [table[table.site != x].groupby("t").y.mean().diff()[1] for x in range(30)]
    assert effect.se == pytest.approx(np.linalg.norm(np.subtract(left_out, effect.estimate)))
    assert 8 < effect.df < 28


def test_equal_clusters_have_one_degree_of_freedom_fewer_than_their_number():
    table = hard_designs.plain(np.random.default_rng(0), 480).table
    table = table.assign(t=np.arange(480) % 2, site=np.arange(480) // 40)
    study = lcgl.Study(table, "t", "y", clusters="site", verbose=False)
    options = {"adjust": Weighting(), "outcome_model": lcgl.OutcomeModel(regression=False)}
    assert lcgl.analyze(study, score=[0.5] * 480, **options).effect.df == pytest.approx(11)


def test_matching_within_clusters_and_near_in_another_column():
    drawn = hard_designs.clustered(np.random.default_rng(0), whole=False)
    drawn = drawn._replace(table=drawn.table.assign(day=np.arange(len(drawn.table)) % 9))
    data = analyze(drawn, adjust=Matching(exact="site", calipers={"day": 2})).matched_data()
    spans = data.groupby("_pair")[["site", "day"]].agg(np.ptp).max()
    assert spans.tolist() == [0, 2]
    holed = drawn._replace(table=drawn.table.assign(day=drawn.table.day.replace(3, np.nan)))
    with pytest.raises(lcgl.DataError, match="'day' is missing in row 3"):
        analyze(holed, adjust=Matching(exact="day"))


def test_too_few_clusters():
    rng = np.random.default_rng(0)
    assert any(
        "Only 8 clusters" in x for x in analyze(hard_designs.clustered(rng, False, 8)).warnings
    )
    drawn = hard_designs.clustered(rng, False)
    table = drawn.table.assign(t=drawn.table.site == 3, x3=rng.normal(size=len(drawn.table)))
    with pytest.raises(lcgl.DataError, match=r"treated.*in one cluster"):
        analyze(drawn._replace(table=table))


def test_the_bootstrap_draws_whole_clusters():
    drawn = hard_designs.clustered(rng := np.random.default_rng(0), whole=True, clusters=60)
    study = drawn.study()
    rows, origins, copies = _resample(study.is_treated, study.cluster_codes, rng)
    assert np.array_equal(np.bincount(copies)[copies], np.bincount(study.cluster_codes)[origins])
    assert np.array_equal(study.cluster_codes[rows], origins) and copies.max() == 59
    options = {"adjust": Weighting(), "outcome_model": lcgl.OutcomeModel(regression=False)}
    options |= {"score": "x1", "progressbar": False, "random_seed": 0}
    ratio = (
        lcgl.analyze(study, bootstrap=100, **options).effect.se
        / lcgl.analyze(study, **options).effect.se
    )
    assert_small(np.log(ratio), 1 / np.sqrt(2 * 99))
