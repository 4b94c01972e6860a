"""Using PyMC: one thread at a time, and without its running commentary."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from lcgl.numerics.compiled import one_blas_thread

# PyMC and PyTensor set and restore global settings as they work, and threads would cross them.
_lock = threading.RLock()


def _free_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_lock)


@contextmanager
def quiet_pymc() -> Iterator[None]:
    """Wait for PyMC, and hold back its log. A fit's own diagnosis says what matters in that."""
    logger = logging.getLogger("pymc")
    with one_blas_thread(), _lock:
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            logger.setLevel(level)
