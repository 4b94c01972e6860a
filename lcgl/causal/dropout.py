"""The chance that a unit's outcome is observed, by whose inverse those that are get weighted."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from lcgl.causal.propensity import Score, logistic_score
from lcgl.causal.weighting import Correction, logistic_correction
from lcgl.numerics.compiled import Bools, Floats

_LOST_FOR_EACH_COEFFICIENT = 2


class FollowUp(NamedTuple):
    """`weights` are 0 for a unit without an outcome."""

    weights: Floats
    correction: Correction


def choose_terms(candidates: dict[str, Floats], followed: Bools, survey: Floats) -> str:
    """Name one of the designs, which run from the simplest to the richest.

    It is the richest that the numbers lost and followed can support. The last, which has the most
    to estimate, must also have a better BIC than the one before.
    """
    *plain, rich = candidates
    rarer = min(followed.sum(), (~followed).sum())

    def is_supported(name: str) -> bool:
        return bool(rarer > _LOST_FOR_EACH_COEFFICIENT * candidates[name].shape[1])

    def bic(name: str) -> float:
        logits = logistic_score(candidates[name], followed, survey).logit
        deviance = -2 * survey @ log_expit(np.where(followed, logits, -logits))
        return deviance / np.mean(survey**2) + np.log(rarer) * candidates[name].shape[1]

    chosen = next((name for name in reversed(plain) if is_supported(name)), plain[0])
    return rich if is_supported(rich) and bic(rich) < bic(chosen) else chosen


def follow_up(design: Floats, followed: Bools, survey: Floats) -> FollowUp:
    model: Score = logistic_score(design, followed, survey)
    weights = np.divide(1, model.probability, out=np.zeros(len(followed)), where=followed)
    return FollowUp(weights, logistic_correction(model, followed, survey, model.probability - 1))
