"""The exact distribution of a sum of whole scores, each present with its own chance."""

import math

import numpy as np
from scipy import fft
from scipy.optimize import brentq
from scipy.special import expit, log_expit

from lcgl.numerics.compiled import Floats, Ints, kernel

_CHEAP = 2e7  # multiplications
_COST_OF_A_SINE = 100
_NEGLIGIBLE = 42.0  # exp(-42) is below the rounding of a double
_TERMS_AT_ONCE = 1_000_000


def at_most(scores: Ints, logits: Floats, limit: int) -> float:
    """P(sum <= limit), where each score is present with probability expit(logit)."""
    divisor = np.gcd.reduce(scores)
    scores, limit = scores // divisor, limit // divisor
    total = int(scores.sum())
    if not 0 <= limit < total:
        return float(limit >= 0)
    if limit > scores @ expit(logits):  # only the smaller tail is worth its digits
        return 1.0 - _lower_tail(scores, -logits, total - limit - 1)
    return _lower_tail(scores, logits, limit)


def _lower_tail(scores: Ints, logits: Floats, limit: int) -> float:
    cost = len(scores) * float(limit)
    if cost > _CHEAP and (tail := by_transform(scores, logits, limit, cost)) is not None:
        return tail
    order = np.argsort(scores)
    return one_by_one(scores[order], expit(logits[order]), expit(-logits[order]), int(limit))


@kernel
def one_by_one(scores: Ints, present: Floats, absent: Floats, limit: int) -> float:
    """Convolve the scores in turn, keeping the sums up to `limit`."""
    old, new, reach = np.zeros(limit + 1), np.zeros(limit + 1), 0
    old[0] = 1.0
    for i, score in enumerate(scores):
        reach = min(reach + score, limit)
        for x in range(min(score, reach + 1)):
            new[x] = absent[i] * old[x]
        for x in range(reach + 1 - score):
            new[x + score] = absent[i] * old[x + score] + present[i] * old[x]
        old, new = new, old
    return old.sum()


def by_transform(scores: Ints, logits: Floats, limit: int, budget: float) -> float | None:
    """Convolve by multiplying Fourier transforms; None if that would cost more than `budget`.

    The chances are first tilted by exp(tilt * score), which puts `limit` at the mean, so a far
    tail keeps its digits. What is left out, in sums or in frequencies, is below rounding.
    """
    steepest = -(np.abs(logits).max() + math.log(scores.sum()) + 1)
    tilt = -1e-15
    if scores @ expit(logits + tilt * scores) > limit:
        tilt = brentq(lambda x: scores @ expit(logits + x * scores) - limit, steepest, tilt)
    tilted = logits + tilt * scores
    chances, variances = expit(tilted), expit(tilted) * expit(-tilted)
    # Bernstein's inequality puts all but exp(-42) of the tilted sum within this reach.
    sd = math.sqrt(variances @ scores.astype(float) ** 2)
    reach = math.ceil(math.sqrt(2 * _NEGLIGIBLE) * sd + 2 * _NEGLIGIBLE / 3 * scores.max())
    size = fft.next_fast_len(2 * reach + 1, real=True)
    # The transform is at most exp(-decay) in size.
    decay = variances.sum() - fft.rfft(np.bincount(scores, variances), size).real
    frequencies = np.flatnonzero(decay < _NEGLIGIBLE)
    _, distinct, ties = np.unique([scores, logits], axis=1, return_index=True, return_counts=True)
    if len(frequencies) * len(distinct) * _COST_OF_A_SINE > budget:
        return None

    def turns(places: Ints) -> np.ndarray:
        return 2j * np.pi * (places % size) / size

    tail = 0.0
    for k in np.array_split(frequencies, 1 + len(frequencies) * len(distinct) // _TERMS_AT_ONCE):
        factors = 1 + chances[distinct] * np.expm1(turns(np.outer(k, scores[distinct])))
        transform = np.prod(factors**ties, axis=1)
        # Undoing the tilt weighs the sum j below the limit by exp(tilt j): a geometric series.
        series = np.expm1(tilt * reach + turns(k * reach)) / np.expm1(tilt + turns(k))
        mirrored = np.where((k == 0) | (2 * k == size), 1, 2)
        tail += float(mirrored @ (transform * np.exp(turns(-k * limit)) * series).real) / size
    return tail * math.exp(np.sum(log_expit(-logits) - log_expit(-tilted)) - tilt * limit)
