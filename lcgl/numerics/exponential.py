"""An exponential that the compiler can vectorise, which the C library's is not."""

import math
from functools import partial

import numpy as np

from lcgl.numerics.compiled import compiled

_LOG2_E = math.log2(math.e)
_LN2_HIGH = 0.693145751953125  # few enough bits that its multiples are exact
_LN2_LOW = 1.4286068203094173e-06
_EVEN = tuple(1.0 / math.factorial(power) for power in range(12, -1, -2))
_ODD = tuple(1.0 / math.factorial(power) for power in range(13, -1, -2))
_UNDERFLOW = -708.0


# Not a `kernel`: reordering these sums would undo the exact reduction.
@partial(compiled, fastmath={"contract"}, forceinline=True)
def exp_nonpositive(x: float) -> float:
    """exp(x) for x <= 0, to within two units in the last place: exp(x) = 2^k exp(x - k ln 2)."""
    bounded = x if x > _UNDERFLOW else _UNDERFLOW
    k = np.floor(bounded * _LOG2_E + 0.5)
    rest = (bounded - k * _LN2_HIGH) - k * _LN2_LOW
    # Two short chains of multiplications finish sooner than one long one.
    even, odd, square = _EVEN[0], _ODD[0], rest * rest
    for i in range(1, len(_EVEN)):
        even, odd = even * square + _EVEN[i], odd * square + _ODD[i]
    series = even + rest * odd
    power_of_two = np.int64((np.int32(k) + 1023) << 52).view(np.float64)
    return series * float(power_of_two) if x > _UNDERFLOW else 0.0
