"""Estimates are unbiased, and intervals cover, in studies that break a careless estimator."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import lcgl
from benchmarks import hard_designs
from benchmarks.hard_designs import DESIGNS
from lcgl import Matching, Subclassification, Weighting
from tests.analysis.hard import EVERY_ADJUSTMENT, analyze, effects
from tests.monte_carlo import FALSE_ALARM, assert_mean, assert_small


@pytest.mark.parametrize(
    ("design", "adjust"),
    [
        ("varying effect", Matching()),
        ("sampled by both", Matching()),
        ("dropout, auxiliary", Weighting(estimand="ATE")),
        ("30 clusters", Matching(replace=True)),
        ("30 clusters, treated whole", Matching()),
    ],
    ids=str,
)
def test_intervals_cover(design, adjust):
    """At 200 replicates this fails below 88%, or for standard errors that are a fifth out."""
    found, truth = effects(DESIGNS[design], 200, adjust=adjust, regression=True)
    covered = sum(each.ci[0] < truth < each.ci[1] for each in found)
    assert covered >= stats.binom(200, 0.95).ppf(FALSE_ALARM)
    estimates, errors = np.array([(each.estimate, each.se) for each in found]).T
    assert_mean(estimates, truth)
    if "clusters" not in design:  # whose errors are large by design
        assert_small(np.log(estimates.var() / np.mean(errors**2)), np.sqrt(2 / 199))


@pytest.mark.parametrize("adjust", [Matching(), Subclassification(subclasses=2)], ids=str)
def test_an_effect_that_varies_is_averaged_over_the_treated(adjust):
    drawn = hard_designs.varying(np.random.default_rng(0), 100_000, intercept=-0.9, strength=2.4)
    effect = analyze(drawn, adjust=adjust, regression=True).effect
    assert_small(effect.estimate - drawn.truths["ATT"], effect.se)
    additive = analyze(drawn, adjust=adjust, regression=True, by_arm=False).effect
    assert abs(additive.estimate - drawn.truths["ATT"]) > 5 * additive.se


@pytest.mark.parametrize("by", ["arm", "design", "both"])
@pytest.mark.parametrize(
    "adjust",
    [Matching(replace=True), Matching(ratio=2, replace=True, calipers={"x3": 0.2}), Weighting()],
    ids=str,
)
def test_informative_sampling_is_undone_without_the_regression(by, adjust):
    drawn = hard_designs.sampled(np.random.default_rng(0), by, 120_000)
    effect = analyze(drawn, adjust=adjust, regression=False).effect
    assert_small(effect.estimate - 1, effect.se)
    assert effect.se < 0.05


def test_full_matching_undoes_informative_sampling_for_the_ate():
    design = partial(hard_designs.sampled, by="both")
    found, truth = effects(
        design, 60, adjust=Matching(method="full", estimand="ATE"), regression=False
    )
    assert_mean([each.estimate for each in found], truth)


@pytest.mark.parametrize("adjust", EVERY_ADJUSTMENT, ids=str)
@pytest.mark.parametrize("event", [1, 0])
def test_no_event_in_a_small_arm_is_weak_evidence(adjust, event):
    """0 of 30 against about 5% of 630: Fisher's p is 0.4."""
    drawn = hard_designs.tied(rng := np.random.default_rng(0), 660)
    treated = rng.permutation(np.arange(660) < 30)
    struck = ~treated & (drawn.table.groupby(["x1", "x2", "x3"]).cumcount() % 8 == 0)
    struck &= rng.random(660) < (0.4 if isinstance(adjust, Weighting | Subclassification) else 0.8)
    table = drawn.table.assign(t=treated, y=struck == event)
    try:
        effect = analyze(drawn._replace(table=table), adjust=adjust).effect
    except lcgl.DataError as error:  # no matched control had the event either
        assert "is the same in all" in str(error)
        return
    assert effect.few_events and effect.treated_mean == 1 - event
    events = round(abs(effect.estimate) * 630)
    fisher = stats.fisher_exact([[0, 30], [events, 630 - events]], alternative="less").pvalue
    assert effect.p_value > fisher / 2 and "exact for few events" in repr(effect)


def test_few_events_give_exact_intervals_for_hazards_and_rates():
    rng = np.random.default_rng(0)
    for drawn in (hard_designs.survival(rng, end=0.05), hard_designs.counts(rng, rate=0.02)):
        effect = analyze(drawn, adjust=Weighting(), regression=False).effect
        assert effect.few_events and effect.ci[0] < effect.estimate < effect.ci[1]
    assert not analyze(hard_designs.survival(rng)).effect.few_events


def test_a_number_that_is_nearly_constant_in_an_arm_is_warned_of():
    drawn = hard_designs.plain(np.random.default_rng(0))
    table = drawn.table.assign(y=drawn.table.y.where((drawn.table.t == 0) & (drawn.table.y > 1), 0))
    said = analyze(drawn._replace(table=table)).warnings
    assert any("'y' is 0 in all but 0 of the treated" in each for each in said)


def test_near_separation_names_the_column():
    drawn = hard_designs.plain(np.random.default_rng(0))
    table = drawn.table.assign(x3=drawn.table.x3 + 3 * drawn.table.t)
    assert any(
        "mostly because of 'x3'." in x for x in analyze(drawn._replace(table=table)).warnings
    )


def test_rows_of_no_survey_weight_are_not_compared():
    drawn = hard_designs.sampled(np.random.default_rng(0), "design")
    table = drawn.table.assign(w=drawn.table.w * (np.arange(len(drawn.table)) % 4 > 0))
    result = analyze(drawn._replace(table=table), regression=True)
    without = analyze(drawn._replace(table=table[table.w > 0]), regression=True)
    assert result.effect.ci == pytest.approx(without.effect.ci)
    assert result.flow.loc["With a survey weight"].sum() == (table.w > 0).sum()
