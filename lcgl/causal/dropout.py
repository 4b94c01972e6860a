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


def choose_terms(
    shared: dict[str, Floats], by_arm: dict[str, Floats], followed: Bools, survey: Floats
) -> str:
    """Name one of the designs. Those with slopes `shared` by the arms run from simple to rich.

    It is the richest of them that the numbers lost and followed can support, unless a wider one
    with slopes `by_arm` has a better AIC. Dropout that differs by arm biases an effect most, and
    a needless term costs little, so the criterion is a lenient one.
    """
    designs, rarer = shared | by_arm, min(followed.sum(), (~followed).sum())

    def is_supported(name: str) -> bool:
        return bool(rarer > _LOST_FOR_EACH_COEFFICIENT * designs[name].shape[1])

    def aic(name: str) -> float:
        logits = logistic_score(designs[name], followed, survey).logit
        deviance = -2 * survey @ log_expit(np.where(followed, logits, -logits))
        return deviance / np.mean(survey**2) + 2 * designs[name].shape[1]

    chosen = next(filter(is_supported, reversed(shared)), next(iter(shared)))
    wider = (name for name in by_arm if by_arm[name].shape[1] > shared[chosen].shape[1])
    return min([chosen, *filter(is_supported, wider)], key=aic)


def follow_up(design: Floats, followed: Bools, survey: Floats) -> FollowUp:
    model: Score = logistic_score(design, followed, survey)
    weights = np.divide(1, model.probability, out=np.zeros(len(followed)), where=followed)
    return FollowUp(weights, logistic_correction(model, followed, survey, model.probability - 1))
