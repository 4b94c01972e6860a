"""The designs of Mitra (2008) and Mitra and Reiter (2011), and four with ordinary confounding.

Each is a function that returns a `Sample` with the treatment ``t`` and the outcome ``y``.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from lcgl.errors import DataError, require_count
from lcgl.simulate.sample import Design, Sample, Seed

_POSITION = np.arange(1, 1201)


def two_lines(*, missing_treated: float = 0.0, random_seed: Seed = None) -> Sample:
    """x2 follows one line among the first 800 of 1,200 units and a steeper one among the rest.

    200 of the last 400 are treated, and there is no effect (thesis 2.2.2). A control lacks x2
    with probability expit(-3 + 0.005 x1), and a treated unit with probability `missing_treated`.
    """
    return _along_curve(_two_lines(), missing_treated, random_seed)


def cubic(*, missing_treated: float = 0.0, random_seed: Seed = None) -> Sample:
    """As `two_lines`, with x2 a cubic in the unit's position (working paper, appendix C)."""
    return _along_curve(1e-6 * _POSITION**3.0, missing_treated, random_seed)


def linear(*, missing_treated: float = 0.0, random_seed: Seed = None) -> Sample:
    """As `two_lines`, with a single line, so that one class is enough (appendix C)."""
    return _along_curve(50 + 0.8 * _POSITION, missing_treated, random_seed)


def mixed(*, missing_treated: float = 0.0, random_seed: Seed = None) -> Sample:
    """As `two_lines`, with a covariate v of three levels that enters the outcome (thesis 2.4.2)."""
    base = _along_curve(_two_lines(), missing_treated, random_seed)
    v = np.repeat([1, 2, 3, 2, 1], [100, 100, 800, 100, 100])
    y = base.complete["y"] + np.array([20.0, 50.0, 80.0])[v - 1]
    order = ["x1", "x2", "v", "t", "y"]
    table, complete = (each.assign(v=v, y=y)[order] for each in (base.table, base.complete))
    return Sample(table, complete, 0.0, categorical=("v",))


def outliers(*, random_seed: Seed = None) -> Sample:
    """400 units of which 100 are treated, 995 controls around them, and 5 far out in x1.

    There is no effect. A control lacks x2 with probability expit(-34 + 0.25 x1) (appendix C).
    """
    rng = np.random.default_rng(random_seed)
    x1, x2 = np.vstack(
        [
            _normal_rows(rng, 400, [140, 60], variance=5, correlation=0.6),
            _normal_rows(rng, 995, [132, 52], variance=20, correlation=0.6),
            _normal_rows(rng, 5, [20, 52], variance=5, correlation=0.0),
        ]
    ).T
    treated = _treat_some(rng, 1400, np.arange(400), 100)
    return _without_effect(rng, x1, x2, treated, np.where(treated, 0.0, expit(-34 + 0.25 * x1)))


def treated_by_x1(*, random_seed: Seed = None) -> Sample:
    """240 normal units; 20 of the 80 highest in x1 are treated; 35% of controls lack x2.

    There is no effect (thesis 3.2.1).
    """
    return _treated_by_rank(0, random_seed)


def treated_by_x2(*, random_seed: Seed = None) -> Sample:
    """As `treated_by_x1`, with treatment decided by the incomplete x2 (thesis 3.2.2)."""
    return _treated_by_rank(1, random_seed)


def gaussian(n: int = 1500, *, random_seed: Seed = None) -> Sample:
    """Three correlated normal confounders and a binary one, and an effect of 1.

    x2 is missing with probability expit(-0.7 + 0.8 x1 + 0.3 t), and x3 with probability 0.2.
    """
    return _confounded(n, random_seed, lambda rng, x: x[:, 1])


def curved(n: int = 1500, *, random_seed: Seed = None) -> Sample:
    """As `gaussian`, with x2 a parabola in x1."""
    return _confounded(n, random_seed, lambda rng, x: rng.normal(0.6 * (x[:, 0] ** 2 - 1), 0.6))


def clusters(n: int = 1500, *, random_seed: Seed = None) -> Sample:
    """Three groups, in which x2 rises with x1, falls with it, or ignores it; gaps as `gaussian`."""
    require_count("n", n)
    rng = np.random.default_rng(random_seed)
    group = rng.choice(3, size=n, p=[0.3, 0.4, 0.3])
    deviation = rng.standard_normal(n)
    x1 = np.take([1, 0, -2], group) + deviation
    x2 = rng.normal(np.take([1, -1, 2], group) + np.take([0.9, -0.9, 0], group) * deviation, 0.4)
    x3 = rng.normal(np.take([1.5, 0, -3], group), 0.7)
    covariates = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3})
    return _with_unit_effect(rng, covariates, -2 + 0.4 * (x1 + x2 + x3), x1 + x2 + x3)


def hidden_income(
    n: int = 2000, *, gamma: float = 1.0, effect: float = 0.0, random_seed: Seed = None
) -> Sample:
    """A binary confounder, high income, that is missing not at random.

    Income is high for 30%, and is hidden by 70% of those and by 30% of the rest. It adds `gamma`
    to the log odds of treatment and 3 to the outcome. x is a complete confounder.
    """
    require_count("n", n)
    rng = np.random.default_rng(random_seed)
    x, income = rng.standard_normal(n), (rng.random(n) < 0.3).astype(float)
    t = (rng.random(n) < expit(-2 + 0.3 * x + gamma * income)).astype(np.int64)
    y = 0.5 * x + 3 * income + effect * t + rng.standard_normal(n)
    complete = pd.DataFrame({"x": x, "income": income, "t": t, "y": y})
    return Sample(_delete(rng, complete, {"income": 0.3 + 0.4 * income}), complete, effect)


DESIGNS: Mapping[str, Design] = MappingProxyType(
    {
        design.__name__: design
        for design in (
            *(gaussian, curved, clusters, cubic, two_lines, outliers, linear, mixed),
            *(treated_by_x1, treated_by_x2, hidden_income),
        )
    }
)


def _two_lines() -> np.ndarray:
    late = _POSITION > 800
    return 15 - 1173 * late + (0.3 + 1.7 * late) * _POSITION


def _along_curve(curve: np.ndarray, missing_treated: float, random_seed: Seed) -> Sample:
    if not 0 <= missing_treated < 1:
        raise DataError(f"missing_treated must be at least 0 and below 1; got {missing_treated!r}.")
    rng = np.random.default_rng(random_seed)
    x1, x2 = rng.normal(50 + 0.8 * _POSITION, 75), rng.normal(curve, 10)
    treated = _treat_some(rng, 1200, np.arange(800, 1200), 200)
    chance = np.where(treated, missing_treated, expit(-3 + 0.005 * x1))
    return _without_effect(rng, x1, x2, treated, chance)


def _treated_by_rank(column: int, random_seed: Seed) -> Sample:
    rng = np.random.default_rng(random_seed)
    x = _normal_rows(rng, 240, [10, 10], variance=5, correlation=0.5)
    treated = _treat_some(rng, 240, np.argsort(x[:, column])[160:], 20)
    return _without_effect(rng, x[:, 0], x[:, 1], treated, np.where(treated, 0.0, 0.35))


def _without_effect(
    rng: Generator, x1: np.ndarray, x2: np.ndarray, treated: np.ndarray, x2_missing: np.ndarray
) -> Sample:
    y = x1 + x2 + rng.standard_normal(len(x1))
    complete = pd.DataFrame({"x1": x1, "x2": x2, "t": treated.astype(np.int64), "y": y})
    return Sample(_delete(rng, complete, {"x2": x2_missing}), complete, 0.0)


def _confounded(
    n: int, random_seed: Seed, second: Callable[[Generator, np.ndarray], np.ndarray]
) -> Sample:
    require_count("n", n)
    rng = np.random.default_rng(random_seed)
    x = _normal_rows(rng, n, [0, 0, 0], variance=1, correlation=0.3)
    x1, x2, x3 = x[:, 0], second(rng, x), x[:, 2]
    v = (rng.random(n) < expit(0.5 * x1)).astype(np.int64)
    covariates = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "v": v})
    log_odds = -2 + 0.5 * x1 + 0.6 * x2 + 0.4 * x3 + 0.4 * v
    return _with_unit_effect(rng, covariates, log_odds, x1 + x2 + x3 + 0.5 * v)


def _with_unit_effect(
    rng: Generator, covariates: pd.DataFrame, log_odds: np.ndarray, baseline: np.ndarray
) -> Sample:
    t = (rng.random(len(log_odds)) < expit(log_odds)).astype(np.int64)
    complete = covariates.assign(t=t, y=rng.normal(baseline + t))
    chances = {"x2": expit(-0.7 + 0.8 * covariates["x1"].to_numpy() + 0.3 * t), "x3": 0.2}
    categorical = ("v",) if "v" in covariates else ()
    return Sample(_delete(rng, complete, chances), complete, 1.0, categorical=categorical)


def _normal_rows(
    rng: Generator, n: int, mean: list[float], *, variance: float, correlation: float
) -> np.ndarray:
    covariance = variance * (correlation + (1 - correlation) * np.eye(len(mean)))
    # The Cholesky factor is unique; the default SVD is not, so draws would vary by platform.
    return rng.multivariate_normal(mean, covariance, size=n, method="cholesky")


def _treat_some(rng: Generator, n: int, eligible: np.ndarray, count: int) -> np.ndarray:
    treated = np.zeros(n, dtype=bool)
    treated[rng.choice(eligible, count, replace=False)] = True
    return treated


def _delete(
    rng: Generator, complete: pd.DataFrame, chances: Mapping[str, np.ndarray | float]
) -> pd.DataFrame:
    n = len(complete)
    return complete.assign(
        **{name: complete[name].mask(rng.random(n) < chance) for name, chance in chances.items()}
    )
