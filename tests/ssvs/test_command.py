import json
from pathlib import Path

import numpy as np
import pytest

from lcgl.cli import main
from lcgl.simulate.selection import sparse_graph
from tests.ssvs.tables import mixed_table

SHORT = ["--draws", "60", "--tune", "20", "--chains", "1", "--seed", "1", "--no-progress"]
PLAN = Path(__file__).parents[2] / "models" / "two_level_ssvs.toml"


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code or 0, *capsys.readouterr()


@pytest.fixture
def file(tmp_path):
    mixed_table("continuous", 150).to_csv(tmp_path / "rows.csv", index=False)
    return tmp_path / "rows.csv"


def test_select_prints_json(capsys, file):
    options = ["--always", "weight", "--prior-inclusion", "grade=1e-9", "--ordinal", "grade"]
    code, out, _ = run(capsys, "select", file, "--response", "y", "--json", *options, *SHORT)
    facts = json.loads(out)
    assert code == 0
    assert facts["median_model"] == ["age", "sex", "region", "weight"]
    assert facts["inclusion"]["grade"] == 0
    assert facts["coefficients"][1]["term"] == "age"


def test_a_mistake_exits_with_2(capsys, file):
    code, out, err = run(capsys, "select", file, "--response", "y", "--beta-binomial", "1,x")
    assert (code, out) == (2, "")
    assert "--beta-binomial takes numbers" in err


def test_the_shipped_plan_runs(capsys, tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text(PLAN.read_text() + "draws = 30\ntune = 20\nchains = 1\nthin = 1\n")
    code, out, _ = run(capsys, "run", plan)
    assert code == 0
    assert "death (probit for 1)" in out


def test_the_thesis_design_has_its_stated_shape():
    data = sparse_graph(20_000, random_seed=1)
    assert (data.coefficients != 0).sum() == 4
    assert len(data.edges) == 16
    np.testing.assert_allclose(data.table.drop(columns="y").isna().mean(), 0.4, atol=0.02)
    assert data.table["y"].mean() == pytest.approx(0.5, abs=0.015)
    assert data.complete["x4"].corr(data.complete["x1"]) == pytest.approx(0.6**3, abs=0.03)
    assert data.complete["x5"].corr(data.complete["x1"]) == pytest.approx(0.5, abs=0.03)
