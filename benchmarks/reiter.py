"""Reiter's (2008) variance beside Rubin's, for the default recipe.

    python benchmarks/reiter.py [--replicates 40]

With r tables from each of m draws of the parameters, it is W + (1 + 1/m) B - (1 + 1/r) U,
where U is the variance among the estimates from one draw. A right standard error equals the RMSE
that accuracy.py reports.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import lcgl
from lcgl import simulate

M, R = 20, 3


def variances(design, seed):
    study = simulate.DESIGNS[design](random_seed=seed).study()
    fit = lcgl.LocationMixture.recommended(study).fit(cores=1, progressbar=False, random_seed=seed)
    nested = [position for position in fit._positions(M) for _ in range(R)]
    tables = [study.complete(values) for values in fit._completed_at(nested)]
    each = lcgl.analyze(study, impute=tables, progressbar=False).estimates
    within, estimates = np.mean(each["se"] ** 2), each["estimate"].to_numpy().reshape(M, R)
    reiter = within + (1 + 1 / M) * estimates.mean(axis=1).var(ddof=1)
    reiter -= (1 + 1 / R) * estimates.var(axis=1, ddof=1).mean()
    return {"Rubin": within + (1 + 1 / M) * estimates[:, 0].var(ddof=1), "Reiter": reiter}


if __name__ == "__main__":
    warnings.simplefilter("ignore", lcgl.LcglWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=40)
    for design in ("outliers", "gaussian", "cubic"):
        table = pd.DataFrame(variances(design, x) for x in range(parser.parse_args().replicates))
        errors = ", ".join(f"{name} {value:.3f}" for name, value in (table.mean() ** 0.5).items())
        print(f"{design}: standard error {errors}; negative in {np.mean(table['Reiter'] < 0):.0%}")
