"""R's mice and JAGS as peers."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd

import lcgl

HERE = Path(__file__).resolve().parent
RUNS = HERE / "runs"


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
