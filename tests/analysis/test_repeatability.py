"""One seed, one result: on any number of cores, start method or cluster."""

import joblib
import numpy as np
import pytest

import lcgl
from tests.analysis.conftest import QUICK
from tests.monte_carlo import assert_small


@pytest.mark.parametrize("mp_ctx", [None, "spawn"])
def test_cores_make_no_difference(study, result, mp_ctx):
    parallel = lcgl.analyze(study, m=6, **QUICK | {"cores": 2}, mp_ctx=mp_ctx)
    assert parallel.effect == result.effect
    assert parallel.fit.idata["posterior"].equals(result.fit.idata["posterior"])


def test_seeds_and_chains_differ(study, result):
    assert lcgl.analyze(study, m=6, **QUICK | {"random_seed": 2}).effect != result.effect
    means = result.fit.idata["posterior"]["means"].to_numpy()
    assert not np.isclose(means[0], means[1]).any()


def test_warm_up_is_dropped(study):
    mixture = lcgl.LocationMixture(study)
    short, long = (mixture.fit(**QUICK | {"tune": tune, "draws": 30 - tune}) for tune in (20, 5))
    kept, all_draws = (fit.idata["posterior"]["means"].to_numpy() for fit in (short, long))
    assert kept.shape[1] == 10 and np.array_equal(kept, all_draws[:, -10:])


def test_a_cluster_bootstraps_as_one_process_does(study, client):
    options = QUICK | {"bootstrap": 20, "m": 3, "draws": 3, "tune": 2, "cores": None, "chains": 1}
    serial = lcgl.analyze(study, "one-class", **options)
    with joblib.parallel_config(backend="dask"):
        assert lcgl.analyze(study, "one-class", **options).effect == serial.effect
    assert client.cluster.scheduler.n_tasks > 0
    assert "20 bootstrap resamples, each imputed 2 x 3 times" in repr(serial)
    assert serial.effect.treated_mean - serial.effect.control_mean == pytest.approx(
        serial.effect.estimate
    )


def test_without_gaps_the_bootstrap_keeps_the_estimate(sample):
    study, options = sample.study(complete=True), {"adjust": lcgl.Weighting(estimand="ATO")}
    plain = lcgl.analyze(study, **options).effect
    resampled = lcgl.analyze(study, bootstrap=200, **options, **QUICK).effect
    assert resampled.estimate == plain.estimate
    assert_small(np.log(resampled.se / plain.se), 1 / np.sqrt(2 * 199))
