"""Within, Across and their blend, worked out again by hand from the same completed tables."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression

import lcgl
from tests.analysis.conftest import QUICK

TERMS = "x1 + x2 + x3 + v"


def scores_of(table):
    return smf.logit(f"t ~ {TERMS}", table).fit(disp=0).predict(table)


def pair_differences(table, scores):
    pairs = lcgl.match(scores, table["t"]).pairs
    return table["y"][pairs["treated"]].to_numpy() - table["y"][pairs["control"]].to_numpy()


def clustered(data):
    model = smf.ols(f"y ~ t + {TERMS}", data)
    return model.fit(cov_type="cluster", cov_kwds={"groups": data["_pair"]}, use_t=True)


def test_within_is_rubins_rules_over_matched_regressions(study, result):
    additive = lcgl.OutcomeModel(regression=True, by_arm=False)
    result = lcgl.analyze(study, impute=result.imputations, outcome_model=additive)
    fits = []
    for table in result.imputations:
        pairs = lcgl.match(scores_of(table), table["t"]).pairs
        fits.append(clustered(table.loc[pairs.stack()].assign(_pair=pairs.index.repeat(2))))
    estimates, variances = np.array([(fit.params["t"], fit.bse["t"] ** 2) for fit in fits]).T
    between, effect = estimates.var(ddof=1), result.effect
    assert effect.estimate == pytest.approx(estimates.mean())
    assert effect.se**2 == pytest.approx(variances.mean() + 7 / 6 * between)
    assert effect.mcse**2 == pytest.approx(between / 6)
    pooled = result.pool(clustered).loc["t"]
    assert pooled[["ci_low", "ci_high", "fmi"]].tolist() == pytest.approx([*effect.ci, effect.fmi])


def test_across_matches_once_on_the_mean_score(study, result):
    tables = result.imputations
    across = lcgl.analyze(study, "mitra-reiter", impute=tables, random_seed=0)
    scores = sum(map(scores_of, tables)) / len(tables)
    differences = pair_differences(study.table, scores)
    assert across.scores.to_numpy() == pytest.approx(scores.to_numpy(), abs=1e-6)
    assert across.effect.estimate == pytest.approx(differences.mean())
    n = len(differences)
    se = differences.std(ddof=1) / np.sqrt(n) * np.sqrt((2 * n - 1) / (2 * n - 2))
    assert across.effect.se == pytest.approx(se)
    assert across.effect.mcse > 0 and "due to imputation only" in repr(across.effect)


def test_the_blend_averages_across_estimates(study, result):
    tables = result.imputations
    blend = lcgl.analyze(study, "mitra-reiter", impute=tables, combine=lcgl.Blend(2, 3))
    scores = [(scores_of(tables[i]) + scores_of(tables[i + 1])) / 2 for i in (0, 2, 4)]
    estimates = [pair_differences(study.table, each).mean() for each in scores]
    assert blend.effect.estimate == pytest.approx(np.mean(estimates))
    assert blend.effect.mcse**2 == pytest.approx(np.var(estimates, ddof=1) / 3)


def test_averaging_needs_no_more_memory_for_more_tables(study, result):
    def peak(m):
        tracemalloc.start()
        lcgl.analyze(study, impute=result.fit, combine="across", m=m, progressbar=False)
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(60)
    one_score_vector = 8 * study.n
    assert peak(460)[0] - peak(60)[0] < 100 * one_score_vector


def test_the_stopping_rule_doubles_until_the_sample_settles(study, result):
    auto = lcgl.analyze(study, impute=result.fit, m="auto", progressbar=False)
    moved = auto.settling["moved"]
    assert list(moved.index) == [10 * 2**k for k in range(len(moved))]
    assert moved.iloc[-1] <= 0.05 < moved.iloc[:-1].min()
    assert len(auto.estimates) == moved.index[-1]


def test_the_long_format_goes_round(study, result, tmp_path):
    result.imputations_long().to_csv(tmp_path / "long.csv", index=False)
    long = pd.read_csv(tmp_path / "long.csv")
    assert long[long[".imp"] == 0]["x2"].hasnans
    from_r = long.assign(**{".id": long[".id"] + 1}).sample(frac=1, random_state=0)
    for given in (long, from_r):
        assert lcgl.analyze(study, impute=given).effect.ci == pytest.approx(result.effect.ci)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda table: table.assign(x1=table["x1"] + 1),
            "changes an observed value of column 'x1'",
        ),
        (lambda table: table[:-1], "cannot be lined up"),
        (lambda table: table.drop(columns="x3"), "'x3'"),
    ],
)
def test_supplied_tables_are_checked(study, result, spoil, message):
    with pytest.raises(lcgl.DataError, match=message):
        lcgl.analyze(study, impute=[spoil(result.imputations[0])])
    with pytest.raises(lcgl.DataError, match="still has a gap"):
        lcgl.analyze(study, impute=[study.table])


def test_classifiers_give_scores(study, result):
    unpenalised = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10)
    found = lcgl.analyze(study, impute=result.imputations, score=unpenalised)
    assert found.scores.to_numpy() == pytest.approx(result.scores.to_numpy(), abs=1e-6)
    assert not hasattr(unpenalised, "coef_")
    forest = {"score": RandomForestClassifier(10, min_samples_leaf=30), "random_seed": 1}
    first, second = (lcgl.analyze(study, impute=result.imputations[:2], **forest) for _ in "12")
    assert first.effect == second.effect


def test_complete_cases_and_indicators(study):
    table = study.table
    rows = table.dropna()
    cases = lcgl.analyze(study, "complete-cases")
    assert cases.scores.to_numpy() == pytest.approx(scores_of(rows).to_numpy(), abs=1e-6)
    assert cases.flow.sum(axis=1).tolist()[:2] == [500, len(rows)]
    marked = table.fillna(0).assign(r2=table["x2"].isna(), r3=table["x3"].isna())
    expected = smf.logit(f"t ~ {TERMS} + r2 + r3", marked).fit(disp=0).predict()
    assert lcgl.analyze(study, "indicators").scores.to_numpy() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("recipe", "options"), [("hnr", {}), ("ql", {"m": 3})])
def test_patterns_of_gaps_enter_the_score(study, recipe, options):
    found = lcgl.analyze(study, recipe, **options, **QUICK)
    pattern = study.table["x2"].isna() + 2 * study.table["x3"].isna()
    fits = (
        smf.logit(f"t ~ {TERMS} + C(pattern)", table.assign(pattern=pattern)).fit(disp=0)
        for table in found.imputations
    )
    assert len(found.imputations) == options.get("m", 1)
    expected = np.mean([fit.predict() for fit in fits], axis=0)
    assert found.scores.to_numpy() == pytest.approx(expected, abs=1e-6)


def test_winnowing_leaves_two_controls_each(study):
    flow, treated = lcgl.analyze(study, "winnow", m=10, **QUICK).flow, study.is_treated.sum()
    assert flow.loc["Left after winnowing"].tolist() == [treated, 2 * treated]


def test_compare_gives_what_analyze_gives(study):
    table = lcgl.compare(study, **QUICK)
    assert len(table) == 9 and not table.isna().any().any()
    assert table.loc["one-class", "se"] == lcgl.analyze(study, "one-class", **QUICK).effect.se


def test_balance_on_observed_cells_and_on_gaps(study, result):
    table, treated = study.table, study.table["t"] == 1
    seen, gaps = table["x2"], table["x2"].isna()
    expected = (seen[treated].mean() - seen[~treated].mean()) / seen[treated].std()
    assert result.balance_table("observed").loc["x2", "smd_before"] == pytest.approx(expected)
    expected = (gaps[treated].mean() - gaps[~treated].mean()) / gaps[treated].std(ddof=0)
    before = result.balance_table("missingness")["smd_before"]
    assert before["x2 is missing"] == pytest.approx(expected)
    each = [
        data.groupby("t")["x1"].mean().diff()[1] / table["x1"][treated].std()
        for _, data in result.matched_data().groupby("_imputation")
    ]
    after = result.balance.loc["x1", ["smd_after", "smd_worst"]]
    assert after.tolist() == pytest.approx([np.mean(each), max(each, key=abs)])
