"""Decorators for the parts of a sweep, which are compiled into it and not on their own.

Called from Python they run as Python. A part needs no entry point, which halves the compile time.
"""

from collections.abc import Callable
from typing import Any, cast

from numba.extending import register_jitable

from lcgl.numerics.pipeline import PartCompiler

_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
    "pipeline_class": PartCompiler,
}


def part[F: Callable[..., Any]](function: F) -> F:
    """A part that may allocate arrays."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def in_place[F: Callable[..., Any]](function: F) -> F:
    """A part that allocates nothing, and so skips reference counts that cost more than its sums."""
    return cast(F, register_jitable(**_OPTIONS, _nrt=False)(function))


def inlined[F: Callable[..., Any]](function: F) -> F:
    """An `in_place` part that is so short that a call would cost more than its work."""
    return cast(F, register_jitable(**_OPTIONS, _nrt=False, forceinline=True)(function))
