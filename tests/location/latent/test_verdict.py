"""The verdict on many chains forgives modes, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import lcgl
from lcgl.location.latent.verdict import diagnose_many, effective_size, nested_rhat
from tests.monte_carlo import assert_mean

QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}
STARTS = np.arange(64) % 2


def chains(count=1, modes=0.5):
    rng = np.random.default_rng(0)
    return rng.normal(size=(count, 64, 16)) + modes * rng.normal(size=(count, 64, 1))


def test_nested_rhat_is_arvizs():
    draws = chains()[0] + STARTS[:, None]
    halves, groups = np.vstack([draws[:, :8], draws[:, 8:]]), np.r_[STARTS, STARTS + 2]
    theirs = array_stats.rhat_nested(halves, groups, method="identity", chain_axis=0, draw_axis=1)
    assert nested_rhat(draws[None], STARTS)[0] == pytest.approx(theirs)


def test_the_effective_size_gives_the_error_of_the_mean():
    draws = chains(2000)
    assert_mean(draws.mean(axis=(1, 2)) ** 2 - draws.var(axis=(1, 2)) / effective_size(draws), 0.0)


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda x: x, None),
        (lambda x: x + STARTS[:, None], "remember where they started"),
        (lambda x: x + np.linspace(0, 2, 16), "still moving"),
        (lambda x: x * (1 + 2 * STARTS[:, None]), "remember where they started"),
        (lambda x: x + 9 * x.mean(axis=1, keepdims=True), "Fit again with chains="),
        (lambda x: x[:, :10], "too few to judge"),
        (lambda x: x * np.inf, "not finite"),
    ],
)
def test_each_fault_is_named(spoil, problem):
    diagnosis = diagnose_many({"x": spoil(chains()[0])}, STARTS)
    assert diagnosis.ok == (problem is None)
    assert problem is None or problem in " ".join(diagnosis.problems)


def study(share, n=400):
    rng = np.random.default_rng(1)
    a, noise = rng.normal(size=(2, n))
    table = pd.DataFrame({"a": a, "b": np.where(rng.random(n) < share, np.nan, a + noise)})
    return lcgl.Study(table, None, verbose=False)


@pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
def test_the_default_converges_on_a_column_that_is_nearly_all_missing():
    assert lcgl.LocationMixture.recommended(study(0.9)).fit(**QUIET).diagnose().ok


def test_chains_are_added_until_they_are_enough(monkeypatch):
    monkeypatch.setattr("lcgl.location.latent.lengths._CHAINS", 8)
    monkeypatch.setattr("lcgl.location.latent.verdict.MIN_ESS", 260)  # more than 16 x 16 draws
    monkeypatch.setattr("lcgl.location.latent.fit.MIN_ESS", 260)
    monkeypatch.setattr("lcgl.location.latent.fit.chains_needed", lambda _, chains: chains + 8)
    fit = lcgl.LocationMixture.recommended(study(0.3, 100)).fit(**QUIET)
    assert fit.chains > 16
    assert fit.diagnose().ok
    assert len(np.unique(list(fit.iter_completed(fit.chains)), axis=0)) == fit.chains
