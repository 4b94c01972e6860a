"""The user's beliefs about gamma and lambda, and the vague priors of the rest."""

import numpy as np

from lcgl.errors import DataError, require_number
from lcgl.numerics.compiled import Floats
from lcgl.sensitivity.hidden import Hidden
from lcgl.sensitivity.kernels.sweep import Prior

type Belief = float | tuple[float, float] | None
"""A fixed value, or the mean and standard deviation of a normal prior."""

_LARGEST_GAMMA = 20.0


def require_beliefs(gamma: Belief, lambda_: Belief, unequal: float | None) -> None:
    if unequal is not None:
        require_number("unequal", unequal, 0, 1)
    normal_belief("lambda_", lambda_, 1.0)
    mean, sd = normal_belief("gamma", gamma, 1.0)
    if abs(mean) + sd > _LARGEST_GAMMA:
        raise DataError(f"gamma is a log odds ratio, and {gamma!r} is beyond any. Take its log.")


def prior_for(
    gamma: Belief,
    lambda_: Belief,
    unequal: float | None,
    hidden: Hidden,
    outcomes: Floats,
    differences: Floats,
) -> Prior:
    size = float(np.sqrt(np.mean(differences**2)))
    return Prior(
        *normal_belief("gamma", gamma, 1.0),
        *normal_belief("lambda_", lambda_, float(np.nanstd(outcomes))),
        unequal=float(unequal or 0),
        tau_sd=10 * size,
        noise_shape=1.0,
        noise_rate=0.01 * (float(differences.var()) or size**2),
        **hidden._asdict(),
    )


def normal_belief(name: str, belief: Belief, default_sd: float) -> tuple[float, float]:
    if belief is None:
        return 0.0, default_sd
    parts = list(belief) if isinstance(belief, list | tuple) else [belief, 0.0]
    for part in parts:
        require_number(name, part)
    if len(parts) != 2 or parts[1] < 0:
        raise DataError(f"{name} is a number, or a normal prior's (mean, sd); got {belief!r}.")
    return float(parts[0]), float(parts[1])
