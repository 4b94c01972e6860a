import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from lcgl.checks.missingness import MissingnessModel
from lcgl.checks.predictive import Replication, check_predictive
from lcgl.checks.statistics import Statistics
from lcgl.data.columns import Column

COLUMNS = (
    Column("a", "continuous"),
    Column("b", "continuous"),
    Column("sex", "binary", ("f", "m")),
    Column("site", "nominal", ("p", "q", "r")),
)


def whole_table(rng, n, correlation=0.7, odds=0.0):
    a = rng.normal(size=n)
    b = 1e6 + correlation * a + np.sqrt(1 - correlation**2) * rng.normal(size=n)
    site = rng.choice(3, n, p=[0.6, 0.39, 0.01])
    sex = rng.random(n) < expit(odds * (2 * (site == 1) - 0.8))
    return np.column_stack([a, b, sex, site])


def with_gaps(table, rng):
    """b goes missing where a is high, and sex goes missing where b is, or is seen to be low."""
    table = table.copy()
    table[rng.random(len(table)) < expit(2 * table[:, 0] - 1.5), 1] = np.nan
    chance = np.where(np.isnan(table[:, 1]), 0.9, expit(-1 - (table[:, 1] - 1e6)))
    table[rng.random(len(table)) < chance, 2] = np.nan
    return table


@given(st.integers(0, 1000))
def test_statistics_agree_with_pandas(seed):
    rng = np.random.default_rng(seed)
    values = with_gaps(whole_table(rng, 300), rng)
    frame = pd.DataFrame(values, columns=[column.name for column in COLUMNS])
    statistics = Statistics(COLUMNS, values)
    found = dict(zip(statistics.described["statistic"], statistics.of(values), strict=True))
    expected = {
        "mean of b": frame["b"].mean(),
        "sd of b": frame["b"].std(),
        "share of sex = m": frame["sex"].mean(),
        "share of site = q": (frame["site"] == 1).mean(),
        "count of sex = f and site = q": pd.crosstab(frame["sex"], frame["site"]).loc[0, 1],
        "correlation of a and b": frame["a"].corr(frame["b"]),
        "correlation of b and sex = m": frame["b"].corr(frame["sex"]),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert [v for k, v in found.items() if k.startswith("share of a <=")] == [0.1, 0.5, 0.9]


def test_replicated_gaps_follow_the_real_mechanism():
    rng, n = np.random.default_rng(0), 20_000
    real = with_gaps(whole_table(rng, n), rng)
    replicate = MissingnessModel(COLUMNS, real).ampute(whole_table(rng, n), rng)
    assert np.nanmean(real[:, 1]) - 1e6 < -0.2  # far from the complete mean, which is 0
    for summary in (
        lambda table: np.nanmean(table[:, 1]),
        lambda table: np.nanmean(table[~np.isnan(table[:, 2]), 1]),
        lambda table: np.isnan(table[:, 1:3]).all(axis=1).mean(),
    ):
        assert summary(replicate) == pytest.approx(summary(real), abs=4 * np.sqrt(2 / (0.4 * n)))


def check_against_the_known_model(seed, n=400, **truth):
    rng = np.random.default_rng(seed)
    values = with_gaps(whole_table(rng, n, **truth), rng)

    def replicate(count, rng):
        return (whole_table(rng, n) for _ in range(count))

    return check_predictive(Replication(COLUMNS, values, np.full(n, "all"), replicate, ""), 39, rng)


def test_the_true_model_is_rarely_flagged():
    # At a true rate of 0.05, more than 8 alarms in 60 has a chance of 0.003.
    assert sum(not check_against_the_known_model(seed).ok for seed in range(60)) <= 8


def test_copying_the_real_gaps_would_flag_the_true_model(monkeypatch):
    class CopiedGaps:
        def __init__(self, columns, values):
            self.ampute = lambda table, rng: np.where(np.isnan(values), np.nan, table)

    monkeypatch.setattr("lcgl.checks.predictive.MissingnessModel", CopiedGaps)
    assert not check_against_the_known_model(0, n=2000).ok


@pytest.mark.parametrize(
    ("truth", "kind"), [({"correlation": 0.4}, "correlation"), ({"odds": 1.0}, "count")]
)
def test_a_wrong_association_is_named(truth, kind):
    check = check_against_the_known_model(0, n=2000, **truth)
    assert not check.ok
    assert check.table["kind"][0] == kind
    assert abs(check.table["p_value"][0] - 0.5) == 0.5
