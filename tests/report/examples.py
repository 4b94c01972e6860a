"""One small object of every kind that can be saved, from simulated data.

`python -m tests.report.examples FOLDER` saves them, as the fixture of a new file format.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import lcgl
from benchmarks import hard_designs
from lcgl import simulate

HOSTILE = '<script>alert(1)</script> $x^$ ="é'
QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}


def study():
    table = simulate.gaussian(150, random_seed=0).table.round(2)
    labels = pd.Series(np.resize(["=1+1", "<b>b</b>", "c", None, "c"], 150))
    table = table.assign(**{"=g": labels}).rename(columns={"x2": HOSTILE})
    return lcgl.Study(table.set_axis([f"id {i}" for i in range(150)]), "t", "y", verbose=False)


def examples():
    with warnings.catch_warnings(action="ignore", category=lcgl.LcglWarning):
        result = lcgl.analyze(study(), m=3, draws=10, tune=5, chains=2, **QUIET)
        sensitivity = lcgl.MNARSensitivity(result.study, HOSTILE, impute=result.fit, m=2)
        return {
            "result": result,
            "mixture_fit": result.fit,
            "selection_fit": lcgl.TwoLevelSSVS(result.study.table, "y").fit(10, 5, 2, **QUIET),
            "sensitivity_fit": sensitivity.fit(10, 5, 2, **QUIET),
            "bounds": sensitivity.summary([0, 1]),
            "tipping_point": result.tipping_point(HOSTILE, [3], progressbar=False),
        }


def real_study_result():
    """With all that a study and a plan can hold."""
    rng = np.random.default_rng(0)
    table = hard_designs.counts(rng, 300).table.round(2).assign(site=np.arange(300) // 10)
    table["dose"] = rng.poisson(9, 300).astype(float)
    table = table.assign(
        total=table.x1 + table.x2, later=rng.normal(size=300), w=rng.uniform(1, 2, 300)
    )
    table["dose"] = table.dose.where(table.x3 > 0)
    for name in ("x1", "dose", "later", "y"):
        table[name] = table[name].mask(rng.random(300) < 0.15)
    roles = {"exposure": "years", "clusters": "site", "auxiliary": ["later"], "weights": "w"}
    roles |= {"applies": {"dose": "x3 > 0"}, "derived": {"total": "x1 + x2"}, "rules": ["x1 < 9"]}
    with warnings.catch_warnings(action="ignore", category=lcgl.LcglWarning):
        study = lcgl.Study(
            table, "t", "y", covariates=["total", "x3", "dose"], verbose=False, **roles
        )
        model = lcgl.OutcomeModel(regression="boosted")
        return lcgl.analyze(study, outcome_model=model, m=2, draws=4, tune=5, chains=2, **QUIET)


def imputed(fit):
    """The sums of the cells of three completed tables."""
    return [float(np.nansum(np.abs(table))) for table in fit.iter_completed(3)]


def figures(kind, saved):
    """Numbers that an object must go on giving."""
    tables = {
        "result": lambda: [saved.effect.ci, saved.balance, saved.matched_data()["x3"]],
        "real_study": lambda: [
            saved.effect.ci,
            saved.balance,
            saved.flow,
            saved.matched_data()["_weight"],
            imputed(saved.fit),
        ],
        "mixture_fit": lambda: [saved.idata["posterior"]["imputed_means"], saved.study.values],
        "selection_fit": lambda: [saved.inclusion, saved.coefficients["mean"], saved.graph],
        "sensitivity_fit": lambda: [saved.summary(), saved.sensitivity.bounds(1)],
        "bounds": lambda: [saved.table, saved.calibration],
        "tipping_point": lambda: [saved.table["ci_low"]],
    }[kind]()
    return [
        float(np.abs(np.nan_to_num(np.asarray(x, float), posinf=0, neginf=0)).sum()) for x in tables
    ]


if __name__ == "__main__":
    folder, made = Path(sys.argv[1]), examples() | {"real_study": real_study_result()}
    folder.mkdir()
    for kind, each in made.items():
        if kind != "mixture_fit":
            each.save(folder / f"{kind}.nc")
    (folder / "figures.json").write_text(json.dumps({k: figures(k, v) for k, v in made.items()}))
