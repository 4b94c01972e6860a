"""`lcgl.mnar_bounds`: the bounds for pair differences of your own."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgl.causal.supplied_scores import aligned, numbers_for
from lcgl.errors import DataError
from lcgl.numerics.compiled import Bools, Floats
from lcgl.sensitivity.signed_rank import Hypothesis, estimate_bounds, ranks_under

type Gammas = Sequence[float] | float | None

ESTIMATE_COLUMNS = ["estimate_lower", "estimate_upper", "ci_low", "ci_high"]
_LARGEST_GAMMA = 500.0
_STEPS, _STEP_SIZES = 6, (0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0)


class Pairs(NamedTuple):
    """Treated minus control outcomes, and whether each pair lacks the covariate."""

    differences: Floats
    missing: Bools


def mnar_bounds(
    differences: Any,
    missing: Any,
    gamma: Gammas = None,
    alternative: str = "greater",
    method: str = "normal",
    *,
    null: float = 0.0,
    alpha: float = 0.05,
    estimates: bool = False,
) -> pd.DataFrame:
    """Bound the signed-rank test's p-value when a covariate is missing not at random.

    These are the bounds of Lu and Ashmead (2018). With ``missing=True`` they are Rosenbaum's, for
    an unmeasured confounder. Differences of a 0/1 outcome give McNemar's test.

    Parameters
    ----------
    differences
        Each matched pair's treated outcome less its control's. Zeros are discarded by the test.
    missing
        For each pair, whether it lacks the covariate; or True for all.
    gamma
        Log odds ratios of treatment, between the covariate's highest and lowest value. By default
        a grid that goes past the loss of significance.
    alternative : {"greater", "less", "two-sided"}
    method : {"normal", "exact"}
        The normal approximation has no continuity correction. Both allow for ties.
    null
        The additive effect to test.
    alpha
        The level for the critical gamma, and one minus that of the interval.
    estimates
        Add the bounds on the Hodges-Lehmann estimate, ``estimate_lower`` and ``estimate_upper``,
        and the interval, ``ci_low`` and ``ci_high``. These use the normal approximation.

    Returns
    -------
    pandas.DataFrame
        ``gamma``, ``p_lower`` and ``p_upper``. ``attrs["critical_gamma"]`` is where significance
        is lost: 0 if there is none to lose, and infinite if no gamma removes it.

    Examples
    --------
    >>> lcgl.mnar_bounds(differences, missing, gamma=[0, 0.1, 0.5], method="exact")
    """
    hypothesis = Hypothesis(alternative, method, null, alpha)
    pairs = _checked_pairs(differences, missing)
    critical = ranks_under(hypothesis, *pairs).critical_gamma(hypothesis)
    table = bounds_table(pairs, gamma_grid(gamma, critical), hypothesis, estimates=estimates)
    table.attrs = {"critical_gamma": critical, "alpha": alpha}
    return table


def bounds_table(
    pairs: Pairs, gammas: Floats, hypothesis: Hypothesis, *, estimates: bool
) -> pd.DataFrame:
    ranks = ranks_under(hypothesis, *pairs)
    table = pd.DataFrame({"gamma": gammas})
    table["p_lower"] = [ranks.p_value(-gamma, hypothesis) for gamma in gammas]
    table["p_upper"] = [ranks.p_value(gamma, hypothesis) for gamma in gammas]
    if estimates:
        table[ESTIMATE_COLUMNS] = [estimate_bounds(*pairs, gamma, hypothesis) for gamma in gammas]
    return table


def gamma_grid(gamma: Gammas, critical: float) -> Floats:
    if gamma is None:
        reach = 3.0 if math.isinf(critical) else max(1.15 * critical, 0.3)
        step = next(size for size in _STEP_SIZES if size * _STEPS >= reach)
        return np.round(step * np.arange(_STEPS + 1), 2)
    grid = pd.to_numeric(np.ravel(gamma), errors="coerce").astype(float)
    if not len(grid) or not ((grid >= 0) & (grid <= _LARGEST_GAMMA)).all():
        raise DataError(
            f"gamma must hold numbers from 0 to {_LARGEST_GAMMA:g}, none negative; got {gamma!r}. "
            "It is the size of a log odds ratio, and the bounds cover both its signs."
        )
    return grid


def _checked_pairs(differences: Any, missing: Any) -> Pairs:
    if np.ndim(differences) != 1 or not len(differences):
        raise DataError("differences must be a vector with a number for each matched pair.")
    cells = pd.Series(differences)
    if isinstance(missing, bool | np.bool_):
        missing = np.full(len(cells), missing)
    elif not isinstance(differences, pd.Series):
        missing = np.asarray(missing)
    marks = numbers_for(aligned(missing, cells.index, "missing"), "missing")
    if not np.isin(marks, (0, 1)).all():
        raise DataError("missing must be True or False for each pair: True where it has the gap.")
    return Pairs(numbers_for(cells, "A difference"), marks == 1)
