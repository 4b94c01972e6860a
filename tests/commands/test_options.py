"""Options and plan files mean what the same arguments mean in Python."""

import numpy as np
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

from lcgl import DataError, Study
from lcgl.commands import lists
from lcgl.commands.groups import flattened
from lcgl.commands.options import Roles, Source
from lcgl.commands.plan import read_plan

FLAGS = [
    *("--treatment", "t", "--outcome", "y", "--treated", "drug", "--index", "id"),
    *("--covariates", 'age,"pay, = net"', "--covariates", "town,visits,dose"),
    *("--na-values", '"pay, = net"=-99,-98', "--na-values", "refused", "--separator", "tab"),
    *("--continuous", "visits", "--ordinal", "town=Sion,Bern,Chur"),
    *("--transforms", '"pay, = net"=log', "--bins", "age=40,", "--bins", "dose=3"),
    *("--bounds", "visits=0,"),
]
PLAN = """
file = "cohort.tsv"
treatment = "t"
outcome = "y"
treated = "drug"
index = "id"
covariates = ["age", "pay, = net", "town", "visits", "dose"]
continuous = "visits"
ordinal = { town = ["Sion", "Bern", "Chur"] }
transforms = { "pay, = net" = "log" }
bins = { age = [40], dose = 3 }
bounds = { visits = [0, inf] }

[na-values]
"pay, = net" = [-99, -98]
town = "refused"
"""


@pytest.fixture
def expected(table, tmp_path):
    table = table.rename(columns={"income": "pay, = net"}).set_axis(table.index + 500)
    table = table.assign(visits=table.age % 4, dose=np.sin(table.age), unused="1,234")
    coded = table.assign(t=table.t.map({0: "placebo", 1: "drug"}))
    coded = coded.fillna({"pay, = net": -99, "town": "refused"})
    coded.to_csv(tmp_path / "cohort.tsv", sep="\t", index_label="id")
    return Study(
        table,
        "t",
        "y",
        covariates=["age", "pay, = net", "town", "visits", "dose"],
        continuous=["visits"],
        ordinal={"town": ["Sion", "Bern", "Chur"]},
        transforms={"pay, = net": "log"},
        bins={"age": [40], "dose": 3},
        bounds={"visits": (0, None)},
    )


@pytest.mark.parametrize("way", ["flags", "plan"])
def test_the_study_is_the_one_that_python_makes(expected, tmp_path, way):
    studies = []

    @flattened
    def declare(source: Source, roles: Roles):
        studies.append(roles.study(source))

    if way == "flags":
        app = typer.Typer()
        app.command()(declare)
        app([str(tmp_path / "cohort.tsv"), *FLAGS], standalone_mode=False)
    else:
        (tmp_path / "plan.toml").write_text(PLAN, encoding="utf-8-sig")
        command, arguments = read_plan(tmp_path / "plan.toml", {"analyze": declare})
        command(**arguments)
    (study,) = studies
    assert study.columns == expected.columns
    assert study.table.index.tolist() == expected.table.index.tolist()
    np.testing.assert_array_equal(study.values, expected.values)
    np.testing.assert_array_equal(study.is_treated, expected.is_treated)


@given(st.lists(st.text(""" ,"'=aé\\""", min_size=1).map(str.strip).filter(bool), min_size=1))
def test_any_name_survives_a_list(names):
    assert lists.split([lists.join(names)]) == names
    text = f"{lists.join(names[:1])}={lists.join(names)}"
    assert lists.split_by_column("option", [text]) == {names[0]: names}


def test_an_option_by_column_needs_its_column():
    with pytest.raises(DataError, match="--bins takes COLUMN=VALUE"):
        lists.split_by_column("bins", ["4"])
