"""A line that is written over: in a terminal, in a notebook, or not at all in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache

_WIDTH = 30


@dataclass(frozen=True)
class Line:
    """`announce` is for what is worth a line of a log too."""

    write: Callable[[str], object]
    announce: Callable[[str], object]

    def show(self, label: str, share: float | None) -> None:
        if share is None:
            self.write(label)
        else:
            filled = round(_WIDTH * min(share, 1.0))
            self.write(f"{label} [{'#' * filled:-<{_WIDTH}}] {min(share, 1.0):.0%}")


def open_line() -> AbstractContextManager[Line]:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if getattr(shell, "kernel", None) is not None:
        return _in_notebook()
    return _in_terminal() if sys.stderr is not None and sys.stderr.isatty() else _in_log()


@contextmanager
def _in_notebook() -> Iterator[Line]:
    from IPython.display import display  # only a notebook has it

    handle = display({"text/plain": ""}, raw=True, display_id=True)

    def write(text: str) -> None:
        handle.update({"text/plain": text}, raw=True)

    try:
        yield Line(write, write)
    finally:
        write("")


@contextmanager
def _in_terminal() -> Iterator[Line]:
    from rich.console import Console  # slow to import
    from rich.live import Live
    from rich.text import Text

    # It refreshes by no thread of its own, which would make forking the workers unsafe.
    console = Console(stderr=True)
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:

        def write(text: str) -> None:
            live.update(Text(text), refresh=True)

        yield Line(write, write)


@contextmanager
def _in_log() -> Iterator[Line]:
    yield Line(lambda text: None, _log_once)


@cache
def _log_once(text: str) -> None:
    print(f"{text}.", file=sys.stderr, flush=True)
