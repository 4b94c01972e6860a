"""The default imputer on real tables with planted gaps (see planted.py), beside R's mice.

    python benchmarks/imputation.py PART ... [--rhc FILE] [--replicates N]

scores   the probability score, the verdict, and the time. Aim: 0.97 of mice's best method, no table
         above 1.02 of mice's default, and every verdict good.
verdicts NHEFS, lalonde and the whole of rhc, with peak memory; and two runs that must fail.
seeds    the spread of the estimate over 20 seeds, beside the Monte Carlo error that is reported.
effects  the distance from the complete-data estimate over 30 plantings, over mice's. Aim: 0.9.
speed    one core, against mice's default with 20 imputations. Aim: 5 times as fast.
growth   time against the number of rows, and against the number of missingness patterns.

"effects" and "speed" need R with mice and nnet. Finished plantings are kept in runs/imputation.
"""

import argparse
import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
import planted
import tables
from joblib import Memory
from peers import RUNS, mice_imputations

import lcgl

# mice 3.15 with 20 imputations, on planting 0: its default, "cart" and "rf".
MICE = pd.DataFrame(
    {
        "nmes": (0.812, 0.850, 0.842),
        "rotterdam": (0.821, 0.810, 0.795),
        "pension": (0.726, 0.712, 0.684),
        "help": (0.726, 0.738, 0.769),
        "houses": (0.607, 0.527, 0.518),
        "rhc": (0.831, 0.799, 0.825),
    },
    index=["mice", "cart", "forest"],
).T
QUIET = {"cores": 1, "progressbar": False}
kept = Memory(RUNS / "imputation", verbose=0).cache


def study_of(table):
    return lcgl.Study(table, "t", "y", verbose=False)


def planted_tables(rhc=None):
    for name, spec in planted.TABLES.items():
        if name != "rhc" or rhc:
            yield name, planted.load(spec, rhc)


def timed(work, *arguments, **options):
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def fitted(study, seed=1, **lengths):
    return lcgl.LocationMixture.recommended(study).fit(random_seed=seed, **lengths, **QUIET)


def verdict_of(fit):
    diagnosis = fit.diagnose()
    decisive = diagnosis.table[diagnosis.table["decisive"]]
    figures = {"r_hat": decisive["r_hat"].max(), "ess": decisive["ess_bulk"].min()}
    return {"ok": diagnosis.ok, **figures, "chains": fit.chains, "thin": fit.thin}


def scores(asked):
    rows = {}
    for name, table in planted_tables(asked.rhc):
        holes = planted.plant(table)
        fit, seconds = timed(fitted, study_of(holes))
        score = planted.score(table, holes, fit.imputations(20))
        print(f"{name}: {score:.3f}, from {fit.chains} chains in {seconds:.1f} s", file=sys.stderr)
        rows[name] = {"score": score, **MICE.loc[name], **verdict_of(fit), "seconds": seconds}
    found = pd.DataFrame.from_dict(rows, orient="index")
    print(found.round(3).to_string())
    best = found[MICE.columns].mean().min()
    print(f"Mean score over mice's best method: {found.score.mean() / best:.3f}")
    print(f"Worst table over mice's default: {(found.score / found.mice).max():.3f}")


def verdicts(asked):
    studies = {name: make() for name, make in tables.real_studies().items()}
    studies |= {"rhc": tables.rhc_study(asked.rhc)} if asked.rhc else {}
    rows = {}
    for name, study in studies.items():
        fit, seconds = timed(fitted, study)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000
        rows[name] = verdict_of(fit) | {"seconds": seconds, "peak MB": megabytes}
    rows["nhefs, ten draws"] = verdict_of(fitted(studies["nhefs"], draws=10))
    papers = lcgl.LocationMixture(studies["nhefs"]).fit(random_seed=1, **QUIET)
    rows["nhefs, the paper's model"] = verdict_of(papers)
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


def seeds(asked):
    studies = {"nhefs": tables.nhefs_study()}
    studies["help"] = study_of(planted.plant(planted.load(planted.TABLES["help"])))
    pension = planted.load(planted.TABLES["pension"])
    studies["pension"] = study_of(planted.plant(pension))
    for name, study in studies.items():
        runs = []
        for seed in range(asked.replicates or 20):
            result = lcgl.analyze(study, random_seed=seed, **QUIET)
            runs.append((result.effect.estimate, result.effect.mcse, result.diagnose().ok))
        estimates, errors, good = np.transpose(runs)
        ratio = estimates.std(ddof=1) / np.sqrt(np.mean(errors**2))
        print(
            f"{name}: good in {good.sum():.0f} of {len(runs)}; SD {estimates.std(ddof=1):.4f}, "
            f"over the reported error {ratio:.2f} ({ratio / np.sqrt(2 * len(runs) - 2):.2f})"
        )


@kept
def by_mice(name, seed, m):
    holes = planted.plant(planted.load(planted.TABLES[name]), seed)
    return mice_imputations(study_of(holes), m, seed + 1)


@kept
def complete_estimate(name):
    """Averaged over seeds, which break the ties of the match."""
    study = study_of(planted.load(planted.TABLES[name]))
    return np.mean([linear_effect(study, seed).estimate for seed in range(20)])


def linear_effect(study, seed, **options):
    model = lcgl.OutcomeModel(regression=True)
    return lcgl.analyze(study, outcome_model=model, random_seed=seed, **options, **QUIET).effect


@kept
def squared_errors(name, seed, m):
    """Ours, mice's, and what ours would be expected to be if the imputation model were right.

    With m below 20, mice's is rid of the noise that 20 would not have.
    """
    study = study_of(planted.plant(planted.load(planted.TABLES[name]), seed))
    ours, theirs = (
        linear_effect(study, seed),
        linear_effect(study, seed, impute=by_mice(name, seed, m)),
    )
    truth, noise = complete_estimate(name), theirs.mcse**2 * (1 - m / 20)
    return (ours.estimate - truth) ** 2, (theirs.estimate - truth) ** 2 - noise, 21 * ours.mcse**2


def effects(asked):
    names, count = [name for name in planted.TABLES if name != "rhc"], asked.replicates or 30
    errors = np.array(
        [[squared_errors(x, seed, asked.mice) for x in names] for seed in range(count)]
    )
    ratios = np.sqrt(errors[:, :, 0].mean(axis=0) / errors[:, :, 1].mean(axis=0))
    expected = np.sqrt(errors[:, :, 0].mean(axis=0) / errors[:, :, 2].mean(axis=0))
    print(pd.DataFrame({"over mice's": ratios, "over the expected": expected}, names).round(2))
    relative = errors / errors.mean(axis=0)
    spread = (relative[:, :, 0] - relative[:, :, 1]).mean(axis=1).std(ddof=1) / 2 / np.sqrt(count)
    mean = np.exp(np.log(ratios).mean())
    print(f"Geometric mean of the ratio to mice: {mean:.2f} ({mean * spread:.2f})")


def speed(asked):
    for number, (name, table) in enumerate(planted_tables(asked.rhc)):
        study = study_of(planted.plant(table))
        if not number:  # start R, and load the kernels
            fitted(study, chains=1, draws=2), mice_imputations(study, 1, 1)
        ours = timed(lambda study=study: fitted(study).imputations(20))[1]
        theirs = timed(mice_imputations, study, 20, 1)[1]
        print(f"{name}: {ours:.1f} s against {theirs:.1f} s, {theirs / ours:.1f} times as fast")


def growth(asked):
    rng, short = np.random.default_rng(0), {"chains": 8, "draws": 16}
    for rows, patterns in ((200, 4), (2000, 4), (2000, 2000), (20_000, 2000)):
        x = rng.normal(size=(rows, 16)) + rng.normal(size=(rows, 1))
        gaps = rng.permuted(np.tile(np.arange(16) < 4, (patterns, 1)), axis=1)
        gaps[:4] = np.arange(16) // 4 == np.arange(4)[:, None]
        table = pd.DataFrame(x).mask(gaps[np.arange(rows) % patterns]).add_prefix("x")
        seconds = timed(fitted, lcgl.Study(table, None, verbose=False), **short)[1]
        print(f"{rows:,} rows, {len(table.isna().drop_duplicates()):,} patterns: {seconds:.2f} s")


def main():
    parts = {each.__name__: each for each in (scores, verdicts, seeds, effects, speed, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--rhc", help="the file rhc.csv")
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--mice", type=int, default=20, help="mice's imputations in 'effects'")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", lcgl.LcglWarning)
    for part in asked.parts:
        parts[part](asked)


if __name__ == "__main__":
    main()
