"""Imputations that a subject expert accepts, and the options that shape them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lcgl
from lcgl.location.specification.representation import cumulative_hazard
from tests.monte_carlo import FALSE_ALARM, assert_small

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
QUICK = {"draws": 30, "tune": 15, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}
SHAPED = ["share", "visits", "grade", "earnings", "dose"]


@pytest.fixture(scope="module")
def truth():
    rng, n = np.random.default_rng(0), 1500
    x = rng.normal(size=n)
    columns = {
        "share": rng.beta(0.6, 0.6, n),
        "visits": rng.poisson(np.exp(0.8 + 0.5 * x)).astype(float),
        "grade": np.array([0, 10, 25, 50, 75, 90, 100.0])[
            np.clip(np.rint(3 + x + rng.normal(size=n)), 0, 6).astype(int)
        ],
        "earnings": rng.lognormal(9, 0.7, n) * (x + rng.normal(size=n) > -0.5),
        "dose": rng.lognormal(0.5 * x, 0.8),
    }
    return pd.DataFrame({"x": x, **columns, "t": (rng.random(n) < 0.3).astype(int)})


@pytest.fixture(scope="module")
def table(truth):
    rng = np.random.default_rng(1)
    return truth.assign(
        **{name: truth[name].mask(rng.random(len(truth)) < 0.25) for name in SHAPED}
    )


@pytest.fixture(scope="module")
def imputed(table):
    fit = lcgl.LocationMixture.recommended(lcgl.Study(table, "t", verbose=False)).fit(**QUICK)
    return {x: np.array([t[x][table[x].isna()] for t in fit.imputations(10)]) for x in SHAPED}


def test_values_are_possible(truth, imputed):
    assert imputed["share"].min() >= 0 and imputed["share"].max() <= 1
    assert imputed["visits"].min() >= 0 and (imputed["visits"] % 1 == 0).all()
    assert np.isin(imputed["grade"], truth["grade"]).all()
    assert imputed["earnings"].min() == 0 and imputed["dose"].min() > 0


@pytest.mark.parametrize("name", SHAPED)
def test_the_distribution_survives(truth, table, imputed, name):
    deleted = truth[name][table[name].isna()]
    assert stats.ks_2samp(imputed[name][0], deleted).pvalue > FALSE_ALARM


def test_the_spike_survives(table, imputed):
    share, seen = (table["earnings"].dropna() == 0).mean(), table["earnings"].count()
    error = np.sqrt(share * (1 - share) * (1 / seen + 1 / imputed["earnings"].shape[1]))
    assert_small((imputed["earnings"] == 0).mean() - share, error)


def test_a_spike_rules_out_jeffreys_prior(table):
    with pytest.warns(lcgl.LcglWarning, match="'(visits|grade|earnings)' is one value.*conjugate"):
        mixture = lcgl.LocationMixture(lcgl.Study(table, "t", verbose=False))
    assert mixture.settings.prior == "conjugate"


def test_transforms_bins_and_bounds_come_back_on_the_users_scale(table):
    shaping = {
        "transforms": {"dose": "boxcox"},
        "bins": {"earnings": 3},
        "bounds": {"share": (0, 1)},
    }
    table = table.set_axis(table.index[::-1] * 2).astype({"visits": "Int64"})
    study = lcgl.Study(table, "t", verbose=False, **shaping)
    (completed,) = lcgl.LocationMixture(study, prior="conjugate").fit(**QUICK).imputations(1)
    assert completed.where(table.notna()).equals(table) and completed.notna().all().all()
    assert completed["earnings"].isin(table["earnings"]).all()
    assert completed["share"].between(0, 1).all() and completed["dose"].min() > 0
    assert (
        stats.ks_2samp(completed["dose"][table["dose"].isna()], table["dose"].dropna()).pvalue
        > FALSE_ALARM
    )


def test_a_structural_zero_is_never_imputed():
    rng, n = np.random.default_rng(0), 300
    sex = rng.choice(["f", "m"], n)
    table = pd.DataFrame({"sex": sex, "pregnant": (sex == "f") * rng.integers(2, size=n)})
    table = table.mask(rng.random((n, 2)) < 0.3).assign(x=rng.normal(size=n))
    study, zeros = lcgl.Study(table, None, verbose=False), [{"sex": "m", "pregnant": 1}]
    for given, is_seen in ((zeros, False), ((), True)):
        fit = lcgl.LocationMixture(study, outside_classes=0, structural_zeros=given).fit(**QUICK)
        impossible = pd.concat(fit.imputations(5)).query("sex == 'm' and pregnant == 1")
        assert (len(impossible) > 0) == is_seen


@pytest.mark.parametrize("kind", ["continuous", "binary", "survival"])
def test_the_outcome_informs_the_imputations(kind):
    rng, n = np.random.default_rng(0), 1200
    x = rng.normal(size=n)
    time = rng.exponential(np.exp(-1.5 * x))
    y = {"continuous": np.log(time), "binary": time > 1, "survival": np.minimum(time, 3)}[kind]
    table = pd.DataFrame({"x": x, "z": rng.normal(size=n), "t": rng.integers(2, size=n), "y": y})
    table = table.assign(x=table["x"].mask(table.index < 400), died=time < 3)
    event = {"event": "died"} if kind == "survival" else {}
    study = lcgl.Study(table, "t", "y", covariates=["x", "z"], verbose=False, **event)
    for uses in (True, False):
        fit = lcgl.LocationMixture.recommended(study, use_outcome=uses).fit(**QUICK)
        drawn = fit.imputations(1)[0]["x"][:400]
        assert (stats.pearsonr(drawn, x[:400]).pvalue < FALSE_ALARM) == uses


def test_the_cumulative_hazard_is_nelson_aalens():
    hazard = cumulative_hazard(np.array([2.0, 1, 2, 4, np.nan]), np.array([1.0, 0, 1, 1, 1]))
    assert hazard == pytest.approx([2 / 3, 0, 2 / 3, 5 / 3, np.nan], nan_ok=True)


def test_twenty_factors_need_no_table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(4, size=(400, 20))).mask(rng.random((400, 20)) < 0.2)
    study = lcgl.Study(table.add_prefix("v"), None, verbose=False)
    assert (
        lcgl.LocationMixture(study, outside_classes=0)
        .fit(**QUICK)
        .imputations(1)[0]
        .notna()
        .all()
        .all()
    )
    with pytest.raises(lcgl.DataError, match="100,000"):
        lcgl.LocationMixture(study, outside_classes=0, cells="saturated")


def test_a_skipped_questionnaire_follows_the_rest_of_its_row():
    rng, n = np.random.default_rng(0), 1000
    high = rng.random(n) < 0.5
    items = pd.DataFrame(rng.random((n, 20)) < np.where(high, 0.9, 0.1)[:, None], dtype=float)
    x, items[:200] = rng.normal(np.where(high, 1.5, -1.5)), np.nan
    study = lcgl.Study(items.add_prefix("q").assign(x=x), None, verbose=False)
    settings = {"shared_classes": 2, "outside_classes": 0, "prior": "conjugate"}
    (table,) = lcgl.LocationMixture(study, **settings).fit(**QUICK).imputations(1)
    totals = table.filter(like="q").sum(axis=1)
    imputed, seen = (
        np.corrcoef(totals[rows], x[rows])[0, 1] for rows in (slice(200), slice(200, n))
    )
    assert_small(np.arctanh(imputed) - np.arctanh(seen), np.sqrt(1 / 197 + 1 / 797))


def test_a_rounded_column_is_imputed_beyond_its_observed_range():
    rng, n = np.random.default_rng(0), 1500
    x = rng.normal(size=n)
    pressure = np.rint(130 + 15 * x + rng.normal(0, 4, n))
    table = pd.DataFrame({"x": x, "pressure": np.where(x < -1, np.nan, pressure)})
    study = lcgl.Study(table, None, verbose=False)
    fit = lcgl.LocationMixture(study, outside_classes=0, keep_shapes=True).fit(**QUICK)
    assert (
        stats.ks_2samp(fit.imputations(1)[0]["pressure"][x < -1], pressure[x < -1]).pvalue
        > FALSE_ALARM
    )
