"""Effects in subgroups, against separate analyses, Rubin's rules by hand, SciPy and mitml."""

import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.oneway import anova_oneway

import lcgl
from benchmarks.subgroups import Design, draw
from lcgl.causal.heterogeneity import difference_test

LINEAR = lcgl.OutcomeModel(regression=True)


def analyse(table, covariates=("x", "z", "group"), clusters=None, **options):
    roles = {"covariates": list(covariates), "clusters": clusters, "verbose": False}
    options = {"outcome_model": LINEAR, "random_seed": 1, "progressbar": False} | options
    return lcgl.analyze(lcgl.Study(table, "t", "y", **roles), **options)


@pytest.fixture(scope="module")
def table():
    return draw(Design((0, 1, 1), n=900), np.random.default_rng(0))


@pytest.mark.parametrize("adjust", [lcgl.Matching(), lcgl.Weighting(estimand="ATE")], ids=str)
def test_each_group_is_its_own_analysis(table, adjust):
    result = analyse(table, adjust=adjust)
    found, balance = result.subgroups("group"), result.subgroup_balance("group")
    for level, rows in table.groupby("group"):
        alone = analyse(rows, ("x", "z"), adjust=adjust)
        expected = [alone.effect.estimate, alone.effect.se, *alone.effect.ci]
        assert found.loc[level].iloc[:4].tolist() == pytest.approx(expected)
        assert balance.loc[level].loc[["x", "z"]].to_numpy() == pytest.approx(
            alone.balance[["smd_before", "smd_after"]].to_numpy()
        )
        assert found.loc[level, "treated"] == rows["t"].sum()
    assert found["p_difference"].iloc[0] < 0.01


def test_membership_follows_each_imputation(table):
    rng, missing = np.random.default_rng(1), np.arange(len(table)) % 4 == 0
    tables = [
        table.assign(group=table["group"].mask(missing, rng.choice(list("abc"), len(table))))
        for _ in range(3)
    ]
    found = analyse(table.assign(group=table["group"].mask(missing)), impute=tables)
    each = [analyse(x.query("group == 'b'"), ("x", "z")).effect for x in tables]
    estimates, variances = np.array([(x.estimate, x.se**2) for x in each]).T
    total = variances.mean() + (1 + 1 / 3) * estimates.var(ddof=1)
    row = found.subgroups("group").loc["b"]
    assert [row["estimate"], row["se"]] == pytest.approx([estimates.mean(), total**0.5])


def test_cuts_and_columns_that_are_no_covariates(table):
    result = analyse(table.assign(wave=np.arange(len(table)) % 2 + 2020))
    by_z = result.subgroups("z", cuts=[-0.5, 0.5])
    assert by_z.index.tolist() == ["up to -0.5", "over -0.5, up to 0.5", "over 0.5"]
    assert by_z["treated"].iloc[0] == table.query("z <= -0.5")["t"].sum()
    assert result.subgroups("wave").index.tolist() == [2020, 2021]


def test_those_to_whom_a_column_does_not_apply_are_a_group(table):
    skipped = table.assign(group=table["group"].where(table["z"] > -0.5))
    study = lcgl.Study(skipped, "t", "y", applies={"group": "z > -0.5"}, verbose=False)
    result = lcgl.analyze(study, outcome_model=LINEAR, random_seed=1)
    found = result.subgroups("group")
    assert found.index.tolist() == ["a", "b", "c", "does not apply"]
    assert found["treated"].iloc[-1] == table.query("z <= -0.5")["t"].sum()
    assert "group does not apply" in result.subgroup_balance("x", cuts=0).loc["over 0"].index


def test_a_group_without_both_arms_is_named_and_left_out_of_the_test(table):
    rare = table["group"].mask(~table["t"] & (table.index < 12), "d")
    with pytest.warns(lcgl.LcglWarning, match="group = d has no estimate"):
        found = analyse(table.assign(group=rare)).subgroups("group")
    assert np.isnan(found.loc["d", "estimate"]) and found.attrs["test"]["df_groups"] == 2


def test_a_small_group_goes_without_its_regression_and_says_so(table):
    few = table.index.isin([*table.index[table["t"]][:3], *table.index[~table["t"]][:200]])
    with pytest.warns(lcgl.LcglWarning, match="few = True: the regression is left out"):
        assert analyse(table.assign(few=few)).subgroups("few")["se"].notna().all()


def test_shared_clusters_cancel_in_the_difference():
    """Both groups have each clinic's large benefit, which says nothing of their difference."""
    rng = np.random.default_rng(2)
    table = draw(Design((0, 0.8), n=3000), rng).assign(clinic=rng.integers(30, size=3000))
    table["y"] += table["t"] * rng.normal(0, 3, 30)[table["clinic"]]
    found = analyse(table, clusters="clinic", adjust=lcgl.Weighting()).subgroups("group")
    as_independent = np.ptp(found["estimate"]) ** 2 / (found["se"] ** 2).sum()
    assert found.attrs["test"]["statistic"] > 4 * as_independent


@pytest.mark.parametrize(
    ("by", "cuts", "message"),
    [
        ("y", [0], "need not precede"),
        ("x", None, "Say where to divide it"),
        ("x", [1, 0], "rising order"),
        ("x", [100], "Under two subgroups"),
        ("group", [1], "Drop cuts"),
        ("grop", None, "Did you mean 'group'"),
        ("partly", None, "did not impute"),
    ],
)
def test_refusals(table, by, cuts, message):
    result = analyse(table.assign(partly=table["group"].mask(table["x"] > 1)))
    with pytest.raises(lcgl.DataError, match=message):
        result.subgroups(by, cuts=cuts)


def test_those_that_were_looked_at_are_saved_plotted_and_reported(table, tmp_path):
    result = analyse(table)
    found = result.subgroups("group")
    assert lcgl.plots.subgroups(found).axes[0].lines[1].get_xdata() == pytest.approx(
        found["estimate"].to_numpy()
    )
    loaded = lcgl.load(result.save(tmp_path / "r.nc"))
    assert "subgroups of group" in loaded.methods
    page = loaded.report(tmp_path / "r.html").read_text("utf-8")
    assert "Subgroups" in re.findall("<h2>(.*?)</h2>", page)
    assert all(f"{each:.4g}" in page for each in found["estimate"])
    pd.testing.assert_frame_equal(loaded.subgroups("group"), found)


@pytest.mark.parametrize("sizes", [(8, 30), (8, 30, 12, 50)])
def test_in_one_table_the_test_is_welchs(sizes):
    rng = np.random.default_rng(3)
    groups = [rng.normal(0, k + 1, size) for k, size in enumerate(sizes)]
    means, variances = np.array([(x.mean(), x.var(ddof=1) / len(x)) for x in groups]).T
    found = difference_test(means[None], np.diag(variances), np.array(sizes) - 1.0)
    welch = anova_oneway(groups, use_var="unequal")
    assert found == pytest.approx((welch.statistic, *welch.df, welch.pvalue))


def test_over_imputations_the_test_is_mitmls_d1():
    estimates = [[1, 1.6, 0.2], [1.3, 1.4, 0.5], [0.8, 1.9, 0.3], [1.1, 1.5, -0.1], [0.9, 1.2, 0.4]]
    found = difference_test(np.array(estimates), np.diag([0.09, 0.16, 0.25]), np.full(3, np.inf))
    # mitml::testConstraints(qhat =, uhat =, constraints = c("a-b", "b-c"), method = "D1")
    assert found == pytest.approx((1.2991885, 2, 29.592169, 0.28785929))
