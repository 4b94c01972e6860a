"""Analyses and tipping grids give the same digits on a Dask cluster, also if a worker dies."""

import os

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import lcgl
from benchmarks import hard_designs
from tests.simulate.test_cluster import visitor


def signing_classifier(visit):
    driver = os.getpid()

    class Signing(LogisticRegression):
        def fit(self, *data):
            if os.getpid() != driver:
                visit()
            return super().fit(*data)

    return Signing()


@pytest.mark.parametrize("dies_at", [None, 2])
def test_imputations_and_tipping_grids(client, tmp_path, dies_at):
    rng = np.random.default_rng(0)
    table = hard_designs.nonlinear(rng, 600).table
    gaps = rng.random(600) < 0.1
    study = lcgl.Study(table.assign(x3=table.x3.mask(gaps)), "t", "y", verbose=False)
    tables = [table.assign(x3=table.x3.mask(gaps, rng.normal(size=600))) for _ in range(5)]
    options = {"score": signing_classifier(visitor(tmp_path, dies_at=dies_at)), "impute": tables}

    def run():
        result = lcgl.analyze(study, **options, random_seed=1, progressbar=False)
        return result, result.tipping_point({"x3": 1.0}, [1], progressbar=False).table

    alone, its_grid = run()
    with joblib.parallel_config(backend="dask"):
        together, grid = run()
    assert together.effect == alone.effect and alone._samples.plan.choices.learnt_arms
    pd.testing.assert_frame_equal(grid, its_grid, check_exact=True)
    # The first table is analysed at home. So is everything, while only one worker is alive.
    assert len((tmp_path / "visits").read_text().split()) >= (4 + 1 if dies_at else 4 + 3 * 5)
    assert (tmp_path / "died").exists() == bool(dies_at)
