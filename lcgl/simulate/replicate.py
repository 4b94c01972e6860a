"""One method on one replicate: its seeds, its run and the record that is kept of it."""

import hashlib
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config

from lcgl.errors import LcglWarning
from lcgl.numerics.compiled import one_blas_thread
from lcgl.simulate.methods import Estimate, Method
from lcgl.simulate.sample import Design, Sample

type Record = dict[str, Any]

MEASURES = ("truth", "estimate", "ci_low", "ci_high", "imbalance")
FIELDS = ("design", "method", "replicate", *MEASURES, "warning", "error")


@dataclass(frozen=True)
class Task:
    seed: int
    design: str
    method: str
    replicate: int


def draw_sample(design: Design, name: str, seed: int, replicate: int) -> Sample:
    """The data of a replicate, which depend on these arguments and on nothing else."""
    return design(random_seed=np.random.default_rng(_stream(seed, name, replicate)))


def run_task(task: Task, design: Design, method: Method) -> Record:
    """Run the method. Its failure is recorded; a design's failure is a mistake, and is raised."""
    record: Record = dict.fromkeys(MEASURES, math.nan)
    record |= {"design": task.design, "method": task.method, "replicate": task.replicate}
    stream = _stream(task.seed, task.design, task.replicate, task.method)
    alone = parallel_config(backend="sequential")  # on a cluster, a replicate is one task
    with alone, one_blas_thread(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LcglWarning)
        sample = draw_sample(design, task.design, task.seed, task.replicate)
        record |= {"truth": float(sample.effect), "error": ""}
        try:
            record |= _measure(method(sample, int(stream.generate_state(1)[0])), sample)
        except Exception as error:
            record["error"] = f"{type(error).__name__}: {error}"
    said = (str(each.message) for each in caught if issubclass(each.category, LcglWarning))
    return record | {"warning": " | ".join(dict.fromkeys(said))}


def true_imbalance(sample: Sample, weights: pd.Series) -> float:
    """The mean absolute standardised difference of the covariates, deleted values included."""
    covariates = sample.complete[sample.covariates]
    worded = covariates.select_dtypes(exclude=["number", "bool"]).columns
    categorical = list(dict.fromkeys([*sample.categorical, *worded]))
    values = pd.get_dummies(covariates, columns=categorical).to_numpy(dtype=float)
    treated = (sample.complete[sample.treatment] == sample.treated).to_numpy()
    weight = weights.reindex(sample.complete.index, fill_value=0.0).to_numpy(dtype=float)
    means = [np.average(values[arm], axis=0, weights=weight[arm]) for arm in (treated, ~treated)]
    binary = np.isin(values, (0, 1)).all(axis=0)
    spread = np.where(binary, values[treated].std(axis=0), values[treated].std(axis=0, ddof=1))
    return float(np.mean(np.abs(means[0] - means[1])[spread > 0] / spread[spread > 0]))


def _measure(result: Any, sample: Sample) -> Record:
    if not isinstance(result, Estimate):
        result = Estimate(result.effect.estimate, result.effect.ci, result.weights)
    if not math.isfinite(result.estimate):
        raise ValueError(f"the estimate is {result.estimate}")
    return {
        "estimate": float(result.estimate),
        "ci_low": float(result.ci[0]),
        "ci_high": float(result.ci[1]),
        "imbalance": math.nan if result.weights is None else true_imbalance(sample, result.weights),
    }


def _stream(seed: int, *labels: str | int) -> np.random.SeedSequence:
    # Python's own hash of a string differs between processes.
    digests = (hashlib.sha256(str(label).encode()).digest() for label in labels)
    return np.random.SeedSequence(seed, spawn_key=[int.from_bytes(d[:8]) for d in digests])
