"""The same numbers from a serial run, from processes, and from a Dask cluster on loopback."""

import os
from functools import partial

import joblib
import pandas as pd
import pytest

from lcgl import simulate
from lcgl.simulate import Estimate


def run(method, **options):
    designs = {
        "cubic": simulate.cubic,
        "planted": simulate.planted(simulate.gaussian(random_seed=0).study()),
    }
    return simulate.run(designs, {"a": method}, replicates=8, progressbar=False, **options).records


def method_that(visit):
    def method(sample, random_seed):
        visit()
        return Estimate(sample.table["x2"].mean() + random_seed)

    return method


def visitor(folder, *, dies_at=None):
    """Sign in `folder`; the worker that makes visit number `dies_at` or later dies, once."""
    driver = os.getpid()

    def visit(folder):
        assert os.getpid() != driver
        with (folder / "visits").open("a") as visits:
            print(os.getpid(), file=visits)
        if dies_at and len((folder / "visits").read_text().split()) >= dies_at:
            try:
                (folder / "died").touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)

    return partial(visit, folder)


@pytest.fixture(scope="module")
def serial():
    return run(method_that(lambda: None))


def test_processes_give_the_serial_numbers(serial, tmp_path):
    pd.testing.assert_frame_equal(
        run(method_that(visitor(tmp_path)), cores=2), serial, check_exact=True
    )


@pytest.mark.parametrize("dies_at", [None, 6])
def test_a_cluster_gives_the_serial_numbers(client, serial, tmp_path, dies_at):
    with joblib.parallel_config(backend="dask"):
        records = run(method_that(visitor(tmp_path, dies_at=dies_at)), folder=tmp_path / "kept")
    pd.testing.assert_frame_equal(records, serial, check_exact=True)
    pd.testing.assert_frame_equal(
        simulate.read(tmp_path / "kept").records, serial, check_exact=True
    )
    assert (tmp_path / "died").exists() == bool(dies_at)
    assert (len((tmp_path / "visits").read_text().split()) > len(serial)) == bool(dies_at)
