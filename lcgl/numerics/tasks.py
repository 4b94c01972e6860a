"""Independent tasks, run in this process, in several, or on the user's cluster."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from joblib import Parallel, delayed, parallel_config
from joblib.parallel import get_active_backend

from lcgl.numerics.compiled import one_blas_thread


def on_cluster() -> bool:
    """Whether the call is within ``joblib.parallel_config(backend="dask")``."""
    return type(get_active_backend()[0]).__name__ == "DaskDistributedBackend"


def spread[T, R](
    function: Callable[[T], R], items: Iterable[T], cores: int | None = None
) -> Iterator[R]:
    """`map`, wherever joblib is configured to run. A task must hold its own seed."""
    # Bound into the callable, data travel with their task. As arguments they would be scattered,
    # and lost with a worker that dies.
    tasks = (delayed(partial(_alone, function, item))() for item in items)
    return Parallel(n_jobs=cores, return_as="generator")(tasks)


def _alone[T, R](function: Callable[[T], R], item: T) -> R:
    """With the same digits as anywhere else, and no tasks of its own."""
    with one_blas_thread(), parallel_config(backend="sequential"):
        return function(item)
