import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table():
    """A small, ordinary study: treatment t, outcome y, and covariates of each kind with gaps."""
    rng = np.random.default_rng(1)
    n = 200
    frame = pd.DataFrame(
        {
            "age": rng.integers(20, 70, n),
            "income": rng.lognormal(7, 1, n),
            "smoker": rng.integers(0, 2, n).astype(float),
            "town": rng.choice(["Bern", "Chur", "Sion"], n),
            "t": (rng.random(n) < 0.35).astype(int),
        }
    )
    frame["y"] = 0.05 * frame.age + frame.t + rng.normal(size=n)
    for name in ("income", "smoker", "town"):
        frame[name] = frame[name].mask(rng.random(n) < 0.15)
    return frame
