"""The quick ways to a design, a score and a balance table give what the plain ways do."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import lcgl
from benchmarks import hard_designs, tables
from lcgl.analysis.terms import Terms
from lcgl.causal.propensity import logistic_score
from lcgl.causal.variance import tail_degrees
from tests.analysis.hard import analyze
from tests.monte_carlo import FALSE_ALARM, assert_small


def test_the_default_design_is_the_formulas():
    table = (
        tables.survey_table(9000).dropna().assign(flag=lambda d: d.w3 > 0, v=lambda d: d.w4 // 3)
    )
    study = lcgl.Study(table, "treated", "y", verbose=False)
    terms = Terms(None, study, np.ones(study.n, dtype=bool))
    assert np.array_equal(terms.design(study.values), terms.formula.design(study.values))


def test_a_long_tables_score_is_the_full_fit():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(20_000), rng.normal(size=20_000), rng.random(20_000) < 0.003])
    treated = rng.random(20_000) < expit(design @ [-1, 1, 1])
    for columns in (design, design[:, :2]):  # the rare level is separated in the rows fitted first
        theirs = sm.Logit(treated, columns).fit(disp=False).predict()
        assert logistic_score(columns, treated).probability == pytest.approx(theirs, abs=1e-7)


def test_balance_is_averaged_over_each_imputations_own():
    rng = np.random.default_rng(0)
    table = hard_designs.plain(rng).table.round(1)
    holes = table.assign(x2=table.x2.mask(rng.random(600) < 0.3))
    completed = [holes.fillna({"x2": pd.Series(rng.normal(k, 1, 600).round(1))}) for k in range(3)]
    result = lcgl.analyze(lcgl.Study(holes, "t", "y", verbose=False), impute=completed)
    matched = [result.matched_data(k) for k in (1, 2, 3)]
    for when, each in {"before": completed, "after": matched}.items():
        for name in ("x1", "x2"):
            arms = [(x[name][x.t == 1], x[name][x.t == 0]) for x in each]
            distance = np.mean([stats.ks_2samp(*x).statistic for x in arms])
            difference = np.mean([(a.mean() - b.mean()) / a.std() for a, b in arms])
            found = result.balance.loc[name, [f"ks_{when}", f"smd_{when}"]]
            assert found.tolist() == pytest.approx([distance, difference])


def test_balance_is_poor_only_beyond_chance():
    def is_poor(drawn):
        return any("Balance is poor" in each for each in analyze(drawn).warnings)

    rng = np.random.default_rng(0)
    alarms = sum(is_poor(hard_designs.plain(rng)) for _ in range(60))
    assert alarms <= stats.binom(60, 0.02).isf(FALSE_ALARM)
    large = hard_designs.varying(rng, 20_000, intercept=-0.7, strength=1.7)
    assert 0.1 < analyze(large).balance["smd_after"].max() < 0.25 and is_poor(large)


def test_normal_influences_have_as_many_degrees_as_units():
    rng = np.random.default_rng(0)
    found = [tail_degrees(each) for each in rng.normal(size=(20, 50_000))]
    assert_small(np.mean(found) - 50_000, stats.sem(found))


def test_an_extreme_outcome_with_a_large_survey_weight_costs_degrees_of_freedom():
    drawn = hard_designs.sampled(np.random.default_rng(0), "design")
    usual = analyze(drawn).effect.df
    drawn.table.loc[drawn.table.t.idxmax(), ["y", "w"]] = 60.0, 20.0
    assert analyze(drawn).effect.df < 3 and usual > 30
