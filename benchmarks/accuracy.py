"""The default recipe against mice, the paper's recipe, one class and complete cases.

    python benchmarks/accuracy.py [--replicates 200] [--real 50] [--cores 2] [--only METHOD ...]
                                  [--nlsy FILE]

Aim: at most 0.59 of mice's distance from the complete-data estimate, and 93% to 98% coverage.
Needs R with mice and nnet. Takes about an hour of one core; finished replicates are kept in
benchmarks/runs/, and are not run again.
"""

import argparse

import numpy as np
import pandas as pd
from peers import RUNS, mice_then_default
from tables import nhefs_study

import lcgl
from lcgl import simulate

DESIGNS = ["gaussian", "curved", "clusters", "cubic", "two_lines", "outliers"]
# These models mix within a few sweeps in the designs above, so two short chains serve.
SHORT = {"chains": 2, "draws": 50, "tune": 10, "m": 100}
REGRESSION = lcgl.OutcomeModel(regression=True)
METHODS = {
    "complete data": simulate.complete_data(),
    "recommended": simulate.recipe(),
    "mice": mice_then_default,
    "mitra-reiter": simulate.recipe("mitra-reiter", outcome_model=REGRESSION, **SHORT),
    "one-class": simulate.recipe("one-class", outcome_model=REGRESSION, **SHORT),
    "complete cases": simulate.recipe("complete-cases"),
}


def real_designs(nlsy_file):
    """NHEFS's patterns of gaps, planted in its own complete rows and in NLSY's if given."""
    nhefs = nhefs_study()
    if nlsy_file is None:
        return {"nhefs": simulate.planted(nhefs)}
    stand_ins = {"income": "medu", "cholesterol": "magebirth", "price71": "hhnum"}
    stand_ins |= {"hbp": "bthwht", "diabetes": "birthord"}
    patterns = nhefs.table[list(stand_ins)].isna().rename(columns=stand_ins)
    table = pd.read_csv(nlsy_file).drop(columns=["CID", "read"])
    nlsy = lcgl.Study(table, "breastfed", "math", verbose=False)
    return {"nlsy": simulate.planted(nlsy, patterns=patterns), "nhefs": simulate.planted(nhefs)}


def report(simulation):
    figures = simulation.summary().join(simulation.ratios("mice")[["ratio", "ratio_mcse"]])
    print(figures.drop(columns="warned").to_string(float_format="{:.3f}".format, na_rep=""))
    ours = figures.xs("recommended", level="method").reindex(DESIGNS).dropna(subset="ratio")
    mean = np.exp(np.log(ours["ratio"]).mean())
    error = mean * np.sqrt(((ours["ratio_mcse"] / ours["ratio"]) ** 2).sum()) / len(ours)
    print(f"\nGeometric mean of the ratio to mice, {len(ours)} designs: {mean:.3f} ({error:.3f})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--real", type=int, default=50, help="replicates of each real data set")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--only", nargs="*", choices=METHODS, default=list(METHODS))
    parser.add_argument("--folder", default=RUNS / "accuracy")
    parser.add_argument("--nlsy", help="the table nlsy of the R package summarytabl, as CSV")
    asked = parser.parse_args()
    methods = {name: METHODS[name] for name in asked.only}
    for designs, count in ((DESIGNS, asked.replicates), (real_designs(asked.nlsy), asked.real)):
        if methods and count:
            simulate.run(designs, methods, replicates=count, folder=asked.folder, cores=asked.cores)
    report(simulate.read(asked.folder))


if __name__ == "__main__":
    main()
