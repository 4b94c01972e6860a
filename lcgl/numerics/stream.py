"""Random numbers whose generator is compiled into the kernel that draws them.

Handing Numba a NumPy `Generator` costs more than a small kernel's work, and every draw from it is a
call through a pointer. A `Stream` is NumPy's SFC64 in an array, under Numba's copies of NumPy's
distributions. In a kernel it has the methods that are listed in `_METHODS`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from numba.extending import overload, overload_method
from numba.np.random import distributions, generator_core
from numpy.random import Generator

_INLINE = {"forceinline": True, "_nrt": False, "no_cfunc_wrapper": True}


class Stream(NamedTuple):
    state: np.ndarray


def stream_of(rng: Generator) -> Generator:
    """A new stream for kernels, seeded from `rng`."""
    if numba.config.DISABLE_JIT:
        return rng
    return cast(Generator, Stream(rng.bit_generator.random_raw(4)))


def _is_stream(kind: Any) -> bool:
    return getattr(kind, "instance_class", None) is Stream


def _next_bits(bitgen: Any) -> Any:
    a, b, c, count = bitgen.state[0], bitgen.state[1], bitgen.state[2], bitgen.state[3]
    bits = a + b + count
    bitgen.state[0], bitgen.state[1] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    bitgen.state[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    bitgen.state[3] = count + np.uint64(1)
    return bits


def _uniform(bitgen: Any) -> Any:
    return np.int64(generator_core.next_uint64(bitgen) >> np.uint64(11)) * 2.0**-53


def _normal(bitgen: Any) -> Any:
    return distributions.random_standard_normal(bitgen)


def _exponential(bitgen: Any) -> Any:
    return distributions.random_standard_exponential(bitgen)


def _gamma(bitgen: Any, shape: Any) -> Any:
    return distributions.random_standard_gamma(bitgen, shape)


def _for_streams(function: Callable[..., Any]) -> Callable[..., Any]:
    def choose(bitgen: Any, *_: Any) -> Any:
        return function if _is_stream(bitgen) else None

    choose.__wrapped__ = function  # type: ignore[attr-defined]  # Numba reads its signature
    return choose


_METHODS: dict[str, Callable[..., Any]] = {
    "random": _uniform,
    "standard_normal": _normal,
    "standard_exponential": _exponential,
    "standard_gamma": _gamma,
}
overload(generator_core.next_uint64, _INLINE, strict=False)(_for_streams(_next_bits))
overload(generator_core.next_double, _INLINE, strict=False)(_for_streams(_uniform))
for _name, _function in _METHODS.items():
    overload_method(numba.types.BaseNamedTuple, _name, jit_options=_INLINE)(_for_streams(_function))
