"""`lcgl.mnar_bounds`: the bounds for pair differences of your own."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgl.causal.supplied_scores import aligned, numbers_for
from lcgl.errors import DataError, require_choice, warn
from lcgl.numerics.compiled import Bools, Floats
from lcgl.sensitivity.inference import BoundedTest, Comparison
from lcgl.sensitivity.signed_rank import Hypothesis

type Gammas = Sequence[float] | float | None

ESTIMATE_COLUMNS = ["estimate_lower", "estimate_upper", "ci_low", "ci_high"]
ESTIMATE_NAMES = {"ranks": "Hodges-Lehmann estimate", "mean": "mean difference"}
TOO_TIED = "The differences are too heavily tied for a Hodges-Lehmann estimate"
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
    statistic: str = "ranks",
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
        and the interval, ``ci_low`` and ``ci_high``. These use the normal approximation. Where
        ties are too heavy for that estimate, as with small counts, they are for the mean
        difference, with a warning.
    statistic : {"ranks", "mean"}
        The signed-rank test, or the permutation test of the mean difference.

    Returns
    -------
    pandas.DataFrame
        ``gamma``, ``p_lower`` and ``p_upper``. ``attrs["critical_gamma"]`` is where significance
        is lost: 0 if there is none to lose, and infinite if no gamma removes it.
        ``attrs["estimate"]`` names what the estimates are of.

    Examples
    --------
    >>> lcgl.mnar_bounds(differences, missing, gamma=[0, 0.1, 0.5], method="exact")
    """
    require_choice("statistic", statistic, ("ranks", "mean"))
    hypothesis = Hypothesis(alternative, method, null, alpha, statistic)
    test = BoundedTest([Comparison(*_checked_pairs(differences, missing))], hypothesis)
    critical, inverted = test.critical_gamma(), to_invert(test) if estimates else None
    table = bounds_table(test, gamma_grid(gamma, critical), inverted)
    table.attrs = {"critical_gamma": critical, "alpha": alpha}
    if inverted is not None:
        table.attrs["estimate"] = ESTIMATE_NAMES[inverted.hypothesis.statistic]
        if inverted is not test:
            warn(
                f"{TOO_TIED}, so the estimates and the interval are for the mean difference. For "
                "p-values that go with them, pass statistic='mean'."
            )
    return table


def to_invert(test: BoundedTest) -> BoundedTest:
    """The test that gives the estimates: this one, unless it has ranks that are too tied."""
    return test.using("mean") if test.hypothesis.statistic == "ranks" and test.is_coarse() else test


def bounds_table(test: BoundedTest, gammas: Floats, inverted: BoundedTest | None) -> pd.DataFrame:
    table = pd.DataFrame({"gamma": gammas})
    table["p_lower"] = [test.p_value(-gamma) for gamma in gammas]
    table["p_upper"] = [test.p_value(gamma) for gamma in gammas]
    if inverted is not None:
        table[ESTIMATE_COLUMNS] = [inverted.estimates(gamma) for gamma in gammas]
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
