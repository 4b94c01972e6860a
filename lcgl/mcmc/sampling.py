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
from pymc.sampling.mcmc import assign_step_methods

from lcgl.display.progress import progress
from lcgl.errors import DataError, warn
from lcgl.mcmc.adapted import Gibbs
from lcgl.mcmc.cluster import spread_chains
from lcgl.mcmc.declared import added, factors
from lcgl.mcmc.drawn import Drawn
from lcgl.mcmc.gibbs import Point
from lcgl.mcmc.quiet import quiet_pymc
from lcgl.mcmc.schedule import Schedule, Seed
from lcgl.mcmc.trace import Recorder, Trace
from lcgl.numerics.tasks import on_cluster

type Starts = Sequence[Mapping[str, np.ndarray]] | Mapping[str, np.ndarray]

_LEAST_TUNE_FOR_PYMC = 300  # NUTS and Metropolis adapt in warm-up, which Gibbs steps do not
_TARGET_ACCEPT = 0.95  # the Gibbs steps keep changing the scale that NUTS has adapted to


def sample(
    model: pm.Model,
    steps: Sequence[Gibbs],
    record: Recorder,
    example: Point,
    schedule: Schedule,
    random_seed: Seed,
    initvals: Starts | None = None,
) -> xr.DataTree:
    """`sample_arrays`, labelled."""
    drawn = sample_arrays(model, steps, record, example, schedule, random_seed, initvals)
    return drawn.labelled(model)


def sample_arrays(
    model: pm.Model,
    steps: Sequence[Gibbs],
    record: Recorder,
    example: Point,
    schedule: Schedule,
    random_seed: Seed,
    initvals: Starts | None = None,
) -> Drawn:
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
        kept = {name: np.asarray(value) for name, value in record(example).items()}
        _refuse_oversized(sum(value.nbytes for value in kept.values()), schedule)
        new_trace = partial(Trace.like, kept, model, record)
        if not on_cluster():
            drawn = _sample(model, steps, new_trace(), schedule, random_seed, initvals)
    if on_cluster():  # outside the lock, as its workers may be threads of this process
        run = partial(_sample_chain, model, steps, new_trace, schedule, initvals)
        with progress("Sampling", schedule.chains, schedule.progressbar) as advance:
            drawn = spread_chains(run, schedule.chains, random_seed, advance)
    if terms:
        drawn.attrs["added_terms"] = terms
        if "diverging" in drawn.stats:
            drawn.attrs["divergences"] = int(drawn.stats["diverging"].sum())
    return drawn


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
    new_trace: Callable[[], Trace],
    schedule: Schedule,
    initvals: Starts | None,
    chain: int,
    rng: np.random.Generator,
) -> Drawn:
    start = initvals[chain] if isinstance(initvals, Sequence) else initvals
    with quiet_pymc():
        alone = replace(schedule, chains=1, cores=1, progressbar=False)
        return _sample(model, steps, new_trace(), alone, rng, start)


def _sample(
    model: pm.Model,
    steps: Sequence[Gibbs],
    trace: Trace,
    schedule: Schedule,
    random_seed: Seed,
    initvals: Starts | None,
) -> Drawn:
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
                **_options_of_nuts(model, steps),
            )
        except ValueError:
            check_interrupt()  # stopped in warm-up: there are no draws to keep
            raise
    groups = {name: node.to_dataset() for name, node in idata.children.items()}
    attrs, stats = groups.pop("posterior").attrs, groups.pop("sample_stats", {})
    values = trace.values(schedule.tune)
    chains, draws = next(iter(values.values())).shape[:2]
    if chains * draws < schedule.chains * schedule.draws:
        attrs["interrupted"] = 1
        warn(
            f"Sampling was interrupted: {draws} draws of {chains} chain(s) were kept. Add more "
            "with extend()."
        )
    return Drawn(values, {str(x): stats.variables[x].values for x in stats}, attrs, groups)


def _options_of_nuts(model: pm.Model, steps: Sequence[Gibbs]) -> dict[str, Any]:
    """`pm.sample` refuses the options of a sampler that it does not use."""
    if not added(model, factors(model)):
        return {}
    assigned = assign_step_methods(model, list(steps))[1]
    return {"nuts": {"target_accept": _TARGET_ACCEPT}} if assigned.get(pm.NUTS) else {}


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
