"""On a large table the chains run on a subsample, and every row is imputed."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgl
from lcgl.location.latent.subsample import chosen_rows
from tests.monte_carlo import assert_small

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
QUIET = {"progressbar": False, "random_seed": 1}
SHORT = {"chains": 8, "draws": 2, "tune": 10, "thin": 2, **QUIET}
N, SITES = 6000, 600


@pytest.fixture(scope="module")
def full():
    """Sorted by site. One row has a level of its own."""
    rng, site = np.random.default_rng(0), np.arange(N) * SITES // N
    a, t = rng.normal(size=N), 1 * (rng.random(N) < 0.1)
    b, c = 0.6 * a + rng.normal(size=N), rng.normal(size=SITES)[site] + 0.2 * rng.normal(size=N)
    g = np.where(np.arange(N) == 7, "rare", rng.choice(["p", "q"], N))
    return pd.DataFrame(
        {"a": a, "b": b, "c": c, "g": g, "site": site, "t": t, "y": a + b + rng.normal(size=N)}
    )


@pytest.fixture(scope="module")
def fit(full):
    rng = np.random.default_rng(1)
    table = full.assign(**{x: full[x].mask(rng.random(N) < 0.3) for x in "bc"})
    study = lcgl.Study(table, "t", "y", clusters="site", verbose=False)
    return lcgl.LocationMixture.recommended(study, subsample=300).fit(cores=1, **SHORT)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(401, 5000), st.floats(0, 1), st.sampled_from([None, 3, 50, 2000]))
def test_the_subsample_has_its_size_and_both_arms(n, share, clusters):
    rng = np.random.default_rng(n)
    arms, codes = 1 * (rng.random(n) < share), clusters and rng.integers(clusters, size=n)
    rows = chosen_rows(200, arms, rng.normal(size=n), codes)
    assert len(set(rows)) == len(rows) == 200
    fewest = np.minimum(np.bincount(arms, minlength=2), 50 if clusters is None else 5)
    assert (np.bincount(arms[rows], minlength=2) >= fewest).all()


def test_a_sorted_file_gives_a_subsample_like_the_whole():
    y = np.sort(np.random.default_rng(0).lognormal(size=50_000))
    rows = chosen_rows(500, np.zeros(len(y), int), y, None)
    assert np.abs(rows / len(y) - np.arange(0.5, 500) / 500).max() <= 1 / 500
    assert chosen_rows(25_000, np.zeros(len(y), int), y, None) is None


def test_the_tables_are_as_precise_as_all_the_rows_allow(full, fit):
    """The subsample's own posterior would leave the slope with an error of about 0.02."""

    def slope(table):
        return np.polyfit(table.a, table.b, 1)[0]

    slopes = np.array([slope(each) for each in fit.imputations(20)])
    assert slopes.std() < 0.01
    assert_small(slopes.mean() - slope(full), slopes.std(ddof=1))


def test_clusters_outside_the_subsample_get_their_own_level(full, fit):
    assert fit.idata["posterior"].sizes["term"] < SITES / 5
    mean = np.mean([each.c for each in fit.imputations(20)], axis=0)
    assert np.std((mean - full.c)[fit.study.table.c.isna()]) < 0.3  # 0.2 at best; else 1


def test_clusters_outside_the_subsample_do_not_spoil_the_slopes_within_them():
    rng, site = np.random.default_rng(2), np.arange(10_000) // 5
    b = rng.normal(size=2000)[site] + 0.3 * rng.normal(size=len(site))
    full = pd.DataFrame({"a": rng.normal(size=len(site)), "b": b, "site": site, "t": site % 2})
    full["y"] = b + rng.normal(size=2000)[site] + 0.3 * rng.normal(size=len(site))
    table = full.assign(b=full.b.mask(rng.random(len(site)) < 0.4))
    study = lcgl.Study(table, "t", "y", clusters="site", verbose=False)
    fit = lcgl.LocationMixture.recommended(study, subsample=2000).fit(cores=1, **SHORT)

    def slope(table):
        within = table[["b", "y"]] - table.groupby("site")[["b", "y"]].transform("mean")
        return np.polyfit(within.b, within.y, 1)[0]

    slopes = np.array([slope(each) for each in fit.imputations(20)])
    assert slopes.std() < 0.02
    assert_small(slopes.mean() - slope(full), slopes.std(ddof=1))


def rare_arm(apart):
    rng = np.random.default_rng(3)
    a, t = rng.normal(size=3000), 1 * (rng.random(3000) < 0.03)
    b = np.where(rng.random(3000) < 0.3, np.nan, apart * t + rng.normal(size=3000))
    return lcgl.Study(pd.DataFrame({"a": a, "b": b, "t": t}), "t", verbose=False)


def test_new_rows_take_their_arm_from_the_studys_shares_and_not_the_subsamples():
    fit = lcgl.LocationMixture.recommended(rare_arm(4), subsample=400).fit(cores=1, **SHORT)
    rows = pd.DataFrame({"a": np.linspace(-2, 2, 2000), "b": np.nan})
    means = [each.b.mean() for each in fit.impute(rows, m=8)]
    assert np.std(means) < 0.2  # the subsample's share would add 0.9
    assert_small(np.mean(means) - 0.03 * 4, np.std(means, ddof=1))


def test_a_term_of_the_users_reaches_the_tables():
    one_class = {"shared_classes": 1, "outside_classes": 0, "keep_shapes": False}
    mixture = lcgl.LocationMixture.recommended(rare_arm(2), subsample=200, **one_class)
    with mixture.model as model:
        pm.Potential("belief", pm.logp(pm.Normal.dist(-1, 0.01), model["common_means"][0, 1]))
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        fit = mixture.fit(5, 10, 1, thin=1, cores=1, **QUIET)
    drawn = pd.concat(fit.imputations(5))[fit.study.table.b.isna().tolist() * 5]
    assert drawn.b[drawn.t == 1].mean() < drawn.b[drawn.t == 0].mean()  # the data say 2 above


def test_the_result_says_so(fit):
    result = lcgl.analyze(fit.study, impute=fit, **QUIET)
    assert "subsample of 300 rows" in result.methods
    assert "subsample of 300 rows" in " ".join(str(result).split())
    assert "the chains run on 300 rows" in repr(fit)


def test_tables_are_the_same_on_any_cores_and_after_saving(fit, tmp_path):
    tables = list(fit.iter_completed(22))
    assert len(np.unique(tables, axis=0)) == 22
    copies = lcgl.load(fit.save(tmp_path / "fit.nc")), pickle.loads(pickle.dumps(fit))
    for other in (*copies, fit.mixture.fit(cores=2, **SHORT)):
        np.testing.assert_array_equal(list(other.iter_completed(22)), tables)
    assert copies[0].mixture.with_study(fit.study).subsample == 300


def test_the_other_methods_of_a_fit(full, fit):
    assert fit.treated_like().between(0, 1).sum() == N
    assert fit.check_predictive(20, random_seed=1).p_value > 0
    assert fit.log_likelihood()["log_likelihood"].sizes["unit"] == 300
    assert not fit.impute(fit.study.table.iloc[::100], m=1)[0].isna().any(axis=None)
    longer = fit.extend(1, cores=1, progressbar=False)
    assert not np.array_equal(next(longer.iter_completed(1)), next(fit.iter_completed(1)))


@pytest.mark.parametrize("changes", [{"subsample": 5}, {"subsample": 300, "means": "saturated"}])
def test_a_subsample_that_cannot_be_is_refused(fit, changes):
    with pytest.raises(lcgl.DataError, match="subsample"):
        lcgl.LocationMixture.recommended(fit.study, **changes)
