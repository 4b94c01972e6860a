"""Small tables and helpers that the tests share."""

import warnings

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import lcgl

KINDS = ("continuous", "binary", "ordinal")
QUIET = {"cores": 1, "progressbar": False}


def respond(kind, signal, rng):
    noisy = signal + rng.standard_normal(len(signal))
    if kind == "continuous":
        return 20 + 3 * noisy
    if kind == "binary":
        return (noisy > 0.2).astype(int)
    return pd.Categorical(np.digitize(noisy, [-0.6, 0.2, 0.9]), ordered=True)


def mixed_table(kind, n, missing=0.25, seed=0):
    """One predictor of each kind and two more; `age`, `sex` and `region` drive the response."""
    rng = np.random.default_rng(seed)
    age = rng.standard_normal(n)
    weight = 0.7 * age + 0.7 * rng.standard_normal(n)
    table = pd.DataFrame(
        {
            "age": 50 + 10 * age,
            "sex": np.where(age + rng.standard_normal(n) > 0, "male", "female"),
            "region": rng.choice(["east", "north", "west"], n),
            "grade": pd.Categorical(
                np.digitize(weight + rng.standard_normal(n), [-0.8, 0, 0.8]), ordered=True
            ),
            "weight": 70 + 0.1 * weight,
        }
    )
    signal = 0.7 * age + 1.0 * (table["sex"] == "male") + 1.2 * (table["region"] == "west") - 0.9
    response = respond(kind, signal.to_numpy(), rng)
    return table.mask(rng.random(table.shape) < missing).assign(y=response)


def declare(table, **options):
    """A model of `y`, without the warnings that a tiny table earns."""
    with warnings.catch_warnings(action="ignore", category=lcgl.LcglWarning):
        return lcgl.TwoLevelSSVS(table, "y", **options)


def mean_and_error(draws):
    """Of an array of chains by draws."""
    draws = np.asarray(draws, dtype=float)
    return draws.mean(), float(array_stats.mcse(draws, method="mean"))
