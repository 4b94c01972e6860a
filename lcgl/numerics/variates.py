"""Random variates that the samplers share."""

import numpy as np
from numpy.random import Generator

from lcgl.numerics.compiled import Floats, kernel


@kernel
def log_gamma_variate(rng: Generator, shape: float) -> float:
    """Log of a Gamma(shape, 1) draw, finite even where the draw itself would underflow."""
    if shape >= 1.0:
        return np.log(rng.standard_gamma(shape))
    return np.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential() / shape


@kernel
def log_sum_exp(values: Floats) -> float:
    """log(sum(exp(values))), without overflow."""
    largest = -np.inf
    for value in values:
        largest = max(largest, value)
    total = 0.0
    for value in values:
        total += np.exp(value - largest)
    return largest + np.log(total)


@kernel
def log_dirichlet(rng: Generator, shapes: Floats, out: Floats) -> None:
    """Write the logs of a Dirichlet(shapes) draw; an entry of shape 0 gets probability 0."""
    for i in range(len(shapes)):
        out[i] = log_gamma_variate(rng, shapes[i]) if shapes[i] > 0.0 else -np.inf
    total = log_sum_exp(out)
    for i in range(len(shapes)):
        out[i] -= total
