"""Survey weights in a matched sample."""

import numpy as np

from lcgl.causal.greedy import Rules
from lcgl.causal.propensity import standardised
from lcgl.numerics.compiled import Bools, Floats, Ints

_FEWEST_NEIGHBOURS = 5


def relative_weights(survey: Floats, treated: Bools, rules: Rules) -> Floats:
    """Each unit's survey weight, over the mean weight of its like in its own arm.

    A partner stands for the population of its arm at one value of what was matched on. Matching
    undoes the sampling as far as it depended on that value; this ratio undoes the rest.
    """
    relative = np.ones(len(survey))
    for arm in (treated, ~treated):
        if not np.ptp(survey[arm]):
            continue
        design = np.column_stack([np.ones(arm.sum()), rules.limited[arm], rules.points[arm]])
        design = standardised(design)
        rest = survey[arm] / np.exp(design @ np.linalg.lstsq(design, np.log(survey[arm]))[0])
        relative[arm] = rest / _running_mean(rest, rules.score[arm], rules.strata[arm])
    return relative


def _running_mean(values: Floats, score: Floats, strata: Ints) -> Floats:
    """The mean over about the root of the stratum's size to either side, ties taken whole."""
    order = np.lexsort((score, strata))
    score, strata = score[order], strata[order]
    ties = np.cumsum(np.append(True, (np.diff(score) != 0) | (np.diff(strata) != 0)))
    first, end = (np.searchsorted(strata, strata, side=side) for side in ("left", "right"))
    reach = np.maximum(np.sqrt(end - first).astype(int), _FEWEST_NEIGHBOURS)
    # A long tie is its own neighbourhood, and a short one has the same for all its members.
    low, high = (np.searchsorted(ties, ties, side=side) for side in ("left", "right"))
    spare = np.maximum(reach - (high - low) // 2, 0)
    low, high = np.maximum(low - spare, first), np.minimum(high + spare, end)
    # Levelling each tie keeps row order out of a window that ends within one.
    levelled = (np.bincount(ties, values[order])[1:] / np.bincount(ties)[1:])[ties - 1]
    totals = np.append(0.0, np.cumsum(levelled))
    means = np.empty(len(values))
    means[order] = (totals[high] - totals[low]) / (high - low)
    return means
