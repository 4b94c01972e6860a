"""The speed of the mixture and of `analyze`, as ratios within one run.

    python benchmarks/speed.py [PART ...] [--tables NAME ...] [--rhc FILE]

Run it on an idle Linux machine with two cores, and R with mice, MatchIt and rjags.

mice      the default `analyze` on the real tables of planted.py, beside mice followed by MatchIt
          and a pooled regression, on one core each and with start-up apart. Aim: 10 times as fast
          on every table. The table rhc needs --rhc, and R takes minutes over it.
sweeps    one two-class sweep. Target: L / 8, and L / 5 with the score's refit and averaging.
paper     the paper's 205,000 sweeps and refits. Target: 22,000 L and 1 GB. Aim: 15,000 L and 60 s.
samplers  effective draws a second, against JAGS and PyMC's default steps. Target: 50 times each.
start_up  the command line. Target: `lcgl --help` in 0.5 s.
rhc       the default analysis of the whole of rhc, with its own gaps. It needs --rhc.

sweeps, paper, samplers and start_up use a simulated table shaped like the paper's: 2,388 rows and
14 covariates. L is one statsmodels logistic fit of that table, completed. It is timed before and
after each piece of work, because a shared machine's speed drifts.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
import timeit
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import planted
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
def study():
    return lcgl.Study(survey_table(2388), "treated", "y", verbose=False)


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


_DEFAULT_ANALYSIS = """
import sys, time
import lcgl
import pandas as pd
table = pd.read_pickle(sys.argv[1])
for seed in map(int, sys.argv[2:]):
    start = time.perf_counter()
    study = lcgl.Study(table, "t", "y", verbose=False)
    result = lcgl.analyze(study, cores=1, progressbar=False, random_seed=seed)
    effect, seconds = result.effect, time.perf_counter() - start
    print(seconds, effect.estimate, effect.se, int(result.diagnose().ok), flush=True)
"""


def _on_one_core(*command):
    """The seconds from starting a process to its first line, and the numbers on each line."""
    core = str(min(os.sched_getaffinity(0)))
    env = os.environ | {"PYTHONWARNINGS": "ignore", "OMP_NUM_THREADS": "1"}
    start, pinned = time.perf_counter(), ["taskset", "-c", core, *command]
    with subprocess.Popen(pinned, env=env, stdout=subprocess.PIPE, text=True) as process:
        first, seconds = process.stdout.readline(), time.perf_counter() - start
        lines = [first, *process.stdout]
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command[0])
    return seconds, np.loadtxt(lines, ndmin=2)


def _beside_mice(table, folder):
    """Start-up is what a new process takes for its first result, beyond the analysis itself."""
    table.to_pickle(pickled := Path(folder, "table.pickle"))
    table.to_csv(text := Path(folder, "table.csv"), index=False)
    default = sys.executable, "-c", _DEFAULT_ANALYSIS, pickled
    _on_one_core(*default, "1")  # compiles whatever this table needs
    ours_at_first, runs = _on_one_core(*default, "1", "1", "2", "3")
    factors = table.select_dtypes("category").columns
    theirs_at_first, (theirs,) = _on_one_core("Rscript", HERE / "mice_matchit.R", text, *factors)
    warm = runs[1:]
    seconds, start_up = np.median(warm[:, 0]), ours_at_first - warm[0, 0]
    return {
        "lcgl, s": f"{seconds:.2f}",
        "  over three seeds": f"{warm[:, 0].min():.2f} to {warm[:, 0].max():.2f}",
        "  converged": f"{warm[:, 3].sum():.0f} of 3",
        "  start-up, s": f"{start_up:.1f}",
        "  estimate (SE)": f"{warm[0, 1]:.3g} ({warm[0, 2]:.2g})",
        "R, s": f"{theirs[0]:.2f}",
        "  its start-up, s": f"{theirs_at_first - theirs[0]:.1f}",
        "  its estimate (SE)": f"{theirs[1]:.3g} ({theirs[2]:.2g})",
        "times as fast": f"{theirs[0] / seconds:.1f}",
        "  with start-up": f"{theirs_at_first / (seconds + start_up):.1f}",
    }


def mice(names, rhc_file):
    found = {}
    for name in names:
        table = planted.plant(planted.load(planted.TABLES[name], rhc_file))
        with tempfile.TemporaryDirectory() as folder:
            found[name] = _beside_mice(table, folder)
        print(f"{name}: {found[name]['times as fast']} times as fast", file=sys.stderr)
    print(pd.DataFrame(found).to_string())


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


def main():
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument("--tables", nargs="+", choices=planted.TABLES, help="for the part mice")
    parser.add_argument("--rhc", help="rhc.csv of Vanderbilt Biostatistics")
    asked = parser.parse_args()
    tables = asked.tables or [name for name in planted.TABLES if name != "rhc" or asked.rhc]
    parts = {"mice": partial(mice, tables, asked.rhc), "rhc": partial(rhc, asked.rhc)}
    parts |= {each.__name__: each for each in (sweeps, paper, samplers, start_up)}
    chosen = asked.parts or [name for name in parts if name != "rhc" or asked.rhc]
    if unknown := set(chosen) - set(parts):
        parser.error(f"no part is called {min(unknown)}; choose from {', '.join(parts)}")
    if "rhc" in (*chosen, *tables) and not asked.rhc:
        parser.error("rhc needs --rhc FILE")
    warnings.simplefilter("ignore")
    sys.stdout.reconfigure(line_buffering=True)
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
