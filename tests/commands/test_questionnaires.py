"""Expressions in flags and plans, and the long file that goes back to R."""

import pandas as pd
import pytest

from lcgl.commands.groups import flattened
from lcgl.commands.options import Roles, Source
from lcgl.commands.plan import read_plan

CONDITION, TOTAL = "town %in% c('Bern', \"Chur\")", "pmax(age, 30) + smoker"
RULES = ['"Bern" == town | age >= 0', "pmin(age, income) > 0"]
PLAN = f"""
file = "cohort.csv"
treatment = "t"
covariates = ["age", "income"]
applies = {{ income = '''{CONDITION}''', town = true }}
derived = {{ total = "{TOTAL}" }}
rules = {RULES!r}
"""


@pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
def test_commas_and_quotes_in_an_expression_survive(table, tmp_path):
    found = []

    def declare(source: Source, roles: Roles):
        found.append(roles.study(source).constraints.declared)

    table.to_csv(tmp_path / "cohort.csv", index=False)
    (tmp_path / "plan.toml").write_text(PLAN)
    command, arguments = read_plan(tmp_path / "plan.toml", {"analyze": flattened(declare)})
    command(**arguments)
    flags = {"applies": [f"income={CONDITION}", "town=true"], "derived": [f"total={TOTAL}"]}
    command(**arguments | flags | {"rules": RULES})
    assert found[0] == found[1]
    assert (found[0].applies, found[0].derived) == ({"income": CONDITION}, {"total": TOTAL})
    assert list(found[0].rules) == RULES


def test_gaps_are_na_and_other_columns_are_written_only_if_asked_for(lcgl_command, table):
    others = {"name": [f"P{k}" for k in range(200)], "home": [f"H{k % 9}" for k in range(200)]}
    table.assign(**others, second=1.5).to_csv("cohort.csv", index=False)
    ran = lcgl_command(
        "analyze cohort.csv --treatment t --outcome y --covariates age,town --recipe indicators",
        "--exact home --keep second --out out",
    )
    assert ran.status == 0, ran.err
    cells = pd.read_csv("out/completed.csv", keep_default_na=False, dtype=str)
    assert set(cells.town) == {"Bern", "Chur", "Sion", "NA"}
    matched = pd.read_csv("out/matched.csv")
    assert {"name", "second"} & set(matched) == {"second"}
    assert matched.groupby("_pair").home.nunique().max() == 1
