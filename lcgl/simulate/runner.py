"""Every method on every replicate of every design, through joblib."""

from collections.abc import Mapping, Sequence
from typing import Any

from joblib import Parallel, delayed
from rich.console import Console
from rich.progress import track

from lcgl.errors import DataError, require_choice, require_count, warn
from lcgl.simulate.checkpoints import Checkpoints
from lcgl.simulate.designs import DESIGNS
from lcgl.simulate.methods import Method
from lcgl.simulate.replicate import Record, Task, draw_sample, run_task
from lcgl.simulate.results import Simulation, failure_note
from lcgl.simulate.sample import Design, Sample
from lcgl.storage.atomic import PathLike


def run(
    designs: str | Sequence[str] | Mapping[str, Design],
    methods: Mapping[str, Method],
    *,
    replicates: int = 200,
    random_seed: int = 0,
    folder: PathLike | None = None,
    cores: int | None = None,
    progressbar: bool = True,
) -> Simulation:
    """Run each method on the same replicates of each design.

    A replicate's data depend only on the seed, the design's name and the replicate's number, and
    a method's seed on those and its own name. So the numbers are the same whatever else runs, in
    whatever order, on however many machines.

    Parameters
    ----------
    designs
        Names in `DESIGNS`, or a dict of functions that take `random_seed=` and return a `Sample`.
    methods
        A dict of functions of a sample and an integer seed, which return the result of
        `lcgl.analyze` or an `Estimate`. See `recipe`, `complete_data` and `complete_cases`.
    replicates, random_seed
    folder
        Where each result is kept as it finishes. A later run does only what is not there or had
        failed. A method is known by its name: rename it when you change it.
    cores
        Processes to use. By default joblib decides: one, or what `joblib.parallel_config` names,
        such as a Dask cluster.
    progressbar

    Examples
    --------
    >>> methods = {"complete data": simulate.complete_data(), "default": simulate.recipe()}
    >>> simulate.run(["gaussian", "cubic"], methods, replicates=50, cores=2).summary()
    """
    named = _named_designs(designs)
    _require_functions("methods", methods)
    require_count("replicates", replicates)
    require_count("random_seed", random_seed, minimum=0)
    if cores is not None:
        require_count("cores", cores)
    checkpoints = None if folder is None else Checkpoints(folder)
    for name, design in named.items():
        first = draw_sample(design, name, random_seed, 0)
        if not isinstance(first, Sample):
            raise DataError(
                f"The design {name!r} must return a Sample; got {type(first).__name__}."
            )
        if checkpoints is not None:
            checkpoints.require_same_design(name, first)

    records: list[Record] = []
    waiting = []
    # Replicate by replicate, so that a run stopped early has something of every cell.
    for replicate in range(replicates):
        for task in (Task(random_seed, d, m, replicate) for d in named for m in methods):
            kept = None if checkpoints is None else checkpoints.get(task)
            if kept is None or kept["error"]:
                waiting.append(delayed(run_task)(task, named[task.design], methods[task.method]))
            else:
                records.append(kept)
    finished = Parallel(n_jobs=cores, batch_size=1, return_as="generator_unordered")(waiting)
    console = Console(stderr=True)
    for record in track(
        finished, "Replicates", len(waiting), console=console, disable=not progressbar
    ):
        records.append(record)
        if checkpoints is not None:
            checkpoints.put(record)

    simulation = Simulation(records, list(named), list(methods))
    if not simulation.failures.empty:
        warn(failure_note(simulation.failures, len(records)))
    return simulation


def read(folder: PathLike) -> Simulation:
    """Return everything that runs have kept in a folder, without running anything."""
    records = list(Checkpoints(folder))
    if not records:
        raise DataError(f"{str(folder)!r} holds no replicates. Give the folder= of simulate.run.")
    designs, methods = (sorted({record[key] for record in records}) for key in ("design", "method"))
    return Simulation(records, designs, methods)


def _named_designs(designs: str | Sequence[str] | Mapping[str, Design]) -> Mapping[str, Design]:
    if not isinstance(designs, Mapping):
        names: list[Any] = (
            [designs] if isinstance(designs, str) or callable(designs) else list(designs)
        )
        for name in names:
            if callable(name):
                raise DataError("Give a design of your own a name: designs={'mine': function}.")
            require_choice("A design", name, DESIGNS)
        designs = {name: DESIGNS[name] for name in names}
    _require_functions("designs", designs)
    return designs


def _require_functions(argument: str, functions: object) -> None:
    if not (
        isinstance(functions, Mapping)
        and functions
        and all(isinstance(name, str) and name and callable(f) for name, f in functions.items())
    ):
        raise DataError(f"{argument} must be a dict from names to functions, with at least one.")
    # Their folders would be one and the same on macOS and Windows.
    if len({name.casefold() for name in functions}) < len(functions):
        raise DataError(f"The names of the {argument} must differ by more than their case.")
