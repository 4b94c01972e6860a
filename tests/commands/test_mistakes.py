"""A user's mistake is one line on standard error and status 2, before any sampling."""

import subprocess
import sys
from pathlib import Path

import pytest

import lcgl

ANALYZE = "analyze cohort.csv --treatment t --outcome y"
PLAN = 'file = "cohort.csv"\ntreatment = "t"\noutcome = "y"\n'


def assert_refused(ran, message):
    assert (ran.status, ran.out) == (2, "")
    assert ran.err.splitlines()[-1].startswith("Error: ")
    assert message in ran.err.splitlines()[-1]
    assert "Traceback" not in ran.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("analyse cohort.csv", "No such command"),
        ("analyze cohort.csv", "Missing option '--treatment'"),
        (f"{ANALYZE} --sed 1", "--seed"),
        (f"{ANALYZE} --seed one", "--seed"),
        (f"{ANALYZE} --seed -1", "at least 0"),
        ("analyze cohrt.csv --treatment t --outcome y", "Did you mean 'cohort.csv'?"),
        ("analyze example:nhfs --treatment t --outcome y", "Did you mean 'nhefs'?"),
        (f"{ANALYZE} --covariates age,incme", "Did you mean 'income'?"),
        ("analyze cohort.csv --treatment town --outcome y", "with --na-values."),
        (f"{ANALYZE} --out cohort.csv", "'cohort.csv' is a file"),
        (f"{ANALYZE} --out cohort.csv/results", "'cohort.csv' is a file"),
        ("run plan.toml", "Cannot read the plan"),
        ("run cohort.csv", "not valid TOML"),
    ],
)
def test_on_the_command_line(lcgl_command, arguments, message):
    assert_refused(lcgl_command(arguments), message)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (PLAN + 'covariats = ["age"]', "unknown key, 'covariats'. Did you mean 'covariates'?"),
        (PLAN + "random_seed = 1", "Did you mean 'seed'?"),
        (PLAN + "[study]\nx = 1", "unknown key, 'study'"),
        (PLAN + 'command = "analyse"', "Did you mean 'analyze'?"),
        (PLAN + 'seed = "1"', "seed must be a whole number"),
        (PLAN + "seed = true", "seed must be a whole number"),
        (PLAN + 'treated = ["a"]', "treated must be text"),
        (PLAN + 'covariates = [["age"]]', "takes plain values"),
        (PLAN + "[bins]\nage = 3\nseed = 1", "'seed' is not in the table"),
        ('treatment = "t"', "lacks the key 'file'"),
    ],
)
def test_in_a_plan(lcgl_command, plan, message):
    Path("plan.toml").write_text(plan)
    assert_refused(lcgl_command("run plan.toml"), message)


def test_help_and_version_import_nothing_heavy():
    for flag, expected in (("--help", "analyze"), ("--version", lcgl.__version__)):
        command = [sys.executable, "-X", "importtime", "-m", "lcgl", flag]
        ran = subprocess.run(command, capture_output=True, text=True, check=True)
        imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
        assert expected in ran.stdout
        assert "typer" in imported
        assert not imported & {"numpy", "pandas", "pymc", "rich"}
