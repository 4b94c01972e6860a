"""On a first run, every core compiles the kernels that will be needed.

Numba compiles on one thread, so the kernels wait in a queue, from which helper processes take them
and leave them in the cache. This process takes its turn whenever it would otherwise wait for one.
The queue is a folder, and whoever renames a task's file has it. If a helper fails, its kernel is
compiled on first use as ever.
"""

import multiprocessing
import os
import pickle
import pkgutil
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core.errors import NumbaError

from lcgl.numerics.cache import CachedKernel, awaited, cache_folder
from lcgl.numerics.garbage import rare_collections
from lcgl.numerics.threads import usable_cores

_MOST_HELPERS = 4  # each takes memory, and there are few large kernels
_HELPER = "import sys; sys.path[:] = sys.argv[3:]; import lcgl.numerics.ahead as x; x.serve()"


class _Queue:
    def __init__(self, spare_cores: int) -> None:
        self.spare_cores, self.process = spare_cores, os.getpid()
        self.folder: Path | None = None
        self.tasks: dict[Path, Path] = {}  # by the file that each will make
        self.helpers: list[subprocess.Popen[bytes]] = []

    def add(self, kernel: CachedKernel, signature: tuple[Any, ...], stored: Path) -> None:
        if self.folder is None:
            cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            self.folder = Path(tempfile.mkdtemp(prefix=".queue-", dir=cache_folder()))
        draft, task = self.folder / "draft", self.folder / f"{len(self.tasks):03}.waiting"
        name = f"{kernel.__module__}:{kernel.py_func.__name__}"
        draft.write_bytes(pickle.dumps((name, signature)))
        self.tasks[stored], awaited[stored] = draft.rename(task), partial(self.wait_for, task)
        if len(self.helpers) < self.spare_cores:
            self.helpers.append(_start_helper(self.folder, len(self.helpers)))
        for helper in self.helpers:
            with suppress(OSError):  # it has died
                assert helper.stdin is not None
                helper.stdin.write(b"\n")

    def wait_for(self, task: Path) -> None:
        """Return once no helper has this task or will take it."""
        if os.getpid() != self.process or _claimed(task, "main"):
            return
        for number, helper in enumerate(self.helpers):
            while task.with_suffix(f".{number}").exists() and helper.poll() is None:
                if not _compile_next(task.parent, "main"):
                    time.sleep(0.02)

    def close(self) -> None:
        for stored in self.tasks:
            del awaited[stored]
        for helper in self.helpers:
            with helper:
                helper.kill()
        if self.folder is not None:
            shutil.rmtree(self.folder, ignore_errors=True)


_queue: ContextVar[_Queue | None] = ContextVar("queue", default=None)


@contextmanager
def compiling_ahead(cores: int | None) -> Iterator[None]:
    """Allow `compile_ahead`, unless there is one core or this is a worker. Helpers end with it."""
    is_alone = multiprocessing.parent_process() is None and not getattr(sys, "frozen", False)
    spare_cores = min((cores or usable_cores()) - 1, _MOST_HELPERS)
    if _queue.get() is not None or not is_alone or spare_cores < 1:
        yield
        return
    token = _queue.set(queue := _Queue(spare_cores))
    try:
        yield
    finally:
        _queue.reset(token)
        queue.close()


def compile_ahead(kernel: Callable[..., Any], *arguments: Any) -> None:
    """Queue a kernel for arguments of these types, unless it is compiled or cannot be kept.

    Queue the slowest to compile first, so that all the cores finish together.
    """
    queue = _queue.get()
    if queue is None or queue.process != os.getpid():
        return
    if not isinstance(kernel, CachedKernel) or kernel.signatures:
        return
    signature = tuple(map(numba.typeof, arguments))
    stored = kernel.stored_at(signature)
    if stored not in awaited and not stored.exists():
        with suppress(OSError):
            queue.add(kernel, signature, stored)


def serve() -> None:
    """A helper's life: it works off the queue whenever it is woken, until its input is closed."""
    with rare_collections():
        while sys.stdin.readline():
            while _compile_next(Path(sys.argv[1]), sys.argv[2]):
                pass


def _start_helper(folder: Path, number: int) -> subprocess.Popen[bytes]:
    silent: dict[str, Any] = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    # -P: the working folder must not come first, as a user's pickle.py might lie there.
    command = [sys.executable, "-P", "-c", _HELPER, str(folder), str(number), *map(str, sys.path)]
    return subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, **silent)


def _claimed(task: Path, owner: str) -> Path | None:
    try:
        return task.rename(task.with_suffix(f".{owner}"))
    except OSError:
        return None


def _compile_next(folder: Path, owner: str) -> bool:
    for task in sorted(folder.glob("*.waiting")):
        if own := _claimed(task, owner):
            name, signature = pickle.loads(own.read_bytes())
            with suppress(NumbaError):  # it may never be needed, and if it is will raise then
                pkgutil.resolve_name(name).compile(signature)
            own.unlink()
            return True
    return False
