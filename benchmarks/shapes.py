"""Ways for the log-linear mixture to keep a column's shape, judged on hidden real values.

    python benchmarks/shapes.py [--replicates 3]

A fifth of each column is hidden. The figure is the Kolmogorov-Smirnov distance between the hidden
values and their imputations, averaged over the columns; "donors" are random observed values, which
keep the shape and nothing else, and so show the floor. crps is the continuous ranked probability
score relative to the donors': lower means that the rest of the row was used better.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from tables import lalonde, nhefs_study

import lcgl
from lcgl.location.mixture import given_all

WAYS = {
    "round and clip": ({}, False),
    "transform, round and clip": ({"transforms": "auto"}, False),
    "calibrate": ({}, True),
}


def tables():
    nhefs = nhefs_study().table.dropna()
    yield "lalonde", lalonde(), ("treat", "re78"), ["re74", "re75", "age", "educ"]
    yield "nhefs", nhefs, ("qsmk", "wt82_71"), ["smokeintensity", "income", "price71", "wt71"]


def scores(draws, truth):
    crps = np.abs(draws - truth).mean() - np.abs(draws - np.roll(draws, 1, axis=0)).mean() / 2
    return np.mean([stats.ks_2samp(each, truth).statistic for each in draws]), crps


def records(replicates):
    for name, table, roles, columns in tables():
        for seed in range(replicates):
            rng = np.random.default_rng(seed)
            hidden = {x: rng.random(len(table)) < 0.2 for x in columns}
            masked = table.assign(**{x: table[x].mask(hidden[x]) for x in columns})
            floor = {
                x: scores(
                    rng.choice(masked[x].dropna(), (20, rows.sum())), table[x][rows].to_numpy()
                )
                for x, rows in hidden.items()
            }
            yield from ((name, "donors", distance, 1.0) for distance, _ in floor.values())
            for way, (declared, keep) in WAYS.items():
                study = lcgl.Study(masked, *roles, verbose=False, **declared)
                mixture = lcgl.LocationMixture(study, **given_all(study, 6) | {"keep_shapes": keep})
                completed = mixture.fit(cores=1, progressbar=False, random_seed=seed).imputations()
                for x, rows in hidden.items():
                    draws = np.array([each[x][rows] for each in completed])
                    distance, crps = scores(draws, table[x][rows].to_numpy())
                    yield name, way, distance, crps / floor[x][1]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=3)
    table = pd.DataFrame(
        records(parser.parse_args().replicates), columns=["data", "way", "ks", "crps"]
    )
    print(table.groupby(["data", "way"], sort=False).mean().round(3))
