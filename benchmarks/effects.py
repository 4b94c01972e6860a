"""The default's error and coverage when the outcome is not linear, and what the trees cost.

    python benchmarks/effects.py [acic] [hidden] [real] [shapes] [linear] [time] [--replicates 4]

acic    ten competition tables (see acic.py). Aim: an RMSE of 0.015 outcome SDs, and 9 that cover.
hidden  the same, with a quarter of ten covariates hidden. Aim: 0.03, and 9.
real    the planted tables, under steps and products in their covariates. Aim: 0.06, and 90%.
shapes  other shapes and kinds of outcome, on three other complete tables. There is no effect.
linear  the error beside the linear model's, where that is right. Aim: at most 1.05.
time    beside the linear model's. Aim: 1.3 where trees are not chosen, and 4 where they are.

Finished replicates are kept in runs/effects.
"""

import argparse
import json
import time
import warnings
from functools import partial

import acic
import hard_designs
import numpy as np
import pandas as pd
import planted
import tables
from peers import RUNS
from scipy.special import expit

import lcgl

LINEAR = lcgl.OutcomeModel(regression=True)
QUIET = {"cores": 1, "progressbar": False}


def study_of(table):
    return lcgl.Study(table, "t", "y", verbose=False)


def with_gaps(table, seed):
    """A quarter of the ten covariates that say most about the outcome, at random given another."""
    rng, numeric = (
        np.random.default_rng(seed),
        table.drop(columns=["t", "y"]).select_dtypes("number"),
    )
    *names, driver = numeric.corrwith(table.y).abs().nlargest(11).index
    logit = -1.15 + 1.5 * (table[driver].rank(pct=True) - 0.5) + 0.3 * (table.t - table.t.mean())
    return table.assign(**{x: table[x].mask(rng.random(len(table)) < expit(logit)) for x in names})


def steps(a, b, c, d):
    return 1.0 * (np.abs(a) > 0.9) + 0.8 * (b > 0.5) + 0.6 * c * d + 0.4 * d


def smooth(a, b, c, d):
    return np.cos(1.5 * a) + np.sqrt(1 + 2 * b**2) + c * expit(2 * d)


def three_way(a, b, c, d):
    return 1.5 * (a < 0.5) * (b > -0.5) * (c > -0.3) + 0.6 * (a > 0) * b * d


SHAPES = {
    "smooth": (smooth, "continuous"),
    "three-way": (three_way, "continuous"),
    "steps, binary": (steps, "binary"),
    "smooth, counts": (smooth, "counts"),
}


def confounded(covariates, shape, seed):
    """A risk made of four graded covariates, a treatment that follows it, and the generator.

    The covariates act through their ranks under an even seed, and else through their own values,
    standardised and cut at 3.
    """
    rng, graded = np.random.default_rng(seed), covariates.select_dtypes(float)
    graded = graded.loc[:, graded.nunique() > 5]
    graded = graded if seed % 2 else graded.rank()
    scores = ((graded - graded.mean()) / graded.std()).clip(-3, 3).to_numpy().T
    risk = shape(*scores[np.resize(rng.permutation(len(scores)), 4)])
    risk = (risk - risk.mean()) / risk.std()
    return risk, (rng.random(len(risk)) < expit(-1.3 + 0.6 * risk)).astype(int), rng


def steps_and_products(table, seed):
    """Real covariates. Two thresholds, a product and a slope drive treatment and outcome."""
    risk, t, rng = confounded(covariates := table.drop(columns=["t", "y"]), steps, seed)
    y = 0.5 * t + risk + 0.6 * rng.normal(size=len(table))
    return covariates.assign(t=t, y=y / y.std()), 0.5 / y.std()


def without_effect(covariates, shape, kind, seed):
    risk, t, rng = confounded(covariates, shape, seed)
    if kind == "counts":
        return covariates.assign(t=t, y=rng.poisson(2 * np.exp(0.5 * risk))), 0.0, "rate ratio"
    if kind == "binary":
        return covariates.assign(t=t, y=rng.random(len(t)) < expit(1.5 * risk)), 0.0, None
    y = risk + 0.6 * rng.normal(size=len(t))
    return covariates.assign(t=t, y=y / y.std()), 0.0, None


def other_covariates():
    names = ["age", "educ", "race", "married", "re74", "re75"]
    found = {
        "nhefs": lcgl.nhefs()[tables.NHEFS_COVARIATES].dropna(),
        "lalonde": tables.lalonde()[names],
        "births": acic.load(1)[0].iloc[:2000, :30],
    }
    return {
        name: x.astype(dict.fromkeys(x.select_dtypes("number"), float)) for name, x in found.items()
    }


def measure(table, truth, kind=None, *, seed):
    """The default, and the linear model on the same imputations. Ratios are taken as logs."""
    study, options = study_of(table), {"random_seed": seed} | QUIET
    default, linear = (lcgl.OutcomeModel(regression=x, measure=kind) for x in (None, True))
    result = lcgl.analyze(study, outcome_model=default, **options)
    linear = lcgl.analyze(study, impute=result.fit, outcome_model=linear, **options)
    found = {"trees": "boosted trees trained" in result.methods, "warnings": result.warnings}
    found["converged"] = result.fit is None or result.diagnose().ok
    for name, effect in (("default", result.effect), ("linear", linear.effect)):
        figures = [effect.estimate, *effect.ci]
        estimate, low, high = np.log(figures) if effect.is_ratio else figures
        found[f"{name} error"], found[f"{name} se"] = estimate - truth, effect.se
        found[f"{name} covers"] = bool(low < truth < high)
    return found


def tasks(part, replicates):
    """By label, a function that gives a table and its true effect."""
    if part == "acic":
        return {k: lambda k=k: acic.load(k) for k in range(1, 11)}
    if part == "hidden":
        return {
            k: lambda k=k: (with_gaps(acic.load(k)[0], k), acic.load(k)[1]) for k in range(1, 11)
        }
    if part == "linear":
        designs = hard_designs.plain, hard_designs.varying
        drawn = (designs[i % 2](np.random.default_rng(i), 1500) for i in range(50 * replicates))
        return {i: lambda x=x: (x.table, x.truths["ATT"]) for i, x in enumerate(drawn)}
    if part in SHAPES:
        return {
            f"{name} {seed}": partial(without_effect, x, *SHAPES[part], seed)
            for name, x in other_covariates().items()
            for seed in range(2 * replicates)
        }

    def real(spec, seed):
        table, truth = steps_and_products(planted.load(spec), seed)
        return planted.plant(table, seed), truth

    specs = {name: x for name, x in planted.TABLES.items() if not x[0].endswith(".csv")}
    return {
        f"{name} {seed}": lambda x=x, seed=seed: real(x, seed)
        for seed in range(replicates)
        for name, x in specs.items()
    }


def accuracy(part, replicates):
    (folder := RUNS / "effects" / part).mkdir(parents=True, exist_ok=True)
    rows = []
    for seed, (label, make) in enumerate(tasks(part, replicates).items()):
        if not (file := folder / f"{label}.json").exists():
            file.write_text(json.dumps(measure(*make(), seed=seed)))
        rows.append(json.loads(file.read_text()))
    table = pd.DataFrame(rows)
    print(f"{part}: {len(table)} tables, trees in {table.trees.sum()}", end="")
    print(f", a good verdict in {table.converged.sum()}")
    for name in ("default", "linear"):
        errors = table[f"{name} error"]
        rmse, usual = (np.sqrt(np.mean(x**2)) for x in (errors, table[f"{name} se"]))
        print(
            f"  {name}: RMSE {rmse:.4f} ({(errors**2).sem() / 2 / rmse:.4f}), bias "
            f"{errors.mean():.4f} ({errors.sem():.4f}), root mean square se {usual:.4f}, "
            f"covers in {table[f'{name} covers'].sum()}"
        )


def timing():
    rng, complete = np.random.default_rng(0), acic.load(1)[0]
    linear = hard_designs.plain(rng, 1500).table
    bent = steps_and_products(planted.load(planted.TABLES["houses"]), 0)[0]
    tables = {
        "linear outcome, complete": linear,
        "linear outcome, gaps": linear.assign(x2=linear.x2.mask(rng.random(1500) < 0.25)),
        "competition table, complete": complete,
        "steps and products, gaps": planted.plant(bent),
    }
    for name, table in tables.items():
        study, seconds = study_of(table), np.zeros((2, 2))
        for turn, k in np.ndindex(seconds.shape):
            start = time.perf_counter()
            lcgl.analyze(study, outcome_model=[None, LINEAR][k], random_seed=turn, **QUIET)
            seconds[turn, k] = time.perf_counter() - start
        default, plain = seconds.min(axis=0)
        print(f"{name}: {default:.3f} s against {plain:.3f} s, a ratio of {default / plain:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["acic", "hidden", "real", "shapes", "linear", "time"]
    )
    parser.add_argument("--replicates", type=int, default=4)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", lcgl.LcglWarning)
    for part in asked.parts:
        for each in SHAPES if part == "shapes" else [part]:
            timing() if each == "time" else accuracy(each, asked.replicates)


if __name__ == "__main__":
    main()
