"""The one call of `pm.sample` behind every `fit`."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.ndarray import NDArray

from lcgl.errors import DataError, warn
from lcgl.mcmc.gibbs import GibbsStep, Point
from lcgl.mcmc.quiet import quiet_pymc
from lcgl.mcmc.schedule import Schedule, Seed
from lcgl.numerics.compiled import one_blas_thread

type Recorder = Callable[[Point], Mapping[str, np.ndarray]]


def sample(
    model: pm.Model,
    steps: Sequence[GibbsStep],
    record: Recorder,
    example: Point,
    schedule: Schedule,
    random_seed: Seed,
    initvals: Sequence[Mapping[str, np.ndarray]] | None = None,
) -> xr.DataTree:
    """Run `pm.sample`, keeping only the model's variables that `record` returns.

    Parameters
    ----------
    record
        Turns a point into the values to keep, by variable name. Doing this in NumPy spares the
        seconds that PyTensor takes to compile the same transforms.
    example
        Any valid point, from which the size of the trace is found before it is allocated.
    initvals
        A start for each chain, as `pm.sample` takes them.
    """
    trace = _recording_trace(model, record, example, schedule)
    # PyMC draws its bar on standard output, which belongs to results.
    bar_to_stderr = nullcontext() if "ipykernel" in sys.modules else redirect_stdout(sys.stderr)
    interruptible = _stop_on_interrupt(has_workers=schedule.workers > 1)
    with interruptible as check_interrupt, one_blas_thread(), bar_to_stderr, quiet_pymc():
        try:
            idata = pm.sample(
                schedule.draws,
                tune=schedule.tune,
                chains=schedule.chains,
                cores=schedule.workers,
                step=list(steps),
                model=model,
                trace=trace,
                initvals=initvals,
                random_seed=random_seed,
                callback=check_interrupt,
                progressbar="combined" if schedule.progressbar else False,
                quiet=not schedule.progressbar,
                compute_convergence_checks=False,
                mp_ctx=schedule.mp_ctx,
                blas_cores=None,
            )
        except ValueError:
            check_interrupt()  # stopped in warm-up: there are no draws to keep
            raise
    kept = idata["posterior"].sizes
    if kept["chain"] * kept["draw"] < schedule.chains * schedule.draws:
        for group in ("posterior", "sample_stats"):  # extend() numbers its chains from 0
            if group in idata.children:
                idata[group].coords["chain"] = np.arange(kept["chain"])
        idata["posterior"].attrs["interrupted"] = 1
        warn(
            f"Sampling was interrupted: {kept['draw']} draws of {kept['chain']} chain(s) were "
            "kept. Add more with extend()."
        )
    return idata


class _Trace(NDArray):
    """PyMC gives each chain a shallow copy of a trace, so each must make its own store."""

    def setup(self, *args: Any, **kwargs: Any) -> None:
        self.samples: dict[str, np.ndarray] = {}
        super().setup(*args, **kwargs)


def _recording_trace(
    model: pm.Model, record: Recorder, example: Point, schedule: Schedule
) -> NDArray:
    recorded = {name: np.asarray(value) for name, value in record(example).items()}
    _refuse_oversized(sum(value.nbytes for value in recorded.values()), schedule)
    point_names = [model.rvs_to_values[rv].name for rv in model.free_RVs]

    def values_to_keep(*values: np.ndarray) -> list[np.ndarray]:
        return list(record(dict(zip(point_names, values, strict=True))).values())

    return _Trace(
        model=model,
        vars=[model[name] for name in recorded],
        fn=values_to_keep,
        var_shapes={name: value.shape for name, value in recorded.items()},
        var_dtypes={name: value.dtype for name, value in recorded.items()},
    )


def _refuse_oversized(bytes_per_draw: int, schedule: Schedule) -> None:
    # The trace holds warm-up too, and is copied once on its way into ArviZ.
    needed = bytes_per_draw * schedule.chains * (2 * schedule.draws + schedule.tune)
    available = _physical_memory()
    if needed > available / 2:
        raise DataError(
            f"The trace would take {needed / 1e9:,.1f} GB, over half of this machine's "
            f"{available / 1e9:,.1f} GB. Lower draws and tune; raise thin to keep the sweeps."
        )


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf
        return 16e9


@contextmanager
def _stop_on_interrupt(*, has_workers: bool) -> Iterator[Callable[..., None]]:
    """Deliver Ctrl-C between draws, and to every chain.

    Raised inside a kernel it would lose the draws, and PyMC alone would go on to the next chain.
    Spawned workers die of the same Ctrl-C, so their parent stops at once, before it reads a
    broken pipe.
    """
    interrupted, parent = threading.Event(), os.getpid()

    def on_signal(*_: Any) -> None:
        is_first = not interrupted.is_set()
        interrupted.set()
        if has_workers and is_first and os.getpid() == parent:
            raise KeyboardInterrupt

    def check(**_: Any) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        yield check
        return
    previous = signal.signal(signal.SIGINT, on_signal)
    try:
        yield check
    finally:
        signal.signal(signal.SIGINT, previous)
