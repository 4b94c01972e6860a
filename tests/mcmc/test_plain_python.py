"""Pickling, copying and threads."""

import copy
import logging
import pickle
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lcgl
from lcgl.errors import silenced, warn
from tests.mcmc import models
from tests.mcmc.models import MODELS, QUIET, SHORT

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
FLAGS = ("mode", "linker", "optimizer", "on_opt_error", "floatX", "traceback__limit")
AGAIN = [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]


@pytest.mark.parametrize("kind", MODELS)
def test_a_copied_fit_goes_on_as_the_first_does(kind):
    fit = MODELS[kind]().fit(**SHORT)
    expected = fit.extend(2, cores=1, progressbar=False).idata["posterior"]
    for again in AGAIN:
        other = again(fit)
        assert repr(other) == repr(fit) and other.model is not fit.model
        assert other.extend(2, cores=1, progressbar=False).idata["posterior"].equals(expected)


def test_studies_results_and_what_follows_from_them_are_copied_whole():
    table = models.table(240).assign(a=lambda x: np.exp(x["a"]))
    study = lcgl.Study(table, "t", "y", transforms={"a": "log"}, verbose=False)
    result = lcgl.analyze(study, m=3, score="a + I(b**2) + g", **SHORT)
    tables = result.fit.imputations(2)
    unmatched = [
        lcgl.MNARSensitivity(study, "b", impute=x, m=2, **QUIET) for x in (result.fit, tables)
    ]
    everything = [study, result, result.fit.mixture, result.fit.diagnose(), *unmatched]
    for again in AGAIN:
        copies = [again(each) for each in everything]
        assert [*map(repr, copies)] == [*map(repr, everything)]
        assert copies[1].imputations[2].equals(result.imputations[2])
        assert copies[-1].pairs.equals(copy.deepcopy(unmatched[-1]).pairs)


def settings():
    return (
        [pool["num_threads"] for pool in threadpool_info()],
        [logging.getLogger(name).level for name in ("pymc", "pymc.sampling.mcmc")],
        (list(warnings.filters), sys.stdout, sys.stderr, signal.getsignal(signal.SIGINT)),
        (np.geterr(), [getattr(pytensor.config, flag) for flag in FLAGS]),
    )


def test_analyses_in_threads_give_what_they_give_alone_and_leave_nothing_changed():
    study = models.study(models.table(150))

    def analyse(seed):
        options = SHORT | {"random_seed": seed, "progressbar": True, "cores": None}
        effect = lcgl.analyze(study, m=4, **options).effect
        return effect.estimate, effect.se

    alone, interval = [analyse(seed) for seed in range(3)], sys.getswitchinterval()
    with threadpool_limits(2, "blas"):
        before = settings()
        sys.setswitchinterval(1e-5)
        try:
            with ThreadPoolExecutor(3) as pool:
                together = list(pool.map(analyse, range(3)))
        finally:
            sys.setswitchinterval(interval)
        assert settings() == before
    assert together == alone


def test_silence_in_one_thread_hides_nothing_in_another():
    with pytest.warns(lcgl.LcglWarning) as said, silenced(lcgl.LcglWarning):
        warn("here")
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warn, "there").result()
    assert [str(each.message) for each in said] == ["there"]
