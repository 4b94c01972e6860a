"""How long and where to sample."""

import multiprocessing
import threading
from dataclasses import dataclass

import numpy as np

from lcgl.errors import require_count
from lcgl.numerics.threads import usable_cores

type Seed = int | np.random.Generator | None


@dataclass(frozen=True)
class Schedule:
    """How long and where to sample. `thin` sweeps make one draw, in warm-up too."""

    draws: int
    tune: int
    chains: int
    cores: int | None = None
    thin: int = 1
    progressbar: bool = True
    mp_ctx: str | None = None

    def __post_init__(self) -> None:
        for name in ("draws", "chains", "thin"):
            require_count(name, getattr(self, name))
        require_count("tune", self.tune, minimum=0)
        if self.cores is not None:
            require_count("cores", self.cores)

    @property
    def workers(self) -> int:
        if multiprocessing.current_process().daemon:  # such a process may not have children
            return 1
        if self.cores is None and threading.current_thread() is not threading.main_thread():
            return 1  # the user's threads already share the cores
        return min(self.cores or usable_cores(), self.chains)
