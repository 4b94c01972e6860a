"""What the beliefs imply for the pairs that lack the covariate, against what those pairs show.

Their differences should have a mean that is lambda E(u) above the complete pairs', and a variance
that is lambda^2 var(u) above.
"""

import numpy as np

from lcgl.display.views import number
from lcgl.numerics.compiled import Floats
from lcgl.sensitivity.kernels.sweep import Prior, hidden_chances, hidden_values
from lcgl.sensitivity.specification import Stack

_STANDARD_ERRORS = 3.0
_FEWEST_PAIRS = 20
_RELATIVE_DOUBT = 0.1  # about what is implied, since the covariate's distribution is an estimate


def contradictions(stack: Stack, prior: Prior, gammas: Floats, lambdas: Floats) -> list[str]:
    """`gammas` and `lambdas` are posterior draws, taken together."""
    values = hidden_values(prior)
    chances = np.array([hidden_chances(gamma, prior) for gamma in gammas])
    means = chances @ values
    implied = np.array([lambdas * means, lambdas**2 * (chances @ values**2 - means**2)])
    doubts = implied.var(axis=1) + (_RELATIVE_DOUBT * implied.mean(axis=1)) ** 2
    incomplete, complete = _moments(stack, stack.missing), _moments(stack, ~stack.missing)
    if incomplete is None:
        return []
    if complete is None:  # then all that is known is that the noise adds to the variance
        variance, error = incomplete[0][1], np.sqrt(incomplete[1][1] + doubts[1])
        if implied[1].mean() - variance < _STANDARD_ERRORS * error:
            return []
        facts = [
            f"a variance of at least {number(implied[1].mean())}, and it is {number(variance)}"
        ]
    else:
        seen = incomplete[0] - complete[0]
        errors = np.sqrt(incomplete[1] + complete[1] + doubts)
        rows = zip(("mean", "variance"), implied.mean(axis=1), seen, errors, strict=True)
        facts = [
            f"a {name} that exceeds the complete pairs' by {number(expected)}, and it does by "
            f"{number(found)} (SE {error:.2g})"
            for name, expected, found, error in rows
            if abs(expected - found) > _STANDARD_ERRORS * error
        ]
    if not facts:
        return []
    return [
        f"The data contradict your beliefs, which give the incomplete pairs' differences "
        f"{'; also '.join(facts)}. Change gamma, lambda_ or distribution. If those pairs may "
        "simply have another effect or noise, rely on the bounds, which assume neither."
    ]


def _moments(stack: Stack, chosen: np.ndarray) -> tuple[Floats, Floats] | None:
    """The mean and variance of these pairs' differences, and the sampling variance of each."""
    differences = stack.differences[chosen]
    pairs = len(differences) / stack.imputations  # the imputations share their units
    if pairs < _FEWEST_PAIRS:
        return None
    terms = np.array([differences, (differences - differences.mean()) ** 2])
    return terms.mean(axis=1), terms.var(axis=1) / (pairs - 1)
