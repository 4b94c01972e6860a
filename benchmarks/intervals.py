"""How often the 95% interval covers the truth, for each adjustment in each hard design.

    python benchmarks/intervals.py [DESIGN ...] [--replicates 200] [--bootstrapped 0]

The aim is 92% to 98%, or a warning that says why not. A request that is refused, such as a ratio
with no event in an arm, is counted apart. Finished replicates are kept in runs/intervals.
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd
from hard_designs import DESIGNS, plain
from peers import RUNS

import lcgl
from lcgl import Matching, OutcomeModel, Subclassification, Weighting

ADJUSTMENTS = {
    "pairs": Matching(),
    "2:1, reused": Matching(ratio=2, replace=True),
    "full": Matching(method="full"),
    "subclasses": Subclassification(),
    "weights": Weighting(),
    "weights, ATE": Weighting(estimand="ATE"),
    "overlap": Weighting(estimand="ATO"),
    "entropy": Weighting(method="entropy"),
}
_BATCH = 50


def measure(study, truth, **options):
    try:
        result = lcgl.analyze(study, progressbar=False, **options)
    except lcgl.DataError:
        return {"refused": True}
    low, high = result.effect.ci
    return {
        "refused": False,
        "covered": low <= truth <= high,
        "warned": bool(result.warnings),
        "error": result.effect.estimate - truth,
    }


def replicate(name, number):
    rng = np.random.default_rng([zlib.crc32(name.encode()), number])
    drawn = DESIGNS[name](rng)
    study, options = drawn.study(), {"outcome_model": OutcomeModel(**drawn.options)}
    for label, adjust in ADJUSTMENTS.items():
        found = measure(
            study, drawn.truths[adjust.estimand], adjust=adjust, random_seed=rng, **options
        )
        yield {"design": name, "adjustment": label, "replicate": number} | found


def records_of(name, replicates):
    (folder := RUNS / "intervals").mkdir(parents=True, exist_ok=True)
    for start in range(0, replicates, _BATCH):
        if not (file := folder / f"{name} {start}.csv").exists():
            rows = [row for i in range(start, start + _BATCH) for row in replicate(name, i)]
            pd.DataFrame(rows).to_csv(file, index=False)
        yield pd.read_csv(file)


def bootstrapped(number):
    """Across, with x2 30% missing."""
    drawn = plain(rng := np.random.default_rng(number))
    drawn.table["x2"] = drawn.table.x2.mask(rng.random(len(drawn.table)) < 0.3)
    short = {"m": 5, "draws": 5, "tune": 3, "chains": 1, "cores": 1, "random_seed": rng}
    options = {
        "recipe": "one-class",
        "bootstrap": 20,
        "outcome_model": OutcomeModel(regression=True),
    }
    return measure(drawn.study(), 1.0, **short, **options)["covered"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--bootstrapped", type=int, default=0)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", lcgl.LcglWarning)
    records = pd.concat(x for name in asked.designs for x in records_of(name, asked.replicates))
    for column, scale in {"covered": 100, "warned": 100, "refused": 100, "error": 1}.items():
        values = scale * records[column].astype(float)
        table = values.groupby([records.design, records.adjustment]).mean().unstack()
        shown = table.loc[asked.designs, list(ADJUSTMENTS)].round(1 if scale > 1 else 3)
        print(f"\nMean of {column}\n{shown.to_string()}")
    if asked.bootstrapped:
        covered = np.mean([bootstrapped(number) for number in range(asked.bootstrapped)])
        print(f"\nAcross with the bootstrap covers in {covered:.0%}")


if __name__ == "__main__":
    main()
