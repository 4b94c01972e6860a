"""Imputing rows that a fit has not seen."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import lcgl
from tests.monte_carlo import assert_mean, assert_small

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
QUIET = {"cores": 1, "random_seed": 1, "progressbar": False}
FITTED = 1500


def whole(rows, seed):
    rng = np.random.default_rng(seed)
    a, noise, error = rng.normal(size=(3, rows))
    t, north = rng.random(rows) < 0.25, rng.random(rows) < 0.3
    a, b = a + 1.5 * north, 0.6 * a + 1.5 * t + 0.8 * noise
    site, arm = np.where(north, "north", "south"), np.where(t, "yes", "no")
    return pd.DataFrame({"a": a, "b": b, "site": site, "t": arm, "y": b + 0.7 * error})


@pytest.fixture(scope="module", params=["recommended", "cells", "selection"])
def fit(request):
    table = whole(FITTED, 0)
    table.loc[::5, "b"] = np.nan  # the other columns have gaps only in new rows
    study = lcgl.Study(table, "t", "y", verbose=False)
    if request.param == "selection":
        return lcgl.TwoLevelSSVS(table, "y", order=["site", "t"]).fit(50, 50, 2, **QUIET)
    if request.param == "recommended":
        return lcgl.LocationMixture.recommended(study).fit(16, chains=8, **QUIET)
    uses = {"use_treatment": True, "use_outcome": True, "keep_shapes": True}
    model = lcgl.LocationMixture(study, outside_classes=0, prior="conjugate", **uses)
    return model.fit(20, 10, 2, **QUIET)


def regression(table, response, regressors):
    """The coefficients and the log residual variance, with their standard errors."""
    numbers = table.assign(site=table["site"] == "north", t=table["t"] == "yes").astype(float)
    design, y = numbers[regressors].assign(one=1.0).to_numpy(), numbers[response].to_numpy()
    slopes, (squares,), *_ = np.linalg.lstsq(design, y)
    variances = squares / len(y) * np.diag(np.linalg.inv(design.T @ design))
    return np.append(slopes, np.log(squares / len(y))), np.append(variances, 2 / len(y)) ** 0.5


@pytest.mark.parametrize(
    ("name", "unknown"), [("b", []), ("b", ["y"]), ("b", ["t", "y"]), ("site", ["b", "t", "y"])]
)
def test_imputed_values_relate_to_the_rest_as_the_true_ones_do(fit, name, unknown):
    truth = whole(3000, 1)
    given = [column for column in truth if column not in (name, *unknown)]
    new = truth.assign(**dict.fromkeys([name, *unknown], np.nan))
    (table,) = fit.impute(new.drop(columns=["y"] * ("y" in unknown)), 1)
    (ours, _), (true, errors) = (
        regression(each, name, given) for each in (truth.assign(**{name: table[name]}), truth)
    )
    # Two samples, the fitted rows with gaps in a fifth, and one posterior draw given those.
    assert_small(ours - true, errors * np.sqrt(2 + 2 * len(truth) / (0.8 * FITTED)))


def test_a_table_comes_back_as_it_went_in(fit):
    new = whole(6, 2).set_axis(list("uvwxyy")).assign(note="kept")
    new = new.assign(site=pd.Categorical(["south", None] * 3), y=np.nan)
    new.iloc[0, 1] = np.nan
    first, second = fit.impute(new, 2)
    assert first.mask(new.isna()).astype(object).equals(new.astype(object))
    assert first[["b", "site"]].notna().all(axis=None) and first["y"].isna().all()
    assert first.iloc[0, 1] != second.iloc[0, 1] and fit.impute(new, 2)[1].equals(second)
    (alone,) = fit.impute(pd.DataFrame(None, [0], ["a", "b", "site", "t"]), 1)
    assert alone.loc[0, "site"] in ("north", "south") and np.isfinite(alone.loc[0, "a"])


def test_mistakes_are_named(fit):
    new = whole(3, 2)
    with pytest.raises(lcgl.DataError, match=r"'site' has 'west'.*'north', 'south'"):
        fit.impute(new.assign(site="west"))
    with pytest.raises(lcgl.DataError, match="'a'"):
        fit.impute(new.drop(columns="a"))


def recommended(table, *roles, **options):
    study = lcgl.Study(table, *roles, verbose=False, **options)
    return lcgl.LocationMixture.recommended(study).fit(16, chains=8, **QUIET)


def test_many_correlated_gaps_follow_the_one_value_that_is_seen():
    rng = np.random.default_rng(0)
    side = rng.choice([-4.0, 4.0], (900, 1))
    table = pd.DataFrame(side + rng.normal(size=(900, 1)) + 0.2 * rng.normal(size=(900, 9)))
    truth = table[600:]
    (drawn,) = recommended(table[:600], None).impute(truth[[0]].reindex(columns=range(9)), 1)
    errors = (drawn - truth).iloc[:, 1:].mean(axis=1)
    assert errors.std() < 0.4  # 0.3 for the true model, and 4 for one that ignores the value


def test_a_known_cluster_lends_its_effect_and_a_new_one_learns_its_own():
    rng, clinic = np.random.default_rng(0), np.arange(820) // 20
    effects = np.append(rng.normal(0, 2, 40), 3.0)
    table = pd.DataFrame(rng.normal(size=(820, 2)), columns=["a", "b"])
    table = table.assign(b=table["b"] + effects[clinic], clinic=clinic, t=np.arange(820) % 2)
    fit = recommended(table[:800], "t", clusters="clinic")
    known = table[:800].assign(b=np.nan)
    assert np.std(fit.impute(known, 1)[0]["b"] - effects[clinic[:800]]) < 1.3
    assert np.std(fit.impute(known.drop(columns="clinic"), 1)[0]["b"]) > 1.7
    new = table[800:].assign(b=lambda x: x["b"].mask(x.index >= 815))
    assert np.mean([each["b"][-5:] for each in fit.impute(new, 10)]) > 2


def test_a_survival_outcome_codes_and_constraints_carry_over():
    rng = np.random.default_rng(0)
    risk, smoker = rng.normal(size=900), rng.random(900) < 0.5
    table = pd.DataFrame({"risk": risk, "smoker": 1.0 * smoker, "t": np.arange(900) % 2})
    table["per_day"] = np.where(smoker, rng.integers(1, 40, 900), np.nan)
    table["time"], table["died"] = rng.exponential(np.exp(-risk)), rng.random(900) < expit(2.0)
    options = {"applies": {"per_day": "smoker == 1"}, "derived": {"double": "2 * risk"}}
    fit = recommended(table[:500], "t", "time", event="died", na_values={"risk": [-99]}, **options)
    new = table[500:].assign(risk=-99, per_day=np.nan, double=np.nan)
    (drawn,) = fit.impute(new, 1)
    assert drawn["per_day"].notna().equals(new["smoker"] == 1)
    assert np.allclose(drawn["double"], 2 * drawn["risk"])
    assert_mean((drawn["risk"] - risk[500:]) * np.log(new["time"]), 0.0)
