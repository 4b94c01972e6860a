"""The study of thesis section 4.4: two levels of selection, one level, and complete data.

    python benchmarks/selection_study.py [--replicates 30]

Finished replicates are kept in benchmarks/runs/selection, so a stopped run goes on where it was.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import lcgl
from lcgl.simulate.selection import sparse_graph

RUNS = Path(__file__).parent / "runs" / "selection"
TRAINING_SIZES = (100, 250, 500)
HELD_OUT = 500
LENGTH = {"draws": 100, "tune": 30, "thin": 4, "chains": 1, "progressbar": False}
MEASURES = ["true inclusion", "null exclusion", "accuracy", "Brier score"]


def replicate(seed):
    data = sparse_graph(max(TRAINING_SIZES) + HELD_OUT, random_seed=seed)
    true = data.coefficients != 0
    methods = {
        "complete data": (data.complete, 2),
        "two levels": (data.table, 2),
        "one level": (data.table, 1),
    }
    for size in TRAINING_SIZES:
        for method, (table, levels) in methods.items():
            ssvs = lcgl.TwoLevelSSVS(table.head(size), "y", levels=levels)
            fit = ssvs.fit(random_seed=seed, **LENGTH)
            new = table.tail(HELD_OUT)
            predicted = fit.predict(new, draws=50)
            scores = (
                fit.inclusion[true].mean(),
                1 - fit.inclusion[~true].mean(),
                ((predicted > 0.5) == new["y"]).mean(),
                ((predicted - new["y"]) ** 2).mean(),
            )
            yield {"seed": seed, "rows": size, "method": method} | dict(
                zip(MEASURES, scores, strict=True)
            )


def with_errors(grouped):
    return grouped.mean().map("{:.3f}".format) + grouped.sem().map(" ({:.3f})".format)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=30)
    files = [RUNS / f"{seed}.csv" for seed in range(parser.parse_args().replicates)]
    RUNS.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", lcgl.LcglWarning)
    for seed, file in enumerate(files):
        if not file.exists():
            pd.DataFrame(replicate(seed)).to_csv(file, index=False)
    results = pd.concat(map(pd.read_csv, files)).set_index(["method", "rows", "seed"])
    print(f"Mean (standard error) over {len(files)} replicates")
    print(with_errors(results.groupby(["rows", "method"], sort=False)).to_string())
    print("\nTwo levels less one level, paired by replicate")
    by_method = dict(iter(results.groupby("method")))
    two, one = (by_method[name].droplevel("method") for name in ("two levels", "one level"))
    print(with_errors((two - one).groupby("rows")).to_string())


if __name__ == "__main__":
    main()
