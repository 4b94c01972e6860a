"""A child process for test_interrupt.py: endless fits, each of which asks to be interrupted."""

import json
import sys
import warnings
from itertools import count

import numpy as np
import pandas as pd

import lcgl
from lcgl.mcmc.trace import Trace


def ask_after(draws, record=Trace.record):
    """Tell the parent once this many draws have been recorded."""
    seen = count(1)

    def counting(self, *args, **kwargs):
        record(self, *args, **kwargs)
        if next(seen) == draws:
            print(json.dumps("interrupt me"), file=sys.__stdout__, flush=True)

    Trace.record = counting


def run(mixture, options):
    ask_after(options.pop("after"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            fit = mixture.fit(**options, thin=1, random_seed=1, progressbar=False)
        except KeyboardInterrupt:
            return "stopped"
    return {
        "warnings": [str(each.message) for each in caught],
        "chains": fit.idata["posterior"]["chain"].values.tolist(),
        "draws": fit.draws,
        "finite": bool(np.isfinite(fit.idata["posterior"]["means"]).all()),
        "last_is_real": bool((fit.idata["posterior"]["covariance"][:, -1] != 0).all()),
        "gaps_left": int(fit.imputations(2)[1].isna().sum().sum()),
        "extended": fit.extend(5, cores=1, progressbar=False).draws,
    }


if __name__ == "__main__":
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 2)), columns=["a", "b"])
    table.loc[:19, "b"] = np.nan
    model = lcgl.LocationMixture(lcgl.Study(table, None, verbose=False), outside_classes=0)
    for line in sys.stdin:
        print(json.dumps(run(model, json.loads(line))), flush=True)
