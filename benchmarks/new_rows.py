"""`lcgl.Imputer` beside IterativeImputer and miceforest, on the real tables of planted.py.

    python benchmarks/new_rows.py [--m 4] [--tables nmes,help] [--rhc FILE]

It needs `pip install miceforest "lightgbm<4.7"`: miceforest 6.0.5 fails with a later LightGBM. Each
method completes the same table `m` times, and is scored by planted.py. Then the fitted `Imputer`
completes 100,000 new rows. All times are CPU time on one core.
"""

import argparse
import time
import warnings

import miceforest
import numpy as np
import pandas as pd
import planted
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import lcgl

NEW_ROWS = 100_000


def iterative(holes, seed):
    """Levels go in as indicators, and come out as the largest."""
    labels = holes.select_dtypes("category")
    dummies = {
        name: pd.get_dummies(cells, dtype=float).mask(cells.isna(), axis=0).iloc[:, 1:]
        for name, cells in labels.items()
    }
    wide = pd.concat({"": holes.drop(columns=labels.columns), **dummies}, axis=1)
    imputer = IterativeImputer(sample_posterior=True, skip_complete=True, random_state=seed)
    wide[:] = imputer.fit_transform(wide.to_numpy(float))
    done = wide[""].copy()
    for name, cells in labels.items():
        shares = np.column_stack([1 - wide[name].sum(axis=1), wide[name]])
        done[name] = cells.cat.categories[shares.argmax(axis=1)]
    return done


def forest(holes, m):
    """Levels are drawn from their probabilities: matching on log odds fails where one is 0."""
    ways = {
        name: "fast" if holes[name].dtype == "category" else "normal"
        for name in holes.columns[holes.isna().any()]
    }
    kernel = miceforest.ImputationKernel(
        holes, num_datasets=m, mean_match_strategy=ways, random_state=1
    )
    kernel.mice(5, num_threads=1)
    return [kernel.complete_data(each) for each in range(m)]


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def measure(table, m):
    holes = planted.plant(table)
    new = planted.plant(table.sample(NEW_ROWS, replace=True, random_state=1, ignore_index=True), 1)
    imputer, fitting = timed(lambda: lcgl.Imputer(cores=1, random_state=1).fit(holes))
    completed = {
        "lcgl": imputer.fit_.impute(holes, m),
        "IterativeImputer": [iterative(holes, seed) for seed in range(m)],
        "miceforest": forest(holes, m),
    }
    scores = {name: planted.score(table, holes, each) for name, each in completed.items()}
    return scores | {"fit (s)": fitting, "new rows (s)": timed(lambda: imputer.transform(new))[1]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--m", type=int, default=4)
    parser.add_argument("--tables", default=",".join(planted.TABLES))
    parser.add_argument("--rhc")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    small = planted.plant(planted.load(planted.TABLES["help"]))
    lcgl.Imputer(draws=2, chains=1, cores=1).fit(small).transform(small)  # loads the kernels
    for name in options.tables.split(","):
        if name != "rhc" or options.rhc:
            row = measure(planted.load(planted.TABLES[name], options.rhc), options.m)
            print(name, *(f"{key} {value:.3f}" for key, value in row.items()), sep="  ", flush=True)
