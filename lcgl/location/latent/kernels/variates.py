"""Truncated normal and inverse gamma variates."""

import numpy as np
from numpy.random import Generator

from lcgl.numerics.inner import in_place


@in_place
def truncated_normal(rng: Generator, low: float, high: float) -> float:
    """A standard normal given low < x < high, by the best of three envelopes (Robert 1995)."""
    sign = 1.0
    if high < -low:
        sign, low, high = -1.0, -high, -low
    if low < 0.3 and high - low > 1.8:
        while True:
            x = rng.standard_normal()
            x = abs(x) if low >= 0.0 else x
            if low < x < high:
                return sign * x
    nearest = max(low, 0.0)
    rate = 0.5 * (nearest + np.sqrt(nearest * nearest + 4.0))
    if not np.isfinite(rate + low):  # no envelope would ever accept
        return np.nan
    if low < 0.0 or (high - low) * rate < 1.5:
        while True:
            x = low + (high - low) * rng.random()
            if 2.0 * rng.standard_exponential() >= (x - nearest) * (x + nearest):
                return sign * x
    while True:
        x = low + rng.standard_exponential() / rate
        if x <= high and 2.0 * rng.standard_exponential() >= (x - rate) ** 2:
            return sign * x


@in_place
def inverse_gamma(rng: Generator, shape: float, rate: float) -> float:
    return rate / rng.standard_gamma(shape)
