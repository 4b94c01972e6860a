"""Tables 3.1, 3.2, 3.4 and 3.5 of Mitra (2008): Across, Within and their blends.

    python benchmarks/thesis_tables.py [--replicates 1000] [--cores 2]

Takes about ten minutes of one core. z is the difference from the thesis, in Monte Carlo errors of
that difference; the thesis's own are taken to equal ours at 1,000 replicates.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from peers import RUNS

import lcgl
from lcgl import simulate
from lcgl.causal.matching import match_units
from lcgl.causal.propensity import Score, logistic_score

# The thesis sorts its rows by the covariate that decides treatment, so the lowest come first.
MATCHING = lcgl.Matching(order="smallest")
SIZES = (5, 10, 15, 20, 50)
BLENDS = [(m, 1) for m in SIZES] + [(1, r) for r in SIZES]
BLENDS += [(m, 100 // m) for m in (1, 2, 5, 10, 20, 50, 100)]
# The mean and the variance of the estimate, for each of BLENDS.
THESIS = {
    "treated_by_x1": """
        -0.0130 0.2962  -0.0327 0.3216  -0.0218 0.3223  -0.0216 0.3122  -0.0104 0.3040
        0.0230 0.1938  0.0245 0.1777  0.0206 0.1765  0.0218 0.1737  0.0227 0.1684
        0.0241 0.1673  0.0056 0.1779  -0.0091 0.1967  -0.0122 0.2103  -0.0137 0.2264
        -0.0138 0.2521  -0.0119 0.2964""",
    "treated_by_x2": """
        0.4087 0.3621  0.2126 0.3772  0.1485 0.3438  0.1179 0.3663  0.0232 0.3589
        0.8456 0.2118  0.8418 0.1688  0.8354 0.1559  0.8363 0.1507  0.8405 0.1412
        0.8376 0.1390  0.6687 0.1368  0.3989 0.1498  0.2170 0.1771  0.1106 0.2194
        0.0252 0.2870  -0.0139 0.3829""",
}


def replicate(design, number):
    """Every blend's estimate, from the same hundred tables, each scored once."""
    rng = np.random.default_rng([list(THESIS).index(design), number])
    study = simulate.DESIGNS[design](random_seed=rng).study()
    mixture = lcgl.LocationMixture(study, outside_classes=0)
    fit = mixture.fit(100, 5, 1, cores=1, progressbar=False, random_seed=rng)
    ones, treated = np.ones(study.n), study.is_treated
    designs = (np.column_stack([ones, values]) for values in fit.iter_completed(100))
    scores = np.array([logistic_score(each, treated).probability for each in designs])

    def estimate(score):
        found = match_units(MATCHING, Score.given(score), treated, (), study.values, ones, rng)
        first, second = study.outcome_values[np.array(found.pairs(treated))]
        return np.mean(first - second)

    averaged = (scores[: m * r].reshape(r, m, -1).mean(axis=1) for m, r in BLENDS)
    return [np.mean([estimate(score) for score in each]) for each in averaged]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--cores", type=int, default=2)
    asked = parser.parse_args()
    kept = Memory(RUNS / "thesis", verbose=0).cache(replicate)
    for design, printed in THESIS.items():
        tasks = (delayed(kept)(design, number) for number in range(asked.replicates))
        estimates = np.array(Parallel(asked.cores)(tasks))
        squares = (estimates - estimates.mean(axis=0)) ** 2
        table = pd.DataFrame(index=pd.MultiIndex.from_tuples(BLENDS, names=["m", "r"]))
        theirs = np.array(printed.split(), dtype=float).reshape(-1, 2).T
        for name, ours, thesis in zip(
            ("mean", "variance"), (estimates, squares), theirs, strict=True
        ):
            error = ours.std(axis=0) * np.sqrt(1 / len(ours) + 1 / 1000)
            table[name], table[f"thesis {name}"] = ours.mean(axis=0), thesis
            table[f"z {name}"] = (ours.mean(axis=0) - thesis) / error
        print(f"\n{design}\n{table.to_string(float_format='{:.3f}'.format)}")


if __name__ == "__main__":
    main()
