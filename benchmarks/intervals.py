"""How often each kind of standard error gives a 95% interval that covers the truth.

    python benchmarks/intervals.py [--replicates 1000] [--bootstrapped 100] [--cores 2]

600 units, about a fifth treated, with overlap good enough that every adjustment is nearly unbiased.
The tables are complete, except for the bootstrap. The continuous effect is 1 for everyone; the
binary and survival outcomes have none, so that marginal and conditional effects agree.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from peers import RUNS
from scipy.special import expit

import lcgl
from lcgl import Matching, OutcomeModel, Subclassification, Weighting, simulate

COVARIATES = ["x1", "x2", "x3"]


def design(kind, *, intercept=-1.5, gaps=0.0, random_seed=None):
    rng, n = np.random.default_rng(random_seed), 600
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=COVARIATES)
    table["t"] = (rng.random(n) < expit(intercept + 0.4 * table.x1 + 0.3 * table.x2)).astype(int)
    risk = 0.5 * table[COVARIATES].sum(axis=1)
    table["y"] = {
        "continuous": table.t + risk + rng.normal(size=n),
        "binary": (rng.random(n) < expit(risk - 0.5)).astype(int),
        "survival": np.minimum(rng.exponential(np.exp(-risk)), 2.0),
    }[kind]
    table["event"], table["survey"] = table.y < 2, rng.uniform(0.5, 3, n)
    incomplete = table.assign(x2=table.x2.mask(rng.random(n) < gaps))
    return simulate.Sample(incomplete, table, float(kind != "binary"))


def method(sample, seed, *, declared=None, regression=None, measure=None, **options):
    study = lcgl.Study(
        sample.table, "t", "y", covariates=COVARIATES, verbose=False, **declared or {}
    )
    model = OutcomeModel(regression=regression, measure=measure)
    quiet = {"cores": 1, "progressbar": False, "random_seed": seed}
    effect = lcgl.analyze(study, outcome_model=model, **quiet, **options).effect
    scale = np.log if measure and effect.is_ratio else np.asarray
    return simulate.Estimate(float(scale(effect.estimate)), tuple(scale(effect.ci)))


ADJUSTMENTS = {
    "pairs": Matching(),
    "2:1": Matching(ratio=2),
    "with replacement": Matching(replace=True),
    "full": Matching(method="full"),
    "subclasses": Subclassification(),
    **{f"weights, {name}": Weighting(estimand=name) for name in ("ATT", "ATE", "ATO")},
}
FEW = ["pairs", "with replacement", "weights, ATE"]


def each(names, label, **options):
    return {f"{x}; {label}": partial(method, adjust=ADJUSTMENTS[x], **options) for x in names}


STUDIES = {
    "continuous": (
        partial(design, "continuous"),
        each(ADJUSTMENTS, "regression")
        | each(ADJUSTMENTS, "means", regression=False)
        | each(FEW, "survey weights", declared={"weights": "survey"}),
    ),
    "about 20 treated": (partial(design, "continuous", intercept=-3.5), each(FEW, "regression")),
    "binary": (
        partial(design, "binary"),
        each(FEW, "risk difference")
        | each(FEW, "risk ratio", measure="risk ratio")
        | each(FEW, "odds ratio", measure="odds ratio"),
    ),
    "survival": (
        partial(design, "survival"),
        each(FEW, "hazard ratio", declared={"event": "event"}),
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--bootstrapped", type=int, default=100)
    parser.add_argument("--cores", type=int, default=2)
    asked = parser.parse_args()
    run = partial(simulate.run, folder=RUNS / "intervals", cores=asked.cores, progressbar=False)
    for name, (sampler, methods) in STUDIES.items():
        run({name: sampler}, methods, replicates=asked.replicates)
    across = {"recipe": "one-class", "m": 5, "draws": 5, "tune": 3, "chains": 1, "regression": True}
    incomplete = {"x2 30% missing": partial(design, "continuous", gaps=0.3)}
    run(
        incomplete,
        {"Across; bootstrap": partial(method, bootstrap=20, **across)},
        replicates=asked.bootstrapped,
    )
    wanted = ["replicates", "failed", "bias", "rmse", "width", "coverage", "coverage_mcse"]
    print(
        simulate.read(RUNS / "intervals").summary()[wanted].to_string(float_format="{:.3f}".format)
    )


if __name__ == "__main__":
    main()
