"""The baseline table, and balance on squares and products, against pandas on the matched data."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import lcgl
from benchmarks.tables import lalonde


def analyse(table, treatment="t", outcome="y", weights=None, **options):
    study = lcgl.Study(table, treatment, outcome, weights=weights, verbose=False)
    return lcgl.analyze(study, random_seed=1, progressbar=False, **options)


def test_the_table_of_a_real_study_is_what_pandas_gives():
    table = lalonde()
    result = analyse(table, "treat", "re78")
    text, treated = result.table_one(medians="re74"), table[table["treat"] == 1]
    assert text.loc["Units"].tolist() == ["", "185", "429", "", "185", "185", ""]
    # MatchIt's summary of this table has 25.8162 and 28.0303, and a difference of -0.3094.
    before = text.loc["age, mean (SD)", "Missing":"SMD before"].tolist()
    assert before == ["0.0%", f"25.8 ({treated['age'].std():.1f})", "28.0 (10.8)", "-0.31"]
    assert text.loc["race=black", "Treated before"] == "156 (84.3%)"
    matched = result.matched_data().query("treat == 0")
    quartiles = np.quantile(matched["re74"], [0.5, 0.25, 0.75], method="averaged_inverted_cdf")
    expected = "{:,.0f} [{:,.0f}, {:,.0f}]".format(*quartiles)
    assert text.loc["re74, median [IQR]", "Control after"] == expected
    married = matched["married"]
    assert text.loc["married", "Control after"] == f"{married.sum()} ({married.mean():.1%})"


def test_figures_are_averaged_over_imputations_or_observed(result):
    table, numbers = result.study.table, result.table_one(formatted=False)
    name = table[list(result.study.covariates)].isna().sum().idxmax()
    by_table = result.matched_data().query("t == 0").groupby("_imputation")[name]
    assert numbers.loc[(name, "mean"), "control_after"] == pytest.approx(by_table.mean().mean())
    assert numbers.loc[(name, "sd"), "control_after"] == pytest.approx(by_table.std().mean())
    assert numbers.loc[(name, "mean"), "missing"] == table[name].isna().mean() > 0.1
    assert numbers.loc[(name, "mean"), "smd_after"] == result.balance.loc[name, "smd_after"]
    observed = result.table_one("observed", formatted=False).loc[(name, "mean"), "treated_before"]
    assert observed == pytest.approx(table.query("t == 1")[name].mean())


def test_a_weighted_arm_has_shares_and_an_effective_size():
    table = lalonde().assign(w=lambda x: 1 + x["age"] % 3)
    result = analyse(table, "treat", "re78", "w", adjust=lcgl.Weighting())
    text, controls = result.table_one(), table["treat"] == 0
    for stage, weights in (("before", table["w"][controls]), ("after", result.weights[controls])):
        share = np.average(table["married"][controls], weights=weights)
        size = weights.sum() ** 2 / (weights**2).sum()
        shown = text.loc[["married", "Effective sample size"], f"Control {stage}"]
        assert shown.tolist() == [f"{share:.1%}", f"{size:.0f}"]


def test_medians_are_of_continuous_covariates(result):
    with pytest.raises(lcgl.DataError, match=r"'x11' is not one\. Did you mean 'x1'"):
        result.table_one(medians=["x11"])


def cohort(seed, n=3000, curved=0.0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    table["skewed"], table["rare"] = rng.lognormal(size=n), rng.random(n) < 0.05
    table["g"] = rng.choice(list("pqr"), n)
    line = -1.8 + 0.4 * table["c"] + curved * table["a"] * table["b"]
    return table.assign(t=rng.random(n) < expit(line), y=table["c"] + rng.normal(size=n))


def test_products_are_the_balance_of_columns_made_by_hand():
    table = cohort(0, curved=0.8)
    result = analyse(table, adjust=lcgl.Weighting())
    found, t = result.balance_table("products"), table["t"]
    centred = table[["a", "b", "skewed"]] - table[["a", "b", "skewed"]].mean()
    for name, term in {
        "a:b": centred["a"] * centred["b"],
        "skewed^2": centred["skewed"] ** 2,
    }.items():
        after = term[t].mean() - np.average(term[~t], weights=result.weights[~t])
        expected = np.array([term[t].mean() - term[~t].mean(), after]) / term[t].std()
        assert found.loc[name].iloc[:2].tolist() == pytest.approx(expected)
    # Seven features: 21 pairs less that of g's two indicators, and four squares.
    assert len(found) == 20 + 4 and found.loc["a:b", "beyond_chance"]
    assert lcgl.plots.love(result, "products").axes[0].get_yticklabels()[0].get_text() == "a:b"


@pytest.mark.parametrize(
    ("options", "is_warned"),
    [
        ({"outcome_model": lcgl.OutcomeModel(regression=True)}, True),
        ({"outcome_model": lcgl.OutcomeModel(regression=False)}, True),
        ({"outcome_model": lcgl.OutcomeModel(regression="a*b + c")}, False),
        ({"outcome_model": lcgl.OutcomeModel(regression=True), "score": "a*b + c"}, False),
        ({}, False),
    ],
)
def test_products_are_warned_of_unless_something_repairs_them(options, is_warned):
    result = analyse(cohort(1, curved=0.5), **options)
    assert any("'a:b'" in each for each in result.warnings) == is_warned


def test_a_survival_outcome_has_nothing_to_repair_them():
    table = cohort(1, curved=0.5).assign(y=lambda x: np.exp(x["y"]), died=lambda x: x.index % 3 > 0)
    study = lcgl.Study(table, "t", "y", event="died", verbose=False)
    (warning,) = (x for x in lcgl.analyze(study, random_seed=1).warnings if "'a:b'" in x)
    assert "regression" not in warning


def test_chance_alone_is_seldom_flagged():
    plain = {"outcome_model": lcgl.OutcomeModel(regression=False)}
    flagged = [
        analyse(cohort(seed, 500), adjust=adjust, **plain).balance_table("products")[
            "beyond_chance"
        ]
        for seed in range(25)
        for adjust in (lcgl.Matching(), lcgl.Weighting())
    ]
    assert sum(map(any, flagged)) <= 3  # at 1%, four of 50 has a chance of 0.002
