"""Whether groups have the same effect, over imputations."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from lcgl.causal.pooling import rubin
from lcgl.numerics.compiled import Floats


class Difference(NamedTuple):
    """An F test."""

    statistic: float
    df_groups: int
    df_error: float
    p_value: float


def difference_test(
    estimates: Floats, covariance: Floats, degrees: Floats, most_degrees: float = np.inf
) -> Difference:
    """Take tables x groups of estimates, their mean covariance within a table, and each group's df.

    In one table this is Welch's analysis of variance. Over several, two groups' difference is
    pooled by Rubin's rules, and more by the Wald test of Li, Raghunathan and Rubin (1991), whose
    degrees of freedom are combined with Welch's as Barnard and Rubin's are.
    """
    m, k = len(estimates), estimates.shape[1] - 1
    precisions = 1 / np.diag(covariance)
    doubt = float(np.sum((1 - precisions / precisions.sum()) ** 2 / degrees)) / (k * (k + 2))
    doubt = max(doubt, 1 / (3 * most_degrees))
    complete = 1 / (3 * doubt) if doubt else np.inf
    contrasts = np.diff(np.eye(k + 1), axis=0)
    differences, within = estimates @ contrasts.T, contrasts @ covariance @ contrasts.T
    if k == 1:
        pooled = rubin(differences[:, 0], within[0], complete)
        return Difference((pooled.estimate / pooled.se) ** 2, 1, pooled.degrees, pooled.p_value)
    inverse, mean = np.linalg.pinv(within, hermitian=True), differences.mean(axis=0)
    increase, error = 0.0, complete
    if np.ptp(differences, axis=0).any():
        increase = (1 + 1 / m) * float(np.trace(np.cov(differences.T) @ inverse)) / k
        t = k * (m - 1)
        imputed = t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
        if t > 4:
            imputed = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
        observed = complete * (1 - 2 / (complete + 3)) / (1 + increase)
        error = 1 / (1 / imputed + 1 / observed)
    statistic = float(mean @ inverse @ mean) / (k * (1 + increase) * (1 + 2 * (k - 1) * doubt))
    return Difference(statistic, k, error, float(fdtrc(k, min(error, 1e12), statistic)))
