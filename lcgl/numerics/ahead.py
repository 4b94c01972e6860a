"""On a first run, idle cores compile the kernels that will be needed later.

Numba compiles on one thread, so each such kernel goes to a process of its own, which leaves it in
the cache. If that process fails, the kernel is compiled on first use as ever.
"""

import multiprocessing
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numba

from lcgl.numerics.cache import CachedKernel, awaited, cache_folder

_HELPER = """
import os, pickle, pkgutil, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
name, signature = pickle.load(sys.stdin.buffer)
if hasattr(os, "nice"):
    os.nice(5)
pkgutil.resolve_name(name).compile(signature)
"""

_started: ContextVar[list[Path] | None] = ContextVar("started", default=None)


@contextmanager
def compiling_ahead(cores: int | None) -> Iterator[None]:
    """Allow `compile_ahead`, unless there is one core or this is a worker. Helpers end with it."""
    is_alone = multiprocessing.parent_process() is None and not getattr(sys, "frozen", False)
    started: list[Path] = []
    token = _started.set(started if is_alone and (cores or os.cpu_count() or 1) != 1 else None)
    try:
        yield
    finally:
        _started.reset(token)
        for helper in map(awaited.pop, started):
            helper.kill()
            helper.wait()


def compile_ahead(kernel: Callable[..., Any], *arguments: Any) -> None:
    """Start compiling for arguments of these types, unless that is done or cannot be kept."""
    started = _started.get()
    if started is None or not isinstance(kernel, CachedKernel) or kernel.signatures:
        return
    signature = tuple(map(numba.typeof, arguments))
    path = kernel.stored_at(signature)
    if path in awaited or path.exists():
        return
    with suppress(OSError):
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=cache_folder()) as task:
            pickle.dump(sys.path, task)
            pickle.dump((f"{kernel.__module__}:{kernel.py_func.__name__}", signature), task)
            task.seek(0)
            silent: dict[str, Any] = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
            # -P: the working folder must not come first, as a user's pickle.py might lie there.
            command = [sys.executable, "-P", "-c", _HELPER]
            awaited[path] = subprocess.Popen(command, stdin=task, **silent)
        started.append(path)
