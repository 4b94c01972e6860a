"""Keeping Python's collector from searching, again and again, objects that are there to stay."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 100_000  # between collections; Python's own is 700 or 2,000


@contextmanager
def rare_collections() -> Iterator[None]:
    """Importing and compiling make millions of objects, and a seventh of their time went on this.

    Only the caller that raised the threshold puts it back, so threads and nested calls may overlap.
    """
    before = gc.get_threshold()
    if not 0 < before[0] < _NEW_OBJECTS:
        yield
        return
    gc.set_threshold(_NEW_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*before)
