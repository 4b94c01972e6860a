"""Machine code on disk, under a name that says all that it was compiled from.

Numba's own cache sees an edit only in a kernel's own file, and its index can give two processes
the same file for different signatures. Here each signature has one file and there is no index.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, registry, serialize, sigutils
from numba.core.runtime import rtsys
from numba.cpython import hashing  # noqa: F401  (declares symbols that a kernel may link to)
from platformdirs import user_cache_path

from lcgl.errors import warn
from lcgl.numerics.garbage import rare_collections
from lcgl.numerics.sources import source_digest
from lcgl.version import __version__

_SUFFIX = ".lcgl-kernel"
_KEPT_UNUSED = 60 * 24 * 3600  # seconds
_CHECKSUM_BYTES = 32

awaited: dict[Path, Callable[[], None]] = {}
"""The files that other processes may be compiling for this one, each with a wait for it."""


def cache_folder() -> Path:
    if chosen := os.environ.get("LCGL_CACHE_DIR"):
        return Path(chosen).expanduser()
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR, "lcgl")
    return user_cache_path("lcgl", appauthor=False)


class CachedKernel(registry.CPUDispatcher):
    def enable_caching(self) -> None:
        self._cache = _KernelCache(self.py_func, self.targetoptions)

    def compile(self, sig: Any) -> Any:
        with rare_collections():
            return super().compile(sig)

    def stored_at(self, signature: tuple[Any, ...]) -> Path:
        return self._cache.path(signature, self.targetctx.codegen())


class _Packing(caching.CompileResultCacheImpl):
    """Numba's own packing of machine code, without its search for a folder."""

    def __init__(self) -> None:
        pass


class _KernelCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.name = f"{function.__module__}.{function.__name__}"
        self.origin = (
            source_digest(function.__module__),
            {key: sorted(x) if isinstance(x, set) else x for key, x in sorted(options.items())},
            (__version__, numba.__version__, np.__version__, sys.implementation.cache_tag),
            (numba.config.BOUNDSCHECK, int(numba.config.OPT)),
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        path = self.path(sig, target_context.codegen())
        if wait := awaited.get(path):
            wait()
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        checksum, packed = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, packed):
            return None  # compiling again replaces it
        with suppress(OSError):
            path.touch()
        # Numba would import its whole compiler here. Machine code needs only the runtime.
        rtsys.initialize(target_context)
        return _Packing().rebuild(target_context, pickle.loads(packed))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # its addresses hold in this process only
            return
        path, packed = self.path(sig, cres.codegen), serialize.dumps(_Packing().reduce(cres))
        try:
            _write(path, _checksum(path, packed) + packed)
        except OSError:
            _say_unwritable(path.parent)

    def path(self, sig: Any, codegen: Any) -> Path:
        arguments = [_described(each) for each in sigutils.normalize_signature(sig)[0]]
        key = hashlib.sha256(repr((self.origin, codegen.magic_tuple(), arguments)).encode())
        return cache_folder() / f"{self.name}-{key.hexdigest()[:32]}{_SUFFIX}"


def _described(kind: Any) -> Any:
    """The name of a named tuple's type leaves out its home and its fields."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        return str(kind), kind.instance_class.__module__, kind.fields, [*map(_described, kind)]
    return [*map(_described, kind)] if isinstance(kind, numba.types.BaseTuple) else str(kind)


def _checksum(path: Path, packed: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + packed).digest()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(_SUFFIX, ".", path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        # Windows refuses while another process reads the file, which then holds the same code.
        with suppress(PermissionError):
            os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)
    _remove_unused(path.parent)


@cache
def _remove_unused(folder: Path) -> None:
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _KEPT_UNUSED:
                path.unlink()


@cache
def _say_unwritable(folder: Path) -> None:
    warn(
        f"Compiled code cannot be kept in {str(folder)!r}, so every session will compile it again. "
        "Set the environment variable LCGL_CACHE_DIR to a folder that you can write to."
    )
