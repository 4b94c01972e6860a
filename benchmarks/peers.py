"""R's mice and JAGS as peers, and the outside data that the benchmarks read."""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd

import lcgl

HERE = Path(__file__).resolve().parent
SHARED = HERE.parents[1] / "shared"
RUNS = HERE / "runs"
NHEFS_COVARIATES = [
    *("sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "active"),
    *("wt71", "income", "cholesterol", "price71", "hbp", "diabetes"),
]


def nhefs_study():
    return lcgl.Study(lcgl.nhefs(), "qsmk", "wt82_71", covariates=NHEFS_COVARIATES, verbose=False)


def rhc_study():
    """Right heart catheterisation and death within 30 days (Connors et al. 1996)."""
    table = lcgl.read_table(SHARED / "data" / "rhc.csv")
    later = ["sadmdte", "dschdte", "dthdte", "lstctdte", "death", "t3d30"]
    table = table.drop(columns=["X", "ptid", *later]).fillna({"cat2": "none"})
    return lcgl.Study(table, "swang1", "dth30", treated="RHC", verbose=False)


def real_studies():
    """Functions that make the studies of real tables with gaps, by name."""

    def study(name, treatment, outcome, prepare=lambda table: table):
        table = prepare(lcgl.read_table(SHARED / "data" / f"{name}.csv"))
        return lcgl.Study(table, treatment, outcome, verbose=False)

    def six_months(table):
        return table.assign(BF_months=table["BF_months"] >= 6)

    return {
        "nlsy_iq_bate": lambda: study("nlsy_iq_bate", "BF_months", "iq_std", six_months),
        "lalonde_mis": lambda: study("lalonde_mis", "treat", "re78"),
        "stlouis": lambda: study("stlouis", None, None),
        "nhefs": nhefs_study,
    }


def survey_table(rows=2388):
    """The table that is shaped like Mitra and Reiter's breast-feeding study."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "survey.csv")
        script = SHARED / "bench" / "survey_shaped.py"
        subprocess.run([sys.executable, script, file, str(rows)], check=True)
        return pd.read_csv(file)


def run_jags(script, table, seconds):
    """Return the draws of an R script that runs JAGS, and the time of those draws alone."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"), index=False)
        subprocess.run(["Rscript", HERE / script, folder, str(seconds)], check=True)
        drawn = pd.read_csv(Path(folder, "draws.csv")).to_numpy()
        return drawn, float(Path(folder, "seconds.txt").read_text())


@cache
def _mice_server():
    """One R for many replicates, since starting it takes as long as imputing."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(["Rscript", HERE / "mice_server.R"], **pipes)


def mice_imputations(study, m, random_seed):
    """mice's defaults, with the treatment and outcome as predictors, in its long format."""
    server = _mice_server()
    factors = ",".join(column.name for column in study.columns if column.categorical)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "table.csv")
        study.table.to_csv(file, index=False)
        print(file, m, random_seed % 2**31, factors, sep="\t", file=server.stdin, flush=True)
        if (answer := server.stdout.readline().strip()) != "done":
            raise RuntimeError(f"mice failed: {answer}")
        return pd.read_csv(file).drop(columns=".id")


def mice_then_default(sample, random_seed):
    study = sample.study()
    imputed = mice_imputations(study, 20, random_seed)
    return lcgl.analyze(study, impute=imputed, progressbar=False)
