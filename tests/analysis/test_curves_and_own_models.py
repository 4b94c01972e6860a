"""Survival curves at the end of follow-up, and the standard errors of `result.pool`."""

import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf

import lcgl
from benchmarks import hard_designs
from lcgl import Matching, Subclassification, Weighting
from tests.analysis.hard import analyze


def followed_until(treated_end):
    drawn = hard_designs.survival(np.random.default_rng(0))
    table, end = drawn.table, np.where(drawn.table.t == 1, treated_end, 2)
    return drawn._replace(table=table.assign(y=np.minimum(table.y, end), died=table.y < end))


@pytest.mark.parametrize("adjust", [Matching(), Weighting()], ids=str)
def test_a_curve_ends_with_its_arms_follow_up(adjust):
    result = analyze(followed_until(0.5), adjust=adjust)
    curves = result.survival_curves()
    beyond = (curves.arm == "treated") & (curves.time > 0.5)
    assert beyond.any() and (beyond == curves[["survival", "low", "high"]].isna().T).all().all()
    assert result.survival_curves([0.5]).notna().all().all()


def test_a_curve_without_events_is_not_certain():
    drawn = followed_until(2)
    table = drawn.table.assign(y=drawn.table.y + 0.1 * drawn.table.t)
    row = analyze(drawn._replace(table=table)).survival_curves([0.05]).iloc[0]
    assert [row.survival, row.low, row.high] == pytest.approx([1, 0.05 ** (1 / table.t.sum()), 1])


def clustered_on(name, rows=lambda data: data):
    def fit(data):
        data = rows(data)
        model = smf.wls("y ~ t", data, weights=data["_weight"])
        return (
            model.fit(cov_type="cluster", cov_kwds={"groups": data[name]}) if name else model.fit()
        )

    return fit


def pooled_error(result, fit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return result.pool(fit).loc["t", "se"], " ".join(str(each.message) for each in caught)


def noise(rng):
    drawn = hard_designs.varying(rng, 1500, intercept=0.0, strength=3.0)
    return drawn._replace(table=drawn.table.assign(y=rng.normal(size=1500)))


@pytest.mark.parametrize(
    ("design", "adjust", "naive", "fault"),
    [
        (noise, Matching(replace=True), "_pair", "reuses units"),
        (noise, Matching(replace=True, ratio=3, estimand="ATC"), "_pair", "reuses units"),
        (noise, Subclassification(), "_pair", "subclasses for clusters"),
        (noise, Weighting(estimand="ATE"), None, "weights for precisions"),
        (
            hard_designs.DESIGNS["30 clusters, treated whole"],
            Matching(),
            "_pair",
            "clusters 'site'",
        ),
    ],
    ids=["reused", "reused, 3:1", "subclasses", "weights", "clusters"],
)
def test_pool_gives_a_valid_error_however_the_model_was_clustered(design, adjust, naive, fault):
    result = analyze(design(np.random.default_rng(0)), adjust=adjust, regression=False)
    valid, said = pooled_error(result, clustered_on("_cluster"))
    assert not said and valid > 0.85 * result.effect.se
    mended, said = pooled_error(result, clustered_on(naive))
    assert fault in said and mended == pytest.approx(valid)


def test_pool_mends_a_model_of_some_rows_and_warns_of_one_that_it_cannot():
    result = analyze(noise(np.random.default_rng(0)), adjust=Matching(replace=True))
    some = [
        pooled_error(result, clustered_on(x, lambda d: d[d.x3 > 0])) for x in ("_pair", "_cluster")
    ]
    assert some[0][0] == pytest.approx(some[1][0]) and not some[1][1]

    class Foreign:
        def __init__(self, data):
            self.params = self.bse = data[["t"]].mean()

    with pytest.warns(lcgl.LcglWarning, match="may be too small.*_cluster"):
        result.pool(Foreign)


def test_separate_pairs_are_left_as_the_user_clustered_them():
    result = analyze(hard_designs.plain(np.random.default_rng(0)), regression=False)
    assert pooled_error(result, clustered_on("_pair")) == (pytest.approx(result.effect.se), "")
