"""Under true beliefs the posterior covers the effect, and false ones get a warning."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import lcgl
from tests.monte_carlo import assert_small

SHORT = {"draws": 150, "tune": 30, "chains": 1, "thin": 2, "random_seed": 1, "progressbar": False}
COVARIATES = {
    "uniform": lambda rng, x: rng.random(len(x)),
    "skewed": lambda rng, x: rng.beta(1, 3, len(x)),
    "correlated": lambda rng, x: np.clip(x + 0.8 * rng.normal(size=len(x)), -3, 3),
    "rare binary": lambda rng, x: 1.0 * (rng.random(len(x)) < 0.06),
    "ordinal": lambda rng, x: rng.choice(4, len(x), p=[0.5, 0.3, 0.1, 0.1]),
}


def hidden_confounder(kind, n=8000, hiding=lambda z: 0.6):
    """gamma is 3, lambda is 6, and there is no effect."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    values = COVARIATES[kind](rng, x)
    z = (values - values.min()) / np.ptp(values)
    t = rng.random(n) < expit(-2.4 + 3 * (z - z.mean()) + 0.3 * x)
    table = pd.DataFrame({"z": values, "x": x, "t": t, "y": 6 * z + x + rng.normal(size=n)})
    table["z"] = table.z.mask(rng.random(n) < hiding(z))
    return table


def fit(table, roles=None, **beliefs):
    study = lcgl.Study(table, "t", "y", verbose=False, **roles or {})
    return lcgl.MNARSensitivity(study, "z", **beliefs, random_seed=1).fit(**SHORT)


def assert_no_effect(fitted):
    tau, pairs = fitted.summary().loc["tau"], fitted.sensitivity.pairs
    assert_small(tau["mean"], tau["sd"])
    assert pairs["adjusted"].mean() > 3 * tau["sd"], "there was no bias to remove"
    assert not [each for each in fitted.warnings if "contradict" in each]


@pytest.mark.filterwarnings("ignore:Balance is poor")
@pytest.mark.parametrize("kind", COVARIATES)
def test_true_beliefs_remove_the_bias(kind):
    roles = {"ordinal": "z"} if kind == "ordinal" else {}
    assert_no_effect(fit(hidden_confounder(kind, 16_000), roles, gamma=3, lambda_=6))


def test_names_without_an_order_are_placed_by_their_odds_of_treatment():
    table = hidden_confounder("ordinal", 16_000)
    fitted = fit(table.assign(z=table.z.map(dict(enumerate("bdac")))), gamma=3, lambda_=6)
    assert_no_effect(fitted)
    assert "from b (0) to c (1)" in " ".join(repr(fitted).split())


def test_hidden_values_that_differ_from_the_observed_ones():
    table = hidden_confounder("rare binary", hiding=lambda z: 0.2 + 0.7 * z)
    controls = table[table.z.isna() & ~table.t]
    share = np.mean(controls.y - controls.x > 3)
    assert_no_effect(fit(table, gamma=3, lambda_=6, distribution={1: share, 0: 1 - share}))
    with pytest.warns(lcgl.LcglWarning, match="contradict your beliefs"):
        fit(table, gamma=3, lambda_=6)


@pytest.mark.parametrize(
    ("beliefs", "message"),
    [
        ({"gamma": -3, "lambda_": 6}, "a mean that exceeds"),
        ({"gamma": 1.5, "lambda_": 12}, "a variance that exceeds"),
        ({"gamma": 3, "lambda_": (1, 0.5)}, "moved lambda"),
        ({"gamma": 3, "lambda_": 6, "unequal": 0.5}, "unequal= is not used"),
    ],
)
def test_false_beliefs_get_a_warning(beliefs, message):
    with pytest.warns(lcgl.LcglWarning) as caught:
        fit(hidden_confounder("uniform"), **beliefs)
    assert message in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        ({0: 1, 2: 1}, "has 2 among its keys"),
        ({0: 1, 1: -1}, "not negative"),
        ([1, 1], "two values"),
    ],
)
def test_a_faulty_distribution_is_refused(distribution, message):
    with pytest.raises(lcgl.DataError, match=message):
        fit(hidden_confounder("rare binary", 600), distribution=distribution)


def test_a_fit_of_the_three_point_model_says_what_it_is(tmp_path):
    old = lcgl.load(Path(__file__).parents[1] / "report/format_1/sensitivity_fit.nc")
    for each in (old, lcgl.load(old.save(tmp_path / "again.nc"))):
        assert "whole range or not at all" in each.warnings[0]
        assert "median of 2 imputations" in each.sensitivity.summary(0).sentence
