"""Chains on a Dask cluster on loopback."""

import os

import joblib
import pytest

from lcgl.sensitivity.sampler import SensitivitySampler
from lcgl.sensitivity.steps import SweepStep
from tests.mcmc import models
from tests.mcmc.models import MODELS, SHORT


@pytest.mark.parametrize("kind", MODELS)
def test_a_cluster_gives_the_digits_of_one_process(client, kind):
    made = MODELS[kind]()

    def run():
        return made.fit(**SHORT | {"chains": 3}).extend(3, cores=1, progressbar=False).idata

    alone = run()
    with joblib.parallel_config(backend="dask"):
        spread = run()
    assert set(spread.children) == set(alone.children)
    for group in alone.children:
        assert spread[group].equals(alone[group]), group


def test_a_worker_that_dies_in_mid_chain_costs_no_digit(client, tmp_path, monkeypatch):
    sensitivity, driver, died = models.sensitivity(), os.getpid(), tmp_path / "died"
    alone = sensitivity.fit(**SHORT).idata["posterior"]

    class Mortal(SweepStep):
        def stop_tuning(self):
            assert os.getpid() != driver
            try:
                died.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)

    def fused_step(self, thin):
        return Mortal(self.model, self.stack, self.prior, thin)

    monkeypatch.setattr(SensitivitySampler, "fused_step", fused_step)
    with joblib.parallel_config(backend="dask"):
        spread = sensitivity.fit(**SHORT).idata["posterior"]
    assert died.exists() and spread.equals(alone)
