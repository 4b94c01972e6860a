"""Bias and coverage of the default when a study declares skip patterns, a scale or a rule.

    python benchmarks/questionnaires.py [--replicates 100] [--cores 2]

Each design has 800 rows and a true effect of 1, and is also analysed before any value is deleted.
Values go missing at random, given age and the treatment. Finished replicates are kept.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from peers import RUNS
from scipy.special import expit

import lcgl

ROWS = 800


def skips(rng, age):
    """A filter and its follow-up both confound, and both have gaps."""
    smoker = rng.random(ROWS) < expit(0.5 * age - 0.3)
    per_day = np.where(
        smoker, rng.poisson(np.exp(2.5 + 0.2 * age + rng.normal(0, 0.4, ROWS))), np.nan
    )
    table = pd.DataFrame({"smoker": np.where(smoker, "yes", "no"), "per_day": per_day})
    return (
        table,
        0.5 * smoker + 0.06 * np.nan_to_num(per_day),
        {"applies": {"per_day": "smoker == 'yes'"}},
    )


def scale(rng, age):
    """The total of five items is adjusted for. It has gaps of its own, and so have the items."""
    trait = 0.4 * age + rng.normal(size=ROWS)
    items = np.clip(np.rint(3 + 0.7 * trait[:, None] + rng.normal(size=(ROWS, 5))), 1, 5)
    table = pd.DataFrame(items, columns=list("abcde")).assign(total=items.sum(axis=1))
    roles = {"covariates": ["age", "total"], "derived": {"total": "a + b + c + d + e"}}
    return table, (table["total"] - 15) / 4, roles


def rule(rng, age):
    """Many have smoked for nearly as long as they could have."""
    adult = 30 + 7 * age.clip(-3, 3) + rng.normal(0, 2, ROWS)
    table = pd.DataFrame({"adult": adult, "years": adult * rng.beta(3, 0.7, ROWS)})
    return table, (table["years"] - 24) / 8, {"rules": ["years <= adult"]}


DESIGNS = {each.__name__: each for each in (skips, scale, rule)}


def run(design, seed):
    warnings.simplefilter("ignore", lcgl.LcglWarning)
    rng = np.random.default_rng(seed)
    age = rng.normal(size=ROWS)
    whole, confounder, roles = DESIGNS[design](rng, age)
    treated = rng.random(ROWS) < expit(-1.4 + 0.7 * (confounder - confounder.mean()))
    chances = expit(-1.3 + 0.5 * age + 0.4 * treated)
    holes = whole.mask(rng.random(whole.shape) < np.asarray(chances)[:, None])
    rest = {"age": age, "t": treated, "y": treated + confounder + 0.3 * age + rng.normal(size=ROWS)}
    records = []
    for name, table in (("complete data", whole), ("default", holes)):
        study = lcgl.Study(table.assign(**rest), "t", "y", verbose=False, **roles)
        effect = lcgl.analyze(study, cores=1, progressbar=False, random_seed=seed).effect
        covered = effect.ci[0] < 1 < effect.ci[1]
        records.append((design, name, effect.estimate - 1, effect.se, covered))
    return records


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--cores", type=int, default=2)
    asked, kept = parser.parse_args(), Memory(RUNS / "questionnaires", verbose=0).cache(run)
    runs = Parallel(asked.cores)(
        delayed(kept)(design, seed) for seed in range(asked.replicates) for design in DESIGNS
    )
    names = ["design", "method", "error", "se", "covered"]
    table = pd.DataFrame([record for each in runs for record in each], columns=names)
    figures = {"error": ["mean", "sem", "std"], "se": "mean", "covered": "mean"}
    print(table.groupby(["design", "method"], sort=False).agg(figures).round(3).to_string())


if __name__ == "__main__":
    main()
