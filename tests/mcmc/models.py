"""A small instance of each model."""

import numpy as np
import pandas as pd
from scipy.special import expit

import lcgl

QUIET = {"cores": 1, "random_seed": 1, "progressbar": False}
SHORT = {"draws": 12, "tune": 4, "chains": 2, **QUIET}
UNCOMPILED = {"compile_kwargs": {"mode": "FAST_COMPILE"}}
BY_PYMC = {**QUIET, "compute_convergence_checks": False, "quiet": True}


def table(rows=80, seed=0):
    rng = np.random.default_rng(seed)
    a, noise, error = rng.normal(size=(3, rows))
    b, g = 0.6 * a + 0.8 * noise, 1.0 * (rng.random(rows) < expit(a))
    t = 1 * (rng.random(rows) < expit(-0.8 + 0.4 * a + 0.4 * b))
    b, g = (np.where(rng.random(rows) < share, np.nan, x) for x, share in ((b, 0.3), (g, 0.1)))
    return pd.DataFrame({"a": a, "b": b, "g": g, "t": t, "y": t + 2 * a + noise + error})


def study(frame=None):
    return lcgl.Study(table() if frame is None else frame, "t", "y", verbose=False)


def mixture(prior="conjugate"):
    return lcgl.LocationMixture(study(), prior=prior)


def recommended():
    return lcgl.LocationMixture.recommended(study(), shared_classes=2, outside_classes=1)


def selection():
    return lcgl.TwoLevelSSVS(table(), "y")


def sensitivity():
    paired = study(table(240).drop(columns="g"))
    return lcgl.MNARSensitivity(paired, "b", gamma=(0.5, 0.5), lambda_=1, **QUIET)


MODELS = {
    "mixture": mixture,
    "recommended": recommended,
    "selection": selection,
    "sensitivity": sensitivity,
}
