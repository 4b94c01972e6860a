"""The one call of `pm.sample` behind every `fit`."""

import os
import signal
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.ndarray import NDArray

from lcgl.display.progress import progress
from lcgl.errors import DataError, warn
from lcgl.mcmc.adapted import Gibbs
from lcgl.mcmc.cluster import spread_chains
from lcgl.mcmc.declared import added, factors
from lcgl.mcmc.gibbs import Point
from lcgl.mcmc.quiet import quiet_pymc
from lcgl.mcmc.schedule import Schedule, Seed
from lcgl.numerics.tasks import on_cluster

type Starts = Sequence[Mapping[str, np.ndarray]] | Mapping[str, np.ndarray]
type Recorder = Callable[[Point], Mapping[str, np.ndarray]]

_LEAST_TUNE_FOR_PYMC = 300  # NUTS and Metropolis adapt in warm-up, which Gibbs steps do not


def sample(
    model: pm.Model,
    steps: Sequence[Gibbs],
    record: Recorder,
    example: Point,
    schedule: Schedule,
    random_seed: Seed,
    initvals: Starts | None = None,
) -> xr.DataTree:
    """Run `pm.sample`, keeping only the model's variables that `record` returns, and the user's.

    Parameters
    ----------
    record
        Turns a point into the values to keep, by variable name. Doing this in NumPy spares the
        seconds that PyTensor takes to compile the same transforms.
    example
        Any valid point, from which the size of the trace is found before it is allocated.
    initvals
        One start, or one for each chain, as `pm.sample` takes them.
    """
    with quiet_pymc():
        if terms := [each.name for each in added(model, factors(model))]:
            _refuse_unkept(steps, record(example))
            schedule = replace(schedule, tune=max(schedule.tune, _LEAST_TUNE_FOR_PYMC))
        if others := added(model, model.unobserved_RVs):
            record, example = _with_others(model, others, record), model.initial_point(0) | example
        trace = _recording_trace(model, record, example, schedule)
        if not on_cluster():
            idata = _sample(model, steps, trace, schedule, random_seed, initvals)
    if on_cluster():  # outside the lock, as its workers may be threads of this process
        run = partial(_sample_chain, model, steps, trace, schedule, initvals)
        with progress("Sampling", schedule.chains, schedule.progressbar) as advance:
            idata = spread_chains(run, schedule.chains, random_seed, advance)
    if terms:
        idata["posterior"].attrs["added_terms"] = terms
        if "sample_stats" in idata.children and "diverging" in idata["sample_stats"]:
            idata["posterior"].attrs["divergences"] = int(idata["sample_stats"]["diverging"].sum())
    return idata


def _refuse_unkept(steps: Sequence[Gibbs], kept: Collection[str]) -> None:
    for name, cause in steps[0].touched.items():
        if name not in kept:
            raise DataError(
                f"{cause!r} depends on {name!r}. A fit keeps no such values, and would draw them "
                f"again later without {cause!r}. Use pm.sample(step=steps()), which keeps them."
            )


def _with_others(model: pm.Model, others: list[Any], record: Recorder) -> Recorder:
    compute = model.compile_fn(
        model.replace_rvs_by_values(others),
        inputs=model.value_vars,
        on_unused_input="ignore",
        mode="FAST_COMPILE",
    )
    names = [each.name for each in others]
    return lambda point: {**record(point), **dict(zip(names, compute(point), strict=True))}


def _sample_chain(
    model: pm.Model,
    steps: Sequence[Gibbs],
    trace: NDArray,
    schedule: Schedule,
    initvals: Starts | None,
    chain: int,
    rng: np.random.Generator,
) -> xr.DataTree:
    start = initvals[chain] if isinstance(initvals, Sequence) else initvals
    with quiet_pymc():
        alone = replace(schedule, chains=1, cores=1, progressbar=False)
        return _sample(model, steps, trace, alone, rng, start)


def _sample(
    model: pm.Model,
    steps: Sequence[Gibbs],
    trace: NDArray,
    schedule: Schedule,
    random_seed: Seed,
    initvals: Starts | None,
) -> xr.DataTree:
    total = schedule.chains * (schedule.tune + schedule.draws)
    with (
        _stop_on_interrupt(has_workers=schedule.workers > 1) as check_interrupt,
        progress("Sampling", total, schedule.progressbar) as advance,
    ):

        def after_draw(**_: Any) -> None:
            advance()
            check_interrupt()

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
                callback=after_draw,
                quiet=True,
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
