"""Selection at 5,000 rows by 100 predictors, and against JAGS at 500 by 17.

    python benchmarks/selection_speed.py [--smoke]

Needs R with rjags. Both tables lack 40% of each predictor. Takes under four minutes on two cores,
once the kernels are compiled.

Targets: the large table in 5 minutes and 2 GB, and 10 times JAGS's effective draws a second.
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd
import peers
from arviz_stats.base import array_stats

import lcgl
from lcgl.simulate.selection import sparse_graph


def large(rows, predictors, **length):
    data = sparse_graph(rows, predictors=predictors, random_seed=1)
    start = time.perf_counter()
    ssvs = lcgl.TwoLevelSSVS(data.table, "y")
    fit = ssvs.fit(cores=2, random_seed=1, progressbar=False, **length)
    seconds = time.perf_counter() - start
    # An upper bound: the peaks may not coincide, and forked workers share the parent's pages.
    parent, worker = (
        resource.getrusage(who).ru_maxrss / 1e6
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    true = data.coefficients != 0
    print(f"{rows:,} x {predictors}, {fit.chains} chains of {fit.tune} + {fit.draws} draws")
    print(f"  {seconds:.0f} s; memory at most {parent + 2 * worker:.2f} GB (parent {parent:.2f})")
    print(f"  inclusion: true {fit.inclusion[true].mean():.3f}, ", end="")
    print(f"null {fit.inclusion[~true].mean():.3f}\n  {fit.diagnose().verdict}")


def run_lcgl(table, draws):
    """Timed from the table to the fit, warm-up included."""
    start = time.perf_counter()
    fit = lcgl.TwoLevelSSVS(table, "y").fit(draws, chains=1, random_seed=1, progressbar=False)
    return fit.idata["posterior"]["coefficients"].values[0], time.perf_counter() - start


def run_jags(table, seconds):
    """Timed over the kept iterations alone: JAGS compiles and warms up for free."""
    predictors = table.drop(columns="y")
    binary = predictors.nunique() == 2
    scale = predictors.std().where(~binary, 1.0)
    standard = (predictors - predictors.mean().where(~binary, 0.0)) / scale
    drawn, elapsed = peers.run_jags("selection_jags.R", standard.assign(y=table["y"]), seconds)
    return drawn / scale.to_numpy(), elapsed


def against_jags(rows, draws, seconds):
    data = sparse_graph(rows, random_seed=1)
    true = data.coefficients[data.coefficients != 0].index
    runs = {"lcgl": run_lcgl(data.table, draws), "JAGS": run_jags(data.table, seconds)}
    print(f"\n{rows} x 17, one chain on one core")
    means, rates = {}, {}
    for name, (coefficients, elapsed) in runs.items():
        drawn = pd.DataFrame(coefficients, columns=data.coefficients.index)
        watched = drawn[true].assign(model_size=(drawn != 0).sum(axis=1))
        ess = array_stats.ess(watched.to_numpy(float).T[:, None], method="bulk")
        means[name], rates[name] = watched.mean(), pd.Series(ess / elapsed, watched.columns)
        print(f"  {name}: {len(drawn):,} draws in {elapsed:.1f} s, least ESS {np.min(ess):.0f}")
    ratio = rates["lcgl"] / rates["JAGS"]
    columns = {"mean": pd.DataFrame(means), "ESS a second": pd.DataFrame(rates).assign(ratio=ratio)}
    print(pd.concat(columns, axis=1).round(2).to_string())
    print(f"  ratio of the least ESS a second: {rates['lcgl'].min() / rates['JAGS'].min():.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, to see that it runs")
    smoke = parser.parse_args().smoke
    run_lcgl(sparse_graph(100, random_seed=0).table, 4)  # compile, or load, before any timing
    if smoke:
        large(200, 20, draws=20, tune=10, chains=2, thin=1)
        against_jags(150, draws=300, seconds=12)
    else:
        large(5000, 100)
        against_jags(500, draws=2000, seconds=40)


if __name__ == "__main__":
    main()
