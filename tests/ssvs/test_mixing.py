"""Cases in which one-at-a-time updates all but stop, counted in sweeps and not in seconds."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import lcgl
from tests.ssvs.tables import QUIET, declare


def fit(table, **options):
    return declare(table, **options).fit(400, 50, 2, thin=1, random_seed=1, **QUIET)


def test_near_twins_with_gaps_trade_places():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(300)
    table = pd.DataFrame(x[:, None] + 0.02 * rng.standard_normal((300, 2)), columns=["a", "b"])
    table = table.mask(rng.random(table.shape) < 0.3).assign(y=x + rng.standard_normal(300))
    # Under this prior neither both nor none is a way from one twin to the other.
    included = fit(table, prior_inclusion=1e-4).idata["posterior"]["included"].values
    assert (included.sum(axis=2) == 1).mean() > 0.99
    assert np.abs(np.diff(included[..., 0])).sum() > 100


def test_thresholds_move_in_a_long_table():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(2000)
    y, grade = np.digitize(x + rng.standard_normal((2, 2000)), [-1.5, -0.5, 0.3, 1.5])
    idata = fit(pd.DataFrame({"x": x, "grade": grade, "y": y}), ordinal=["grade", "y"]).idata
    for cuts in (
        idata["posterior"]["thresholds"],
        idata["predictor_model"]["predictor_thresholds"],
    ):
        assert array_stats.ess(np.moveaxis(cuts.values, 2, 0), method="bulk").min() > 100


def test_two_missing_levels_with_large_effects_change_together():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, (200, 2)).astype(float)
    x[0] = 0, 1
    table = pd.DataFrame(x, columns=["a", "b"]).assign(y=x.sum(axis=1) + rng.normal(0, 0.05, 200))
    table.loc[0, ["a", "b"]] = np.nan
    drawn = np.array([values[0] for values in fit(table).iter_completed(60)])
    assert (drawn.sum(axis=1) == 1).all()
    assert np.abs(np.diff(drawn[:, 0])).sum() > 15


@pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
def test_tied_categories_that_are_missing_together_move_together():
    rng, n = np.random.default_rng(0), 400
    level = rng.integers(4, size=n).astype(float)
    table = pd.DataFrame({"p": level, "q": 1.0 * (level >= 2), "x": rng.normal(size=n)})
    table.loc[:79, ["p", "q"]] = np.nan
    table["y"] = level + rng.normal(size=n)
    quiet = {"cores": 1, "progressbar": False, "random_seed": 1}
    fit = lcgl.TwoLevelSSVS(table, "y", ordinal=["p"]).fit(200, 200, 2, **quiet)
    assert not np.array_equal(*fit.idata["posterior"]["residual_variance"])
    predicted = fit.predict(table.iloc[[0] * 50])
    # Each is a mean of 400 draws of the level's effect, which independent draws give this error.
    assert predicted.std() < 2 * level.std() / np.sqrt(400)
