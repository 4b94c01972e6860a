"""The one way that lcgl compiles a kernel, and the array types that kernels take."""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numpy.typing import NDArray

from lcgl.numerics.cache import CachedKernel
from lcgl.numerics.pipeline import KernelCompiler
from lcgl.numerics.threads import one_blas_thread as one_blas_thread

type Floats = NDArray[np.float64]
type Ints = NDArray[np.integer[Any]]
type Bools = NDArray[np.bool_]
# A constant is passed as np.int64, or Numba would compile the callee again for that one value.
type Int = int | np.int64

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_REORDER_SUMS = {"contract", "reassoc", "nsz"}


def compiled[F: Callable[..., Any]](function: F, **options: Any) -> F:
    """Compile on first use with these options of ``numba.njit``, and keep the code on disk."""
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "no_cfunc_wrapper": True, **options}
    dispatcher = CachedKernel(function, {}, options, pipeline_class=KernelCompiler)
    dispatcher.enable_caching()
    return cast(F, dispatcher)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile with Numba on first use, and cache the machine code on disk."""
    return compiled(function, nogil=True, error_model="numpy", fastmath=_REORDER_SUMS)


def lean_kernel[F: Callable[..., Any]](function: F) -> F:
    """A `kernel` that allocates nothing, and so is called without counting references."""
    return compiled(function, nogil=True, error_model="numpy", fastmath=_REORDER_SUMS, _nrt=False)
