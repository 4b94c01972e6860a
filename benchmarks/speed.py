"""The speed of the mixture and of `analyze`, as ratios within one run.

    python benchmarks/speed.py [PART ...] [--rhc FILE]

Run it on an idle Linux machine with two cores, and R with mice, MatchIt and rjags. All parts take
about twenty minutes. L is one statsmodels logistic fit of the completed survey-shaped table; it is
timed before and after each piece of work, because a shared machine's speed drifts.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import threading
import time
import timeit
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pymc as pm
import statsmodels.api as sm
from arviz_stats.base import array_stats
from peers import HERE, run_jags
from tables import rhc_study, survey_table

import lcgl
from lcgl.numerics.compiled import one_blas_thread

QUIET = {"progressbar": False, "random_seed": 1}
PEER_SECONDS = 60


@cache
def study(rows=2388):
    return lcgl.Study(survey_table(rows), "treated", "y", verbose=False)


@cache
def _logistic_problem():
    (table,) = lcgl.LocationMixture(study()).fit(2, 2, 1, **QUIET).imputations(1)
    design = pd.get_dummies(table[list(study().covariates)], drop_first=True, dtype=float)
    return table["treated"].to_numpy(float), sm.add_constant(design.to_numpy())


def yardstick():
    response, design = _logistic_problem()
    with one_blas_thread():
        return np.median(
            timeit.repeat(lambda: sm.Logit(response, design).fit(disp=0), number=1, repeat=60)
        )


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def in_yardsticks(work):
    """Seconds, and the same in units of L."""
    before, (_, seconds), after = yardstick(), timed(work), yardstick()
    return seconds, 2 * seconds / (before + after)


@contextlib.contextmanager
def peak_memory():
    """Yield a list whose largest entry is the peak of this process and its workers, in GB."""
    sizes, stop, root = [], threading.Event(), psutil.Process()

    def watch():
        while not stop.wait(0.5):
            with contextlib.suppress(psutil.Error):
                family = [root, *root.children(recursive=True)]
                sizes.append(sum(each.memory_full_info().pss for each in family) / 1e9)

    threading.Thread(target=watch, daemon=True).start()
    yield sizes
    stop.set()


def sweeps():
    mixture = lcgl.LocationMixture(study())
    for name, tracked in (("a sweep", False), ("a sweep and the refit", True)):
        mixture.fit(2, 0, 1, track_scores=tracked, **QUIET)

        def work(tracked=tracked):
            mixture.fit(10, 0, 1, thin=500, track_scores=tracked, **QUIET)

        seconds, ratios = np.array([in_yardsticks(work) for _ in range(7)]).T / 5000
        print(f"{name}: {1e6 * np.median(seconds):.0f} us, L / {1 / np.median(ratios):.1f}", end="")
        print(f" (rounds from L / {1 / ratios.max():.1f} to L / {1 / ratios.min():.1f})")
    print(f"L: {1e3 * yardstick():.2f} ms")


def paper():
    def work():
        fit = lcgl.LocationMixture(study()).fit(
            200, 5, 2, thin=500, cores=2, track_scores=True, **QUIET
        )
        lcgl.analyze(study(), "mitra-reiter", impute=fit, m=1, score=fit.propensity())

    with peak_memory() as sizes:
        seconds, ratio = in_yardsticks(work)
    print(f"205,000 sweeps and refits: {seconds:.0f} s, {ratio:,.0f} L, {max(sizes):.2f} GB")


def mice():
    runs = [timed(lambda: lcgl.analyze(study(), progressbar=False)) for _ in range(4)][1:]
    ours = np.median([seconds for _, seconds in runs])
    with tempfile.TemporaryDirectory() as folder:
        study().table.to_csv(file := Path(folder, "table.csv"), index=False)
        theirs = float(subprocess.check_output(["Rscript", HERE / "mice_matchit.R", file]))
    converged = all(result.fit.diagnose().ok for result, _ in runs)
    print(
        f"default analyze {ours:.1f} s (converged: {converged}); mice and MatchIt {theirs:.0f} s",
        end="",
    )
    print(f"; ratio {theirs / ours:.1f}")


def samplers():
    """The least ESS of the controls' share, and of w1's intercept and variance in each class."""
    mixture = lcgl.LocationMixture(study(), prior="conjugate")
    mixture.fit(2, 2, 1, **QUIET)
    fit, seconds = timed(lambda: mixture.fit(2000, 50, 1, thin=10, **QUIET))
    draws = fit.idata["posterior"].isel(chain=0)
    watched = [
        draws["control_weights"][:, :1],
        draws["means"][:, :, 0, 0],
        draws["covariance"][:, :, 0, 0],
    ]

    def rate(name, values, seconds):
        least = array_stats.ess(values.T[:, None], method="bulk").min()
        print(f"{name}: {len(values):,} draws, least ESS {least:.0f} in {seconds:.0f} s")
        return least / seconds

    ours = rate("lcgl", np.hstack(watched), seconds)
    # JAGS starts from lcgl's classes, and its compiling and warm-up are free.
    start = np.random.default_rng(0).binomial(1, fit.treated_like().clip(0, 1))
    jags = run_jags("mixture_jags.R", study().table.assign(start=start), PEER_SECONDS)
    print(f"  ratio {ours / rate('JAGS', *jags):.0f}")

    stamps = []

    def stop_in_time(**_):
        stamps.append(time.perf_counter())
        if stamps[-1] - stamps[0] > PEER_SECONDS:
            raise KeyboardInterrupt

    with mixture.model, one_blas_thread():
        pm.sample(
            10_000,
            tune=0,
            chains=1,
            callback=stop_in_time,
            compute_convergence_checks=False,
            **QUIET,
        )
    theirs = (len(stamps) - 1) / (stamps[-1] - stamps[0])
    print(f"PyMC's default steps: {theirs:.3f} draws a second, each counted as fully effective")
    print(f"  ratio at least {ours / theirs:.0f}")


def start_up():
    def run(*arguments):
        command = [sys.executable, "-m", "lcgl", *arguments]
        return timed(lambda: subprocess.run(command, check=True, capture_output=True))[1]

    print(f"lcgl --help: {np.median([run('--help') for _ in range(5)]):.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        study().table.to_csv(file := Path(folder, "table.csv"), index=False)
        seconds = [run("analyze", file, "--treatment", "treated", "--outcome", "y") for _ in "12"]
    print(f"the first result of a new process: {seconds[1]:.1f} s")


def _analyze(label, chosen, **options):
    with peak_memory() as sizes:
        result, seconds = timed(lambda: lcgl.analyze(chosen, **QUIET, **options))
    effect, fit = result.effect, result.fit
    print(f"{label}: {seconds:.1f} s, {max(sizes):.2f} GB; {effect.estimate:.3f}")
    print(f"  {effect.interval_text}; {fit.draws} draws. {fit.diagnose().verdict}")
    return result


def rhc(file):
    model = lcgl.OutcomeModel(measure="odds ratio")
    result = _analyze("rhc", rhc_study(file), outcome_model=model)
    plain = lcgl.OutcomeModel(measure="odds ratio", regression=False)
    options = {"impute": result.fit, "adjust": lcgl.Matching(caliper=0.2), "outcome_model": plain}
    _analyze("  with a caliper and no regression", result.study, **options)


def scale():
    lcgl.analyze(study(), **QUIET)
    for rows in (2388, 23_880, 238_800):
        _analyze(f"{rows:,} rows", study(rows))


def million():
    """The default's model and 20 imputations, on shorter chains: they take the same memory."""
    _analyze("a million rows", study(1_000_000), draws=10, tune=2, chains=2, thin=5, cores=2)


PARTS = {x.__name__: x for x in (sweeps, paper, mice, samplers, start_up, scale, million)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--rhc", help="rhc.csv of Vanderbilt Biostatistics: time its analysis")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    sys.stdout.reconfigure(line_buffering=True)
    for part in asked.parts or ([] if asked.rhc else PARTS):
        PARTS[part]()
    if asked.rhc:
        rhc(asked.rhc)
