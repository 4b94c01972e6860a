"""Settings of the whole process, which several of the user's threads may want at once."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads the BLAS that Numba calls, so that it can be limited)
from numba.core.compiler_lock import global_compiler_lock
from threadpoolctl import ThreadpoolController

from lcgl.numerics.garbage import rare_collections


def usable_cores() -> int:
    """On a shared machine a job is often confined to a few of the cores."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _Users:
    """The first to enter changes the settings, and the last to leave puts them back."""

    def __init__(self) -> None:
        self.lock, self.undo = threading.RLock(), ExitStack()
        self.inside: list[int] = []
        self.overlapped = False

    def enter(self) -> None:
        with self.lock:
            if not self.inside:
                self.undo.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
                self.undo.enter_context(rare_collections())
                self.undo.callback(self._repair_filters, warnings.filters, list(warnings.filters))
            self.inside.append(threading.get_ident())
            self.overlapped |= len(set(self.inside)) > 1

    def leave(self) -> None:
        with self.lock:
            self.inside.remove(threading.get_ident())
            if not self.inside:
                self.undo.close()

    def _repair_filters(self, filters: Any, content: list[Any]) -> None:
        """pandas and others use `catch_warnings`, whose exits undo each other across threads."""
        if self.overlapped:
            filters[:] = content
            vars(warnings)["filters"] = filters
        self.overlapped = False


_users = _Users()

if hasattr(os, "register_at_fork"):
    # A worker forked while another thread held one of these would wait for it for ever.
    for _lock in (_users.lock, global_compiler_lock):
        os.register_at_fork(
            before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
        )


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS threads from fighting the chains, and results the same on any core count.

    Every long call is within this, so it also holds `rare_collections`.
    """
    _users.enter()
    try:
        yield
    finally:
        _users.leave()
