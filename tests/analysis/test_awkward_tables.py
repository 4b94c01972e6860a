"""From an awkward table to an effect: it works with no NaN, or an error names the column."""

import numpy as np
import pandas as pd
import pytest

import lcgl
from tests.analysis.conftest import QUICK
from tests.monte_carlo import assert_small


def analyze(table, recipe="recommended", **options):
    return lcgl.analyze(
        lcgl.Study(table, "t", "y", verbose=False), recipe, **{"m": 4} | QUICK | options
    )


def few_treated(d, count):
    return pd.concat([d[d.t == 1].dropna()[:count], d[d.t == 0]])


WORKING = {
    "constant": lambda d: d.assign(k=7.0),
    "duplicated": lambda d: d.assign(again=d.x1),
    "collinear": lambda d: d.assign(total=d.x1 + 2 * d.v),
    "id and date": lambda d: d.assign(id=range(500), on=pd.date_range("2020", periods=500)),
    "one-unit level": lambda d: d.assign(g=["rare", *["a", "b"] * 249, None]),
    "unused level": lambda d: d.assign(g=pd.Categorical(["a", "b", None, "a"] * 125, [*"abc"])),
    "level in one arm": lambda d: d.assign(
        g=np.where((d.t == 0) & (d.x1 < -1), "c", ["a", "b"] * 250)
    ),
    "level among the treated": lambda d: d.assign(
        g=np.where(d.t & (d.x1 > 1), "c", ["a", "b"] * 250)
    ),
    "gap in one arm": lambda d: d.assign(x1=d.x1.mask((d.t == 1) & (d.y > 2))),
    "blank rows": lambda d: d.assign(
        **{x: d[x].mask(d.index < 9) for x in ("x1", "x2", "x3", "v")}
    ),
    "more treated": lambda d: d.assign(t=1 - d.t),
    "only categories": lambda d: d.assign(
        **{x: d[x].round().clip(-1, 1) for x in ("x1", "x2", "x3")}
    ),
    "one covariate": lambda d: d[["x2", "t", "y"]],
    "binary outcome": lambda d: d.assign(y=np.where(d.y > 0, "Yes", "no")),
    "gaps in the roles": lambda d: d.assign(y=d.y.mask(d.index < 40), t=d.t.mask(d.index > 480)),
    "nullable": lambda d: d.convert_dtypes(dtype_backend="pyarrow").set_axis(["a"] * 500),
    "odd names": lambda d: d.rename(
        columns={"x1": "class", "x2": "âge (ans)", "x3": "a/b.c", "v": "z"}
    ),
}


@pytest.mark.parametrize("recipe", ["recommended", "mitra-reiter"])
@pytest.mark.parametrize("kind", WORKING)
def test_it_works(sample, kind, recipe):
    table = WORKING[kind](sample.table)
    untouched = table.copy(deep=True)
    result = analyze(table, recipe)
    assert np.isfinite([*result.effect.ci, *result.balance.to_numpy().ravel()]).all()
    assert not result.matched_data().isna().any().any()
    assert result.imputations[0].index.equals(result.study.table.index)
    assert "nan" not in repr(result).split() and table.equals(untouched)


@pytest.mark.parametrize(
    "thin_out", [lambda d: few_treated(d, 2), lambda d: d.assign(y=d.y > d.y.quantile(0.992))]
)
def test_too_few_units_or_events_for_the_regression(sample, thin_out):
    result = analyze(thin_out(sample.table))
    assert result.effect.se > 0.01 and "regression of 'y' is left out" in result.warnings[0]
    with pytest.raises(lcgl.DataError, match=r"Too few units.*regression=False"):
        analyze(thin_out(sample.table), outcome_model=lcgl.OutcomeModel(regression=True))


def test_a_fit_for_another_outcome_is_refused(sample, result):
    other = lcgl.Study(sample.table.assign(y=sample.table.y**2), "t", "y", verbose=False)
    with pytest.raises(lcgl.DataError, match="other rows, covariates, treatment or outcome"):
        lcgl.analyze(other, impute=result.fit)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.assign(t=d.index % 3), "'t'"),
        (lambda d: d.assign(x2=np.nan)[["x2", "t", "y"]], "'x2'"),
        (lambda d: few_treated(d, 1), "'t'"),
        (lambda d: d.assign(dose=d.t * 9 + d.x1.abs()), "'dose'"),
        (lambda d: d.assign(t=d.x1 + d.v > 1), "'x1'.*separate"),
    ],
)
def test_it_names_the_column(sample, spoil, message):
    with pytest.raises(lcgl.DataError, match=message):
        analyze(spoil(sample.table))


def test_scale_and_order_change_only_the_noise(sample):
    table = sample.table
    changed = table.assign(x1=table.x1 * 1e-8, x2=table.x2 * 1e12 + 1e13)[table.columns[::-1]]
    first, second = (analyze(each, m=40, draws=60).effect for each in (table, changed))
    assert_small(first.estimate - second.estimate, np.hypot(first.mcse, second.mcse))


def test_an_oversized_trace_is_refused(study):
    with pytest.raises(lcgl.DataError, match=r"trace would take.*thin"):
        lcgl.analyze(study, draws=10**9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recipe": "recomended"}, "Did you mean 'recommended'"),
        ({"score": "x1 + __import__('os').getpid()"}, "formula"),
        ({"adjust": lcgl.Matching(replace=True), "bootstrap": 50}, "replacement"),
        ({"adjust": lcgl.Matching(exact="x2"), "combine": "across"}, "'x2' has gaps"),
        ({"outcome_model": lcgl.OutcomeModel(measure="odds ratio")}, "'y' is continuous"),
        ({"recipe": "complete-cases", "m": 5}, "imputes nothing"),
    ],
)
def test_invalid_requests(study, options, message):
    with pytest.raises(lcgl.DataError, match=message):
        lcgl.analyze(study, **options)


def test_poor_balance_and_thin_overlap_are_warned_of(sample):
    table = sample.complete.assign(x1=sample.complete.x1 + 3 * sample.complete.t)
    with pytest.warns(lcgl.LcglWarning) as caught:
        summary = repr(analyze(table))
    said = " ".join(str(each.message) for each in caught)
    assert all(text in said and text in summary for text in ("Balance is poor", "Overlap is thin"))
