import re

import arviz_stats
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import lcgl
from lcgl.mcmc.diagnosis import diagnose
from lcgl.mcmc.draws import join_draws, labelled, last_draws


def chains(count=4, length=500, memory=0.0, seed=0):
    noise = np.random.default_rng(seed).normal(size=(count, length))
    return lfilter([1], [1, -memory], noise)


@pytest.mark.parametrize("length", [200, 201])
def test_figures_are_arviz_own(length):
    quantities = {
        "slow": chains(3, length, 0.9),
        "unequal spread": chains(3, length) * [[1], [1], [4]],
        "tied": chains(3, length, 0.5) > 1,
    }
    table = diagnose(quantities).table
    for name, draws in quantities.items():
        variable = xr.DataArray(draws.astype(float), dims=("chain", "draw"))
        assert table.loc[name, "r_hat"] == pytest.approx(float(arviz_stats.rhat(variable)))
        assert table.loc[name, "ess_bulk"] == pytest.approx(float(arviz_stats.ess(variable)))


def test_good_draws_pass_and_constants_do_no_harm():
    diagnosis = diagnose({"x": chains(), "always": np.ones((4, 500))})
    assert diagnosis.ok
    assert not diagnosis.problems
    assert "can be used" in repr(diagnosis)


@pytest.mark.parametrize(
    ("draws", "words"),
    [
        (chains() + np.array([[0], [0], [5], [5]]), "different modes.*Use fewer classes"),
        (np.repeat([[0.0], [1.0]], 100, axis=1), "different modes"),
        (chains() + np.linspace(0, 5, 500), r"not settled.*extend\(\d+\)"),
        (chains(1) + np.linspace(0, 5, 500), "not settled"),
        (chains(length=3), "too few"),
        (np.where(chains() > 3, np.inf, 0), "not finite"),
        (np.tile([0.0, 2, 1, 3], (2, 4)), "effective draws"),
    ],
)
def test_bad_draws_fail_with_a_cure(draws, words):
    diagnosis = diagnose({"x": draws}, modes_cure="Use fewer classes.")
    assert not diagnosis.ok
    assert re.search(words, diagnosis.problems[0])
    assert "Warning" in diagnosis._repr_html_()


def test_an_informative_quantity_is_remarked_on_but_does_not_decide():
    quantities = {"x": chains(), "log likelihood": chains() + np.arange(4)[:, None]}
    assert not diagnose(quantities).ok
    diagnosis = diagnose(quantities, informative=["log likelihood"])
    assert diagnosis.ok
    assert "differ in log likelihood" in diagnosis.remarks[0]


def test_a_models_own_problem_decides():
    assert not diagnose({"x": chains()}, problems=["Most moves were rejected."]).ok
    assert diagnose({}).ok


def run(values, **groups):
    posterior = xr.Dataset(
        {"x": (("chain", "draw", "column"), values)},
        {"draw": np.arange(values.shape[1]), "column": ["a", "b"]},
        {"sampling_time": 2.0},
    )
    others = {
        name: posterior if is_drawn else xr.Dataset({"y": 1}) for name, is_drawn in groups.items()
    }
    return xr.DataTree.from_dict({"posterior": posterior, **others})


def test_joining_draws():
    values = np.arange(20.0).reshape(2, 5, 2)
    earlier = run(values[:, :3], observed_data=False, log_likelihood=True)
    joined = join_draws(earlier, run(values[:, 3:]))
    xr.testing.assert_equal(joined, run(values, observed_data=False))
    assert joined["posterior"].attrs["sampling_time"] == 4
    assert earlier["posterior"].attrs["sampling_time"] == 2
    np.testing.assert_array_equal(last_draws(joined)[1]["x"], [18, 19])
    np.testing.assert_array_equal(labelled(joined["posterior/x"])["x[b]"], values[:, :, 1])


def test_an_extension_that_lost_a_chain_adds_nothing():
    earlier = run(np.zeros((2, 3, 2)))
    with pytest.warns(lcgl.LcglWarning, match="none were added"):
        xr.testing.assert_equal(join_draws(earlier, run(np.ones((1, 9, 2)))), earlier)
