"""Coverage of the intervals of `result.subgroups`, and the level of its test of the difference.

    python benchmarks/subgroups.py [DESIGN ...] [--replicates 200] [--cores 2] [--folder DIR]

With a folder, finished replicates are kept, and a later run does only the rest.
"""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from scipy.special import expit

import lcgl

CLINICS = 30


@dataclass(frozen=True)
class Design:
    """A confounder pushes the groups towards treatment in opposite ways."""

    effects: tuple[float, ...]
    n: int = 1200
    gaps: bool = False
    binary: bool = False
    clusters: bool = False
    weighting: bool = False


DESIGNS = {
    "gaps": Design((0, 1), gaps=True),
    "gaps, no difference": Design((1, 1, 1), gaps=True),
    "complete": Design((1, 1, 1)),
    "weights": Design((1, 1, 1), weighting=True),
    "binary": Design((0, 0, 0), binary=True),
    "clusters": Design((1, 1, 1), clusters=True),
    "gaps, weights": Design((1, 1, 1), gaps=True, weighting=True),
}


def draw(design, rng):
    n, count = design.n, len(design.effects)
    x, z = rng.normal(size=(2, n))
    group = np.minimum((count * expit(0.5 * z + rng.logistic(size=n))).astype(int), count - 1)
    clinic = rng.integers(CLINICS, size=n)
    # A clinic has its own rate of treatment, level of the outcome, and effect.
    rate, level, benefit = design.clusters * rng.normal(0, 0.5, (3, CLINICS))[:, clinic]
    t = rng.random(n) < expit(-1.4 + 0.5 * x * (-1.0) ** group + 0.4 * z + rate)
    line = x + 0.5 * z + 0.5 * group + level + t * (np.take(design.effects, group) + benefit)
    y = rng.random(n) < expit(line - 1) if design.binary else line + rng.normal(size=n)
    table = pd.DataFrame({"x": x, "z": z, "group": np.take(list("abc"), group), "t": t, "y": y})
    if design.gaps:
        table["group"] = table["group"].mask(rng.random(n) < expit(-1 + 0.5 * z))
        table["x"] = table["x"].mask(rng.random(n) < expit(-1.5 - 0.5 * z))
    return table.assign(clinic=clinic) if design.clusters else table


def replicate(name, number):
    design = DESIGNS[name]
    rng = np.random.default_rng([list(DESIGNS).index(name), number])
    with warnings.catch_warnings(action="ignore", category=lcgl.LcglWarning):
        clusters = "clinic" if design.clusters else None
        study = lcgl.Study(draw(design, rng), "t", "y", clusters=clusters, verbose=False)
        adjust = lcgl.Weighting() if design.weighting else None
        result = lcgl.analyze(study, adjust=adjust, random_seed=number, cores=1, progressbar=False)
        found = result.subgroups("group")
    truth = np.array(design.effects)
    return found.reset_index().assign(
        design=name,
        error=found["estimate"].to_numpy() - truth,
        covers=((found["ci_low"] <= truth) & (truth <= found["ci_high"])).to_numpy(),
        rejects=found["p_difference"].to_numpy() < 0.05,
        warned=bool(found.attrs["warnings"]),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--folder", type=Path)
    asked = parser.parse_args()
    kept = Memory(asked.folder, verbose=0).cache(replicate)
    tasks = (delayed(kept)(x, number) for x in asked.designs for number in range(asked.replicates))
    records = pd.concat(Parallel(asked.cores)(tasks))
    figures = {
        "bias": ("error", "mean"),
        "sd": ("error", "std"),
        "se": ("se", "mean"),
        "coverage": ("covers", "mean"),
        "rejects": ("rejects", "mean"),
        "warned": ("warned", "mean"),
    }
    print(records.groupby(["design", "group"], sort=False).agg(**figures).round(3).to_string())
    print(f"The Monte Carlo error of a coverage is {(0.95 * 0.05 / asked.replicates) ** 0.5:.3f}.")


if __name__ == "__main__":
    main()
