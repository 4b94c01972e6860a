"""A progress bar on standard error."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(label: str, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield the function that advances the bar by one. The bar vanishes when it is done."""
    # A bar takes over standard error, which all threads share.
    if not shown or threading.current_thread() is not threading.main_thread():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)
