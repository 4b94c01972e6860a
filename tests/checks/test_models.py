"""The checks have teeth: on real fits, they flag what is wrong and pass what is right."""

import arviz as az
import numpy as np
import pandas as pd
import pytest

import lcgl
from lcgl.location.cell_fit import CellFit
from lcgl.mcmc.schedule import Schedule

QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}


@pytest.fixture(scope="module")
def two_lines():
    return lcgl.simulate.two_lines(random_seed=1).study()


@pytest.fixture(scope="module")
def normal_fit():
    """A one-class model that is exactly right, with b missing where a is high."""
    rng = np.random.default_rng(1)
    a, noise = rng.normal(size=(2, 800))
    table = pd.DataFrame({"a": a, "b/c": np.where(rng.normal(a) > 0.5, np.nan, a + noise)})
    table["unit"] = np.where(rng.random(800) < 0.1, None, rng.choice(["x", "y", "z"], 800))
    study = lcgl.Study(table, None, verbose=False)
    return lcgl.LocationMixture(study, outside_classes=0).fit(chains=2, **QUIET)


@pytest.mark.parametrize("use_treatment", [False, True])
def test_one_class_is_flagged_on_two_lines(two_lines, use_treatment):
    mixture = lcgl.LocationMixture(two_lines, outside_classes=0, use_treatment=use_treatment)
    check = mixture.fit(chains=1, **QUIET).check_predictive(50, random_seed=1)
    assert not check.ok
    assert set(check.table.query("flagged")["group"]) == {"treated", "control"}
    assert "does not reproduce" in repr(check)


@pytest.mark.filterwarnings("error")
def test_two_classes_pass_on_two_lines(two_lines):
    fit = lcgl.LocationMixture(two_lines).fit(chains=1, **QUIET)
    assert fit.check_predictive(50, random_seed=1).ok


def test_the_outcome_is_checked_where_it_is_modelled():
    study = lcgl.simulate.gaussian(400, random_seed=1).study()
    fit = lcgl.LocationMixture.recommended(study).fit(30, 10, 1, **QUIET)
    check = fit.check_predictive(30, random_seed=1)
    assert check.ok
    assert "correlation of x2 and y" in set(check.table["statistic"])


def test_a_true_model_passes_and_fills_arviz_groups(normal_fit):
    check = normal_fit.check_predictive(50, random_seed=1)
    assert check.ok
    np.testing.assert_array_equal(
        check.idata["observed_data"]["b|c"], normal_fit.study.table["b/c"]
    )
    assert check.idata["posterior_predictive"]["unit_"].shape == (1, 50, 800)
    assert az.plot_ppc_dist(check.idata, var_names=["b|c"], num_samples=3) is not None
    again = normal_fit.check_predictive(50, random_seed=1)
    pd.testing.assert_frame_equal(again.table, check.table)


def test_hidden_cells_of_a_true_model_are_calibrated(normal_fit):
    before = normal_fit.study.values.copy()
    check = normal_fit.check_imputations(fraction=0.4, **QUIET)
    assert check.ok
    found = check.table.loc["b/c"]
    # The residual sd is 1, and a root mean square of n normals has the error 1 / sqrt(2 n).
    assert found["error"] == pytest.approx(1, abs=4 / np.sqrt(2 * found["hidden"]))
    assert found["baseline"] > found["error"]
    assert check.table.loc["unit", "error"] == pytest.approx(np.sqrt(1 / 3), abs=0.02)
    for _, row in check.table.iterrows():
        assert row["coverage"] == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / row["hidden"]))
    np.testing.assert_array_equal(normal_fit.study.values, before)


def test_hidden_cells_of_a_skewed_column_flag_a_normal_model():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"a": rng.normal(size=2000), "cost": rng.lognormal(0, 1.5, 2000)})
    mixture = lcgl.LocationMixture(lcgl.Study(table, None, verbose=False), outside_classes=0)
    check = mixture.fit(chains=1, **QUIET).check_imputations(fraction=0.5, **QUIET)
    assert check.table["flagged"].to_dict() == {"a": False, "cost": True}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "aa"}, "no column 'aa'. Did you mean 'a'"),
        ({"fraction": 0.9}, "at most 0.5"),
        ({"fraction": 0.001}, "Raise fraction"),
        ({"m": 1}, "at least 2"),
    ],
)
def test_bad_requests(normal_fit, options, message):
    with pytest.raises(lcgl.DataError, match=message):
        normal_fit.check_imputations(**options)


@pytest.mark.parametrize(("link", "ok"), [(lambda x: x, True), (np.exp, False)])
def test_selection(link, ok):
    rng = np.random.default_rng(1)
    a, b, c, noise = rng.normal(size=(4, 500))
    gaps = rng.normal(a) > 0.5
    table = pd.DataFrame({"a": a, "b": np.where(gaps, np.nan, a + b), "c": c > 0})
    fit = lcgl.TwoLevelSSVS(table.assign(y=link(a + b + noise)), "y").fit(100, chains=2, **QUIET)
    assert fit.check_predictive(50, random_seed=1).ok == ok
    if ok:
        hidden = fit.check_imputations(fraction=0.3, **QUIET)
        assert hidden.ok
        assert hidden.table.loc["b", "error"] < hidden.table.loc["b", "baseline"]


def test_chains_started_in_different_modes_are_flagged():
    # Treated units lie in the middle cluster, and the shared class can take in either neighbour.
    rng, cluster = np.random.default_rng(1), np.repeat([0, 0, 1, 2], [60, 60, 150, 100])
    centres = np.array([[0, 0], [12, 0], [0, 12]])
    table = pd.DataFrame(rng.normal(centres[cluster]), columns=["a", "b"])
    table = table.assign(t=np.arange(370) < 60, b=table["b"].mask(rng.random(370) < 0.1))
    mixture = lcgl.LocationMixture(lcgl.Study(table, "t", verbose=False), prior="conjugate")

    def diagnose(*outside_clusters):
        starts = [{"z": (cluster == each).astype(np.int64)} for each in outside_clusters]
        schedule = Schedule(100, 10, len(starts), cores=1, progressbar=False)
        idata = mixture.sampler.sample(schedule, np.random.default_rng(1), starts)
        return CellFit(mixture, idata, 1, 10, 1).diagnose()

    apart = diagnose(1, 1, 2, 2)
    assert not apart.ok
    assert "different modes" in apart.problems[0]
    assert diagnose(1, 1, 1, 1).ok
