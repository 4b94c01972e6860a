"""The patterns of tables I and II of Mitra and Reiter (2011), over many replicates.

    python benchmarks/paper_tables.py [--replicates 30] [--cores 2]

Each figure is the mean pair difference after one greedy match, where the truth is 0, with its Monte
Carlo error. Table I is the cubic design, and table II the linear one.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from peers import RUNS

import lcgl
from lcgl import simulate


def replicate(design, missing_treated, number):
    warnings.simplefilter("ignore", lcgl.LcglWarning)
    sample = simulate.DESIGNS[design](missing_treated=missing_treated, random_seed=number)
    table, study = sample.table, lcgl.Study(sample.table.drop(columns="y"), "t", verbose=False)
    quiet = {"progressbar": False, "random_seed": number}
    one, two = (
        lcgl.LocationMixture(study, outside_classes=outside).fit(50, 10, 2, cores=1, **quiet)
        for outside in (0, 1)
    )
    results = {
        "complete data": lcgl.analyze(sample.study(complete=True), "mitra-reiter"),
        "latent class": lcgl.analyze(study, "mitra-reiter", impute=two, m=100, **quiet),
        "one class": lcgl.analyze(study, "one-class", impute=one, m=100, **quiet),
        "HNR": lcgl.analyze(study, "hnr", impute=one, **quiet),
        "QL": lcgl.analyze(study, "ql", impute=one, m=100, **quiet),
    }
    records = []
    for method, result in results.items():
        for replace in (False, True):
            pairs = lcgl.match(result.scores, table["t"], replace=replace).pairs
            estimate = np.mean(table["y"].to_numpy()[pairs.to_numpy()] @ [1, -1])
            records.append((design, replace, missing_treated, method, estimate))
    return records


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=30)
    parser.add_argument("--cores", type=int, default=2)
    asked, kept = parser.parse_args(), Memory(RUNS / "paper", verbose=0).cache(replicate)
    records = Parallel(asked.cores)(
        delayed(kept)(design, share, number)
        for number in range(asked.replicates)
        for design in ("cubic", "linear")
        for share in (0.0, 0.1, 0.3)
    )
    keys = ["design", "replace", "treated missing", "method"]
    table = pd.DataFrame([row for rows in records for row in rows], columns=[*keys, "estimate"])
    cells = table.groupby(keys)["estimate"]
    print(
        (cells.mean().map("{:.1f}".format) + cells.sem().map(" ({:.1f})".format))
        .unstack()
        .to_string()
    )


if __name__ == "__main__":
    main()
