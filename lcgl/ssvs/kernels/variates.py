"""Draws from a truncated normal and from weights, accurate far into the tails."""

import math

import numpy as np
from numpy.random import Generator

from lcgl.numerics.compiled import Floats
from lcgl.numerics.inner import in_place

_FAR_TAIL = 25.0  # erfc underflows soon after; here its asymptotic series is good to 1e-7


@in_place
def truncated_normal(rng: Generator, mean: float, sd: float, low: float, high: float) -> float:
    """A draw from N(mean, sd^2) on (low, high]."""
    a, b = (low - mean) / sd, (high - mean) / sd
    sign = 1.0
    if a + b < 0.0:
        a, b, sign = -b, -a, -1.0
    value = mean + sign * sd * _truncated_standard(rng, a, b)
    # Rounding must not carry the value into the next interval.
    return min(value, high) if value > low else np.nextafter(low, np.inf)


@in_place
def _truncated_standard(rng: Generator, low: float, high: float) -> float:
    """Rejection sampling for |low| <= high. Each test is written so that a NaN ends the loop."""
    nearest = max(low, 0.0)
    if (high - nearest) * (high + nearest) < 2.0:
        while True:
            x = low + (high - low) * rng.random()
            if not 2.0 * rng.standard_exponential() < (x - nearest) * (x + nearest):
                return x
    if low < 0.3:
        while True:
            x = rng.standard_normal()
            x = abs(x) if low >= 0.0 else x
            if not (x < low or x > high):
                return x
    rate = 0.5 * (low + math.sqrt(low * low + 4.0))
    while True:
        x = low + rng.standard_exponential() / rate
        if not (x > high or 2.0 * rng.standard_exponential() < (x - rate) ** 2):
            return x


@in_place
def log_normal_mass(low: float, high: float) -> float:
    """log(Phi(high) - Phi(low))."""
    if low + high < 0.0:
        low, high = -high, -low
    if low < _FAR_TAIL:
        beyond = math.erfc(high / math.sqrt(2.0)) if high < np.inf else 0.0
        return np.log(0.5 * (math.erfc(low / math.sqrt(2.0)) - beyond))
    near = _log_far_tail(low)
    return near + np.log1p(-np.exp(_log_far_tail(high) - near))


@in_place
def _log_far_tail(x: float) -> float:
    square = x * x
    series = np.log1p((3.0 / square - 1.0) / square)
    return -0.5 * square - np.log(x * math.sqrt(2.0 * math.pi)) + series


@in_place
def choose(rng: Generator, log_weights: Floats, count: int) -> int:
    """One of the first `count` indices, by weight. The weights are overwritten."""
    largest = -np.inf
    for k in range(count):
        largest = max(largest, log_weights[k])
    total = 0.0
    for k in range(count):
        total += np.exp(log_weights[k] - largest)
        log_weights[k] = total
    target = total * rng.random()
    for k in range(count - 1):
        if target < log_weights[k]:
            return k
    return count - 1
