"""`lcgl analyze` and `lcgl sensitivity` give what the library gives."""

import json
from pathlib import Path

import pytest

import lcgl
from lcgl.cli import COMMANDS
from lcgl.commands.plan import read_plan

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
STUDY = "cohort.csv --treatment t --outcome y"
QUICK = "--draws 10 --tune 5 --chains 2 --cores 1 --seed 1 --no-progress"
OPTIONS = {"draws": 10, "tune": 5, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def study():
    return lcgl.Study(lcgl.read_table("cohort.csv"), "t", "y", verbose=False)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--m 3", {"m": 3}),
        (
            "--recipe mitra-reiter --combine 2x2",
            {"recipe": "mitra-reiter", "combine": lcgl.Blend(2, 2)},
        ),
        (
            "--m 2 --ratio 2 --replace --exact town --calipers age=20 --regression no",
            {
                "m": 2,
                "adjust": lcgl.Matching(ratio=2, replace=True, exact="town", calipers={"age": 20}),
                "outcome_model": lcgl.OutcomeModel(regression=False),
            },
        ),
        (
            "--m 2 --adjust weight --estimand ATO --score age*smoker",
            {"m": 2, "adjust": lcgl.Weighting(estimand="ATO"), "score": "age*smoker"},
        ),
        (
            "--m 2 --adjust entropy --missing-outcomes drop --regression boosted",
            {
                "m": 2,
                "adjust": lcgl.Weighting(method="entropy"),
                "missing_outcomes": "drop",
                "outcome_model": lcgl.OutcomeModel(regression="boosted"),
            },
        ),
    ],
)
def test_analyze(lcgl_command, flags, options):
    ran = lcgl_command("analyze", STUDY, QUICK, flags, "--json")
    facts, effect = json.loads(ran.out), lcgl.analyze(study(), **options, **OPTIONS).effect
    assert [facts["estimate"], facts["se"], *facts["ci"]] == [
        effect.estimate,
        effect.se,
        *effect.ci,
    ]
    assert (facts["n"], facts["n_treated"]) == (200, study().is_treated.sum())


def test_subgroups(lcgl_command):
    flags = "--m 2 --subgroups smoker --subgroups age=50 --json --out out"
    rows = json.loads(lcgl_command("analyze", STUDY, QUICK, flags).out)["subgroups"]
    result = lcgl.analyze(study(), m=2, **OPTIONS)
    expected = [
        *result.subgroups("smoker")["estimate"],
        *result.subgroups("age", cuts=50)["estimate"],
    ]
    assert [row["estimate"] for row in rows] == expected
    assert (rows[-1]["by"], rows[-1]["group"]) == ("age", "over 50")
    assert "over 50" in Path("out/subgroups.csv").read_text("utf-8")


def test_the_summary_and_the_folder(lcgl_command):
    ran = lcgl_command("analyze", STUDY, QUICK, "--m 2 --compare complete-cases --out out")
    assert all(text in ran.out for text in ("recommended", "R-hat", "Recipes side by side"))
    names = "balance.csv comparison.csv completed.csv matched.csv report.html result.nc"
    names += " table_one.csv"
    assert sorted(each.name for each in Path("out").iterdir()) == names.split()
    assert lcgl.load("out/result.nc").effect.interval_text in ran.out


def test_without_an_outcome_there_is_only_a_match(lcgl_command):
    ran = lcgl_command("analyze cohort.csv --treatment t --m 2 --json", QUICK)
    assert json.loads(ran.out)["estimate"] is None and json.loads(ran.out)["balance"]


def test_sensitivity(lcgl_command):
    flags = "--covariate income --covariates age,income --gamma 0,1 --method exact"
    facts = json.loads(lcgl_command("sensitivity", STUDY, QUICK, flags, "--json").out)
    two = lcgl.Study(study().table, "t", "y", covariates=["age", "income"], verbose=False)
    expected = lcgl.MNARSensitivity(two, "income", random_seed=1).summary([0, 1], method="exact")
    assert [row["p_upper"] for row in facts["bounds"]] == expected.table["p_upper"].tolist()
    more = "--prior-gamma 1,0.5 --prior-lambda 2 --tipping income=500 --shifts 1 --m 2 --out out"
    ran = lcgl_command("sensitivity", STUDY, QUICK, flags, more)
    assert "come from you" in ran.out and "Tipping points" in ran.out
    assert " ".join(ran.out.split()).endswith(expected.sentence[-40:])
    assert lcgl.load("out/tipping_point.nc").steps == ("adds 500 to income",)


def test_the_papers_test_and_beliefs_about_the_hidden_values(lcgl_command):
    flags = "--covariate income --covariates age,income --gamma 0 --no-regression --statistic ranks"
    beliefs = "--prior-gamma 1 --prior-lambda 2 --distribution 100=1,900=3"
    ran = lcgl_command("sensitivity", STUDY, QUICK, flags, beliefs)
    printed = " ".join(ran.out.split())
    assert "two-sided signed-rank test," in printed and "as you gave them" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("analyze --adjust weight --caliper 0.2", "--caliper has no meaning"),
        ("analyze --estimand ATE", "cannot estimate the ATE"),
        ("analyze --combine 3by3", "MxR"),
        ("analyze --compare winow", "'winnow'"),
        ("sensitivity --covariate income --gamma -1", "negative"),
        ("sensitivity --covariate age", "'age' has no gaps"),
    ],
)
def test_mistakes(lcgl_command, arguments, message):
    ran = lcgl_command(arguments, STUDY)
    assert (ran.status, ran.out) == (2, "") and message in ran.err.splitlines()[-1]


@pytest.mark.parametrize("name", ["location_mixture", "two_level_ssvs", "mnar_sensitivity"])
def test_the_models_plans_run(name, capsys):
    command, arguments = read_plan(Path(__file__).parents[2] / f"models/{name}.toml", COMMANDS)
    shorter = {"draws": 10, "tune": 5, "chains": 2, "cores": 1, "progress": False, "json": True}
    command(
        **arguments
        | shorter
        | ({} if "response" in arguments else {"m": 2 if "covariate" in arguments else "2"})
    )
    assert json.loads(capsys.readouterr().out)["n"] == 1629
