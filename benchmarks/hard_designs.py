"""Simulated studies that break a careless estimator. Each gives a table, its roles and the truth.

The tables are complete but for the outcome, so that an analysis takes milliseconds.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import lcgl

COVARIATES = ["x1", "x2", "x3"]


class Drawn(NamedTuple):
    """`truths` has the population's effect by estimand; `options` go to `lcgl.OutcomeModel`."""

    table: pd.DataFrame
    truths: dict
    roles: dict
    options: dict

    def study(self):
        roles = {"covariates": COVARIATES} | self.roles
        return lcgl.Study(self.table, "t", "y", verbose=False, **roles)


def _coin(rng, logit):
    return (rng.random(len(logit)) < expit(logit)).astype(int)


def _units(rng, n, intercept=-1.5, strength=1.0):
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=COVARIATES)
    table["t"] = _coin(rng, intercept + strength * (0.4 * table.x1 + 0.3 * table.x2))
    return table, 0.5 * table[COVARIATES].sum(axis=1)


def _same(effect):
    return dict.fromkeys(("ATT", "ATE", "ATO"), effect)


def _by_estimand(intercept, strength):
    """Of the effect 1 + x1. Given the score's index s ~ N(0, 1), x1 has a mean of 0.8 s."""
    index, weights = np.polynomial.hermite_e.hermegauss(60)
    score = expit(intercept + 0.5 * strength * index)
    tilts = {"ATT": score, "ATE": 1.0, "ATO": score * (1 - score)}
    return {x: 1 + np.average(0.8 * index, weights=weights * tilt) for x, tilt in tilts.items()}


def varying(rng, n=600, intercept=-1.5, strength=1.5, **options):
    table, risk = _units(rng, n, intercept, strength)
    table["y"] = risk + table.t * (1 + table.x1) + rng.normal(size=n)
    return Drawn(table, _by_estimand(intercept, strength), {}, options)


def plain(rng, n=600, intercept=-1.5, **options):
    table, risk = _units(rng, n, intercept)
    return Drawn(table.assign(y=risk + table.t + rng.normal(size=n)), _same(1.0), {}, options)


def tied(rng, n=600):
    """Eight distinct scores, in a file sorted by arm and outcome."""
    table = pd.DataFrame(rng.integers(2, size=(n, 3)), columns=COVARIATES)
    table["t"] = _coin(rng, -2 + 0.6 * table.x1 + 0.6 * table.x2)
    table["y"] = table[COVARIATES].sum(axis=1) + rng.normal(size=n)
    return Drawn(table.sort_values(["t", "y"]), _same(0.0), {}, {})


def binary(rng, n=600, base=-0.5, measure="risk difference", intercept=-1.5):
    table, risk = _units(rng, n, intercept)
    truth = float("ratio" in measure)
    return Drawn(table.assign(y=_coin(rng, base + risk)), _same(truth), {}, {"measure": measure})


def survival(rng, n=600, end=2.0):
    table, risk = _units(rng, n)
    time = rng.exponential(np.exp(-risk))
    table = table.assign(y=np.minimum(time, end), died=time < end)
    return Drawn(table, _same(1.0), {"event": "died"}, {})


def counts(rng, n=600, rate=0.5):
    """Overdispersed, with a follow-up that is longer in the treated."""
    table, risk = _units(rng, n)
    table["years"] = rng.uniform(0.5, 2, n) * (1 + table.t)
    mean = rate * table.years * 2.0**table.t * np.exp(0.5 * risk)
    table["y"] = rng.poisson(mean * rng.gamma(2, 0.5, n))
    return Drawn(table, _same(2.0), {"exposure": "years"}, {})


def sampled(rng, by, n=3000, **options):
    """Sampling on a covariate and the arm, on a design variable that is no covariate, or both."""
    table, risk = _units(rng, n, -2.0)
    urban = rng.integers(2, size=n)
    chance = {
        "arm": np.where(table.t == 1, np.where(table.x1 > 0, 0.25, 0.6), 0.2),
        "design": np.where(table.t == 1, 0.4, np.where(urban == 1, 0.3, 0.1)),
        "both": np.where(table.x3 + table.t > 0.5, 0.3, 0.12) * np.where(urban == 1, 1.5, 0.8),
    }[by]
    table = table.assign(y=risk + table.t + 2 * urban + rng.normal(size=n), w=1 / chance)
    return Drawn(table[rng.random(n) < chance], _same(1.0), {"weights": "w"}, options)


def dropout(rng, n=1000, through=None, **options):
    """Those who gain most are lost: by a covariate in one arm, or by a later measurement."""
    drawn = varying(rng, n, strength=1.0, **options)
    table, roles = drawn.table, {}
    leaving = table.x1 * (0.3 + 0.7 * table.t)
    if through:
        table[through] = leaving = 0.4 * table.y + 0.4 * rng.normal(size=n)
        roles = {"auxiliary": [through]}
    table["y"] = table.y.mask(_coin(rng, -1.2 + leaving) == 1)
    return drawn._replace(roles=roles)


def clustered(rng, whole, clusters=30):
    """Of 10 to 60 units. Whole clusters are treated, or their effects and uptakes differ."""
    site = np.repeat(np.arange(clusters), rng.integers(10, 61, clusters))
    table, risk = _units(rng, len(site))
    level, gain, uptake, shared = rng.normal(size=(4, clusters))[:, site]
    table["x3"] = shared
    table["t"] = _coin(rng, -1.5 + 0.4 * table.x1 + 0.5 * uptake)
    if whole:
        table["t"] = rng.permutation(np.arange(clusters) < clusters / 3)[site].astype(int)
    table["y"] = risk + shared + 0.6 * level + table.t * (1 + 0.5 * gain)
    table["y"] += rng.normal(size=len(site))
    return Drawn(table.assign(site=site), _same(1.0), {"clusters": "site"}, {})


def nonlinear(rng, n=1500):
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=COVARIATES)
    risk = (table.x1.abs() > 1) + 0.5 * table.x2 * table.x3 + 0.4 * table.x3
    table["t"] = _coin(rng, -2 + 0.7 * risk)
    return Drawn(table.assign(y=table.t + 1.5 * risk + rng.normal(size=n)), _same(1.0), {}, {})


DESIGNS = {
    "linear": plain,
    "linear, means alone": partial(plain, regression=False),
    "about 20 treated": partial(plain, intercept=-3.5),
    "varying effect": varying,
    "poor overlap": partial(varying, intercept=-1.0, strength=4.0),
    "tied scores": tied,
    "nonlinear outcome": nonlinear,
    "risk difference": binary,
    "odds ratio": partial(binary, measure="odds ratio"),
    "rare events": partial(binary, base=-3.7),
    "rare events, small arm": partial(binary, base=-3.0, intercept=-3.0),
    "rare events, risk ratio": partial(binary, base=-3.0, measure="risk ratio"),
    "hazard ratio": survival,
    "rare events, hazard ratio": partial(survival, end=0.04),
    "rate ratio": counts,
    "sampled by arm": partial(sampled, by="arm"),
    "sampled by design": partial(sampled, by="design"),
    "sampled by both": partial(sampled, by="both"),
    "sampled by both, means alone": partial(sampled, by="both", regression=False),
    "dropout": dropout,
    "dropout, auxiliary": partial(dropout, through="later"),
    "30 clusters": partial(clustered, whole=False),
    "30 clusters, treated whole": partial(clustered, whole=True),
}
