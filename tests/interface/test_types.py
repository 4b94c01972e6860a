"""What an editor and a type checker see of lcgl."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import lcgl

ROOT = Path(__file__).parents[2]
MISTAKES = {
    "lcgl.analyse(study)": "attr-defined",
    'lcgl.analyze(study, random_seed="1")': "arg-type",
    "lcgl.analyze(study, imputations=5)": "call-arg",
    'lcgl.analyze(study, adjust=lcgl.Matching(caliper="wide"))': "arg-type",
    'result.repport("report.html")': "attr-defined",
    'result.fit and result.fit.extend("more")': "arg-type",
    "lcgl.plots.love(study)": "arg-type",
    'lcgl.simulate.gaussian("many")': "arg-type",
}
NAMES = [
    f"{module.__name__}.{name}"
    for module in (lcgl, lcgl.plots, lcgl.simulate)
    for name in module.__all__
]


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    """mypy's words on each line of the README's example, and on lines added to it."""
    example = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S))
    added = [*MISTAKES, *(f"reveal_type({name})" for name in [*NAMES, "result.fit"])]
    lines = [*example.splitlines(), *added]
    script = tmp_path_factory.mktemp("typed") / "example.py"
    script.write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", str(script)]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    found = dict.fromkeys(lines, "")
    for number, message in re.findall(r"example\.py:(\d+): (.*)", said):
        found[lines[int(number) - 1]] += message
    return example.splitlines(), found


def test_the_readmes_example_passes_and_mistakes_in_it_are_caught(checked):
    example, found = checked
    assert "lcgl.analyze(" in "".join(example)
    assert [found[line] for line in example if found[line]] == []
    assert [line for line, code in MISTAKES.items() if f"[{code}]" not in found[line]] == []


def test_every_public_name_has_its_own_type(checked):
    revealed = {name: checked[1][f"reveal_type({name})"] for name in [*NAMES, "result.fit"]}
    assert [x for x, said in revealed.items() if "Revealed" not in said or '"Any"' in said] == []
    assert "MixtureFit" in revealed["result.fit"]
    for name in ("lcgl.analyze", "lcgl.MNARSensitivity"):
        assert re.search(r"impute: [\w.]*LocationMixture", revealed[name])
        assert re.search(r"score: (builtins\.)?str \| [\w.]*Classifier", revealed[name])


def test_an_editor_finds_each_name_where_it_is_loaded_from():
    imports = [x for x in ast.walk(ast.parse(inspect.getsource(lcgl))) if type(x) is ast.ImportFrom]
    seen = {alias.name: each.module for each in imports for alias in each.names}
    for name in lcgl.__all__:
        assert getattr(lcgl, name) is getattr(sys.modules[seen[name]], name)


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import lcgl.cli", {"numpy", "pandas", "rich"}),
        ("import lcgl; lcgl.analyze, lcgl.simulate", {"pymc", "matplotlib"}),
        ("import lcgl; lcgl.analyze, lcgl.LocationMixture", {"scipy.stats", "lightgbm"}),
        ("import lcgl.plots", {"pymc", "pytensor"}),
    ],
)
def test_names_load_no_more_than_they_need(code, unwanted):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert not unwanted & set(loaded.split())
