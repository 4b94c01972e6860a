"""The default analysis of very long and very wide tables.

    python benchmarks/scale.py [long] [wide] [coverage] [--rows 1000000] [--replicates 200]

long      a million rows by 20 covariates. Aim: a good verdict, 8 GB, and at most 100 times the time
          of 10,000 rows.
wide      5,000 rows by 20 and by 200 covariates.
coverage  intervals when the chains see a hundredth of the rows, as they do of a million.

Memory is the peak of the process and its workers, with the table. Finished replicates are kept in
runs/scale.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Memory
from peers import RUNS
from scipy.special import expit
from speed import peak_memory, timed

import lcgl

EFFECT = 0.5
kept = Memory(RUNS / "scale", verbose=0).cache


def registry(rows, width=20, seed=0):
    """Normal, skewed, binary, count and nominal covariates, sorted by the first.

    Every second one lacks a fifth of its values, depending on the one before it and on the arm. The
    first five confound, in part through a step and a product.
    """
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(rows, -(-width // 10)))
    w = 0.5 * shared[:, np.arange(width) % shared.shape[1]] + 0.87 * rng.normal(size=(rows, width))
    w = w[np.argsort(w[:, 0])]
    kinds = (
        lambda z: z,
        lambda z: np.exp(z / 2),
        lambda z: 1.0 * (z > 0.5),
        lambda z: np.floor(np.exp(z / 2 + 1)),
        lambda z: pd.Categorical.from_codes(np.digitize(z, [-0.5, 0.7]), ["b", "a", "c"]),
    )
    table = pd.DataFrame({f"x{j}": kinds[j % 5](w[:, j]) for j in range(width)})
    risk = (
        0.4 * table.x0 + 0.6 * table.x1 + 0.5 * table.x2 + 0.1 * table.x3 + 0.4 * (table.x4 == "a")
    )
    risk += 0.5 * (table.x1 > 1.5) + 0.3 * table.x0 * table.x1
    t = 1 * (rng.random(rows) < expit(-2.3 + 0.5 * risk))
    for j in range(1, width, 2):
        chance = expit(-1.55 + 0.6 * (table.iloc[:, j - 1].rank(pct=True) - 0.5) + 0.4 * t)
        table[f"x{j}"] = table[f"x{j}"].mask(rng.random(rows) < chance)
    return table.copy().assign(t=t, y=EFFECT * t + risk + rng.normal(size=rows))


def analysed(rows, width):
    table = registry(rows, width)

    def work():
        study = lcgl.Study(table, "t", "y", verbose=False)
        return lcgl.analyze(study, random_seed=1, progressbar=False)

    with peak_memory() as sizes:
        result, seconds = timed(work)
    effect = result.effect
    print(f"{rows:,} x {width}: {seconds:.1f} s, {max(sizes, default=np.nan):.2f} GB")
    print(f"  {effect.estimate:.4f} ({effect.interval_text}), for {EFFECT}")
    print(f"  {result.diagnose().verdict} {len(result.warnings)} warnings.")
    return seconds


def long(asked):
    print(f"Ratio: {1 / analysed(10_000, 20) * analysed(asked.rows, 20):.0f}")


def wide(asked):
    print(f"Ratio: {1 / analysed(5000, 20) * analysed(5000, 200):.0f}")


@kept
def interval(rows, subsample, seed):
    study = lcgl.Study(registry(rows, 5, seed), "t", "y", verbose=False)
    mixture = lcgl.LocationMixture.recommended(study, subsample=subsample)
    effect = lcgl.analyze(
        study, impute=mixture, random_seed=seed, progressbar=False, cores=1
    ).effect
    return effect.estimate, effect.se, effect.ci[0] < EFFECT < effect.ci[1]


def coverage(asked):
    rows, subsample = 30_000, 300
    found = [interval(rows, subsample, seed) for seed in range(asked.replicates)]
    estimates, errors, covers = np.transpose(found)
    print(f"{rows:,} rows, {subsample} in the chains: {covers.sum():.0f} of {len(covers)} cover")
    print(
        f"  bias {estimates.mean() - EFFECT:.4f}, SD {estimates.std():.4f}, SE {errors.mean():.4f}"
    )


def main():
    parts = {each.__name__: each for each in (long, wide, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--replicates", type=int, default=200)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", lcgl.LcglWarning)
    sys.stdout.reconfigure(line_buffering=True)
    lcgl.analyze(lcgl.Study(registry(1000), "t", "y", verbose=False), progressbar=False)  # warm up
    for part in asked.parts:
        parts[part](asked)


if __name__ == "__main__":
    main()
