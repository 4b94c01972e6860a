"""One line of progress, which the stages of a call take in turn."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import event

from lcgl.display.lines import Line, open_line

COMPILING = "Compiling, which is needed only once"
_SECONDS_BETWEEN_UPDATES = 0.1


class _Display(event.Listener):
    def __init__(self, line: Line) -> None:
        self.line, self.process = line, os.getpid()
        self.label, self.done, self.total = "", 0, 0
        self.updated = 0.0

    def begin(self, label: str, total: int) -> None:
        self.label, self.done, self.total = label, 0, total
        self._update()

    def advance(self) -> None:
        self.done += 1
        if time.monotonic() - self.updated > _SECONDS_BETWEEN_UPDATES:
            self._update()

    def _update(self) -> None:
        self.line.show(self.label, self.done / self.total if self.total else None)
        self.updated = time.monotonic()

    def on_start(self, compiling: Any) -> None:
        """Numba tells every listener, in any thread or forked worker, of what it cannot load."""
        is_ours = compiling.data["dispatcher"].py_func.__module__.startswith("lcgl.")
        if is_ours and os.getpid() == self.process and _in_main_thread():
            self.line.announce(COMPILING)

    def on_end(self, compiling: Any) -> None:
        self.updated = 0.0


_open: list[_Display] = []


@contextmanager
def progress(label: str, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield the function that advances this stage by one; a `total` of 0 shows the label alone.

    Within another stage it takes over that one's line, which vanishes when the outermost is done.
    Only the main thread shows any, since all threads share the output.
    """
    if not shown or not _in_main_thread():
        yield lambda: None
        return
    with ExitStack() as stack:
        if not _open:
            _open.append(_Display(stack.enter_context(open_line())))
            stack.callback(_open.clear)
            stack.enter_context(event.install_listener("numba:compile", _open[0]))
        _open[0].begin(label, total)
        yield _open[0].advance


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
