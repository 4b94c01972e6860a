"""Using PyMC: one thread at a time, and without its running commentary."""

import atexit
import logging
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from lcgl.numerics.compiled import one_blas_thread

# PyMC and PyTensor set and restore global settings as they work, and threads would cross them.
_lock = threading.RLock()


def _free_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_lock)


@cache
def _find_pytensor_a_folder() -> None:
    """PyTensor stops if it cannot write under the home folder, and then gets a temporary one."""
    from pytensor import config  # slow to import

    try:
        _ = config.compiledir
    except ValueError:
        config.compiledir = tempfile.mkdtemp(prefix="lcgl-")
        atexit.register(shutil.rmtree, config.compiledir, ignore_errors=True)


@contextmanager
def quiet_pymc() -> Iterator[None]:
    """Wait for PyMC, and hold back its log. A fit's own diagnosis says what matters in that."""
    logger = logging.getLogger("pymc")
    with one_blas_thread(), _lock:
        _find_pytensor_a_folder()
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            logger.setLevel(level)
