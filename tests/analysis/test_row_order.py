"""No result depends on the order of the rows, beyond the luck of breaking ties."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.neighbors import KNeighborsClassifier

import lcgl
from benchmarks import hard_designs
from benchmarks.tables import r_table
from lcgl import Matching, OutcomeModel
from lcgl.causal.adjustment import effective_size
from tests.analysis.hard import EVERY_ADJUSTMENT, analyze
from tests.monte_carlo import assert_mean, assert_small

seeds = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize("adjust", EVERY_ADJUSTMENT, ids=str)
@settings(max_examples=3)
@given(seeds)
def test_sorting_tied_units_by_outcome_changes_nothing_on_average(adjust, seed):
    """Taking tied controls from either end would move the estimate by over ten errors."""
    drawn = hard_designs.tied(np.random.default_rng(seed), 500)
    flipped = drawn._replace(table=drawn.table[::-1])
    up, down = (
        analyze(x, seed=seed + i, adjust=adjust, regression=False).effect
        for i, x in enumerate([drawn, flipped])
    )
    if up.mcse == down.mcse == 0:
        assert up.estimate == pytest.approx(down.estimate, abs=0.1 * up.se)
    else:  # the error of breaking ties is a part of the standard error
        assert_small(up.estimate - down.estimate, np.hypot(up.se, down.se))


@pytest.mark.parametrize("adjust", EVERY_ADJUSTMENT, ids=str)
@settings(max_examples=3)
@given(seeds)
def test_without_ties_neither_order_nor_seed_matters(adjust, seed):
    drawn = hard_designs.varying(np.random.default_rng(seed), 200)
    drawn = drawn._replace(table=drawn.table.assign(x3=drawn.table.x3 > 0))
    shuffled = drawn._replace(table=drawn.table.sample(frac=1, random_state=seed))
    first = analyze(drawn, adjust=adjust, regression=True).effect
    second = analyze(shuffled, seed=1, adjust=adjust, regression=True).effect
    assert first.ci == pytest.approx(second.ci) and first.mcse == 0


def test_a_seed_gives_one_result_and_the_error_of_ties_is_reported():
    drawn = hard_designs.tied(np.random.default_rng(0))
    results = [analyze(drawn, seed=seed, regression=False) for seed in range(30)]
    assert analyze(drawn, seed=0, regression=False).effect == results[0].effect
    spread = np.var([each.effect.estimate for each in results], ddof=1)
    reported = np.mean([each.effect.mcse**2 for each in results])
    assert_small(np.log(spread / reported), np.sqrt(2 / 29 + 2 / 330))
    assert "due to ties" in repr(results[0].effect)
    assert any("equally good" in each for each in results[0].warnings)


@pytest.mark.parametrize(
    ("adjust", "least"), [(Matching(method="full"), 0.7), (Matching(replace=True), 0.99)], ids=str
)
def test_tied_controls_share_the_weight(adjust, least):
    drawn = hard_designs.tied(np.random.default_rng(0))
    weights = analyze(drawn, adjust=adjust).weights[drawn.table.t == 0].to_numpy()
    most = len(weights) if adjust.method == "full" else drawn.table.t.sum()
    assert effective_size(weights) > least * most


def test_a_cancer_cohort_sorted_by_survival():
    table = r_table("survival", "rotterdam").sort_values(["hormon", "dtime"])
    roles = {"covariates": ["meno", "size", "grade"], "event": "death", "verbose": False}
    study = lcgl.Study(table, "hormon", "dtime", **roles)
    everyone = lcgl.analyze(study, adjust=Matching(method="full"), random_seed=0).effect
    ratios = [lcgl.analyze(study, random_seed=seed).effect.estimate for seed in range(6)]
    assert_small(np.log(ratios) - np.log(everyone.estimate), everyone.se)


def test_a_classifier_that_reads_row_order_is_given_shuffled_rows():
    """Among tied neighbours it takes the first rows, which here are all controls."""
    drawn = hard_designs.tied(np.random.default_rng(0))
    options = {"score": KNeighborsClassifier(40), "outcome_model": OutcomeModel(regression=False)}
    scores = [lcgl.analyze(drawn.study(), **options, random_seed=i).scores.mean() for i in range(8)]
    assert_mean(scores, drawn.table.t.mean())
