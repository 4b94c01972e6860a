"""Both recipes on four real tables with gaps, for many seeds: do they finish, and with no NaN?

python benchmarks/real_data.py [--seeds 20] [--cores 2]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from peers import RUNS
from tables import real_studies

import lcgl


def run(name, recipe, seed):
    warnings.simplefilter("ignore", lcgl.LcglWarning)
    study, quiet = real_studies()[name](), {"cores": 1, "progressbar": False, "random_seed": seed}
    figures = [0.0]
    if study.treatment is None:
        make = lcgl.LocationMixture.recommended if recipe == "recommended" else lcgl.LocationMixture
        fit, record = make(study).fit(**quiet), {}
    else:
        result = lcgl.analyze(study, recipe, **quiet)
        fit, record = result.fit, {"estimate": result.effect.estimate, "se": result.effect.se}
        figures = [*result.effect.ci, *result.balance.to_numpy().ravel()]
    finite = np.isfinite(figures).all() and np.isfinite(list(fit.iter_completed())).all()
    return record | {"data": name, "recipe": recipe, "finite": finite, "ok": fit.diagnose().ok}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--cores", type=int, default=2)
    asked, kept = parser.parse_args(), Memory(RUNS / "real", verbose=0).cache(run)
    records = Parallel(asked.cores)(
        delayed(kept)(name, recipe, seed)
        for seed in range(asked.seeds)
        for name in real_studies()
        for recipe in ("recommended", "mitra-reiter")
    )
    figures = {"finite": "sum", "ok": "sum", "estimate": ["mean", "std"], "se": "mean"}
    print(pd.DataFrame(records).groupby(["data", "recipe"]).agg(figures).round(3).to_string())


if __name__ == "__main__":
    main()
