"""Weights from the score, directly or through subclasses, and what estimating them changes."""

from collections.abc import Callable

import numpy as np

from lcgl.causal.adjustment import Adjustment, balancing_weights, rescaled, weight_slopes
from lcgl.causal.options import Subclassification, Weighting
from lcgl.causal.propensity import Score, retained
from lcgl.data.notes import counted
from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools, Floats, Ints

type Correction = Callable[[Floats], Floats]
"""From each unit's influence through its weight, to its influence on the others' weights."""

_LARGEST_WEIGHT = 1e10
_FEWEST_IN_ARM = 2


def weigh_units(options: Weighting, score: Score, treated: Bools, survey: Floats) -> Adjustment:
    kept = kept_units(options, score, treated)
    weights = np.where(kept, balancing_weights(score.probability, treated, options.estimand), 0.0)
    if boundless := np.count_nonzero(weights > _LARGEST_WEIGHT):
        raise DataError(
            f"A score of 0 or 1 gives {counted(boundless, 'unit')} an infinite weight. Drop such "
            "units with Weighting(trim=0.01), or use estimand='ATO', whose weights are bounded."
        )
    weights = np.minimum(weights, _caps(options, weights, treated, kept))
    return Adjustment(weights * survey)


def weighting_correction(
    options: Weighting, score: Score, treated: Bools, survey: Floats
) -> Correction | None:
    """Stack the score's likelihood equations with the effect's. None for a score taken as known."""
    if score.design is None:
        return None
    slopes = weight_slopes(score.probability, treated, options.estimand)
    if options.cap is not None:
        raw = balancing_weights(score.probability, treated, options.estimand)
        slopes[raw > _caps(options, raw, treated, kept_units(options, score, treated))] = 0.0
    return logistic_correction(score, treated, survey, slopes)


def logistic_correction(
    model: Score, response: Bools, survey: Floats, slopes: Floats
) -> Correction:
    """For weights whose logs have these `slopes` in the logit of a fitted logistic model."""
    design, probability = np.asarray(model.design), model.probability
    information = design.T @ (design * (survey * probability * (1 - probability))[:, None])
    inverse = np.linalg.pinv(information, rcond=1e-12, hermitian=True)

    def correction(influence: Floats) -> Floats:
        direction = inverse @ ((influence * slopes) @ design)
        return survey * (response - probability) * (design @ direction)

    return correction


def kept_units(options: Weighting, score: Score, treated: Bools) -> Bools:
    kept = retained(score.probability, treated, options.discard)
    if options.trim is None:
        return kept
    return kept & (score.probability >= options.trim) & (score.probability <= 1 - options.trim)


def _caps(options: Weighting, weights: Floats, treated: Bools, kept: Bools) -> Floats:
    caps = np.full(len(weights), np.inf)
    for arm in (treated, ~treated):
        if options.cap is not None and (arm & kept).any():
            caps[arm] = np.quantile(weights[arm & kept], options.cap)
    return caps


def subclassify(
    options: Subclassification, score: Score, treated: Bools, survey: Floats
) -> Adjustment:
    """Weight by each subclass's share of treated units, as if that were the score."""
    units = np.flatnonzero(retained(score.probability, treated, options.discard))
    line, arms = score.probability[units], treated[units]
    weights = np.zeros(len(treated))
    if arms.all() or not arms.any():
        return Adjustment(weights)
    target = {"ATT": line[arms], "ATC": line[~arms], "ATE": line}[options.estimand]
    count = min(options.subclasses, len(target))
    cuts = np.quantile(target, np.arange(1, count) / count)
    sets = _joined(np.searchsorted(cuts, line, side="right"), arms)
    share = _treated_shares(sets, arms, survey[units])
    weights[units] = balancing_weights(share, arms, options.estimand) * survey[units]
    return Adjustment(rescaled(weights, treated), units, sets, np.ones(len(units)))


def subclass_correction(
    adjustment: Adjustment, estimand: str, treated: Bools, survey: Floats
) -> Correction:
    """`weighting_correction` for a score with one parameter a subclass: post-stratification."""
    units, sets = adjustment.units, adjustment.sets
    arms, sizes = treated[units], survey[units]
    share = _treated_shares(sets, arms, sizes)

    def correction(influence: Floats) -> Floats:
        pull = np.bincount(sets, influence[units] * weight_slopes(share, arms, estimand))
        direction = pull / np.bincount(sets, sizes * share * (1 - share))
        extra = np.zeros(len(influence))
        extra[units] = sizes * (arms - share) * direction[sets]
        return extra

    return correction


def _treated_shares(sets: Ints, treated: Bools, survey: Floats) -> Floats:
    return (np.bincount(sets, survey * treated) / np.bincount(sets, survey))[sets]


def _joined(subclasses: Ints, treated: Bools) -> Ints:
    """Going up the score, close a subclass once it has enough of both arms."""
    counts = np.zeros((subclasses.max() + 1, 2), dtype=int)
    np.add.at(counts, (subclasses, treated.astype(int)), 1)
    labels, label, held = np.zeros(len(counts), dtype=np.int64), 0, np.zeros(2, dtype=int)
    for k, count in enumerate(counts):
        labels[k], held = label, held + count
        if held.min() >= _FEWEST_IN_ARM:
            label, held = label + 1, np.zeros(2, dtype=int)
    return np.minimum(labels, max(label - 1, 0))[subclasses]
