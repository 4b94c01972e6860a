import warnings

import pytest

import lcgl
from lcgl import simulate

QUICK = {"draws": 20, "tune": 5, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}


@pytest.fixture(autouse=True)
def _short_runs_are_warned_of():
    warnings.simplefilter("ignore", lcgl.LcglWarning)


@pytest.fixture(scope="session")
def sample():
    return simulate.gaussian(500, random_seed=0)


@pytest.fixture(scope="session")
def study(sample):
    return sample.study()


@pytest.fixture(scope="session")
def result(study):
    with warnings.catch_warnings(action="ignore", category=lcgl.LcglWarning):
        return lcgl.analyze(study, m=6, **QUICK)
