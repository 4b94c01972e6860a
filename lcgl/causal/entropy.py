"""Entropy balancing (Hainmueller 2012): the weights nearest to equal that balance the means."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, softmax

from lcgl.causal.adjustment import Adjustment, target_of
from lcgl.causal.weighting import Correction
from lcgl.data.notes import listed
from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools, Floats

_BALANCED = 1e-9  # in standard deviations
_MOST_STEPS = 200


def balance_means(
    design: Floats, names: Sequence[str], treated: Bools, survey: Floats, estimand: str
) -> Adjustment:
    """`design` is standardised, after its intercept. Units with no `survey` weight are left out."""
    target = survey * target_of(treated, estimand)
    centred = design[:, 1:] - np.average(design[:, 1:], axis=0, weights=target)
    weights = np.zeros(len(treated))
    for name, arm in (("controls", ~treated), ("treated", treated)):
        rows = arm & (survey > 0)
        shares = _tilt(centred[rows], survey[rows])
        if (apart := np.abs(shares @ centred[rows])).max(initial=0) > 1e3 * _BALANCED:
            worst = [names[1 + j] for j in np.argsort(-apart) if apart[j] > apart.max() / 3]
            raise DataError(
                f"No weights give the {name} the target population's means of {listed(worst, 3)}. "
                "Group rare levels, balance fewer terms with score=, or trim with discard='both'."
            )
        weights[rows] = shares * target.sum()
    return Adjustment(weights)


def _tilt(centred: Floats, base: Floats) -> Floats:
    """Newton's method on the dual, log sum(base exp(x'b)), whose gradient is the imbalance."""
    logits = np.log(base)
    for _ in range(_MOST_STEPS):
        shares = softmax(logits)
        gradient = shares @ centred
        if np.abs(gradient).max(initial=0) < _BALANCED:
            break
        hessian = centred.T @ (centred * shares[:, None]) - np.outer(gradient, gradient)
        step = np.linalg.lstsq(hessian, gradient, rcond=1e-13)[0]
        move, now = centred @ step, logsumexp(logits)
        length = min(1.0, 10 / max(np.ptp(move), 1e-300))
        while logsumexp(logits - length * move) > now + 1e-13 and length > 1e-12:
            length /= 2
        logits = logits - length * move
    return softmax(logits)


def entropy_correction(
    design: Floats, adjustment: Adjustment, treated: Bools, survey: Floats, estimand: str
) -> Correction:
    """Stack the balancing equations with the effect's: what the terms explain is the target's."""
    weights = adjustment.weights
    target = survey * target_of(treated, estimand) * (weights > 0)

    def correction(influence: Floats) -> Floats:
        extra = np.zeros(len(influence))
        for arm in (treated, ~treated):
            own = weights * arm
            gram = design.T @ (design * own[:, None])
            explained = design @ np.linalg.lstsq(gram, (influence * arm) @ design, rcond=1e-12)[0]
            extra += (target - own) * explained
        return extra

    return correction
