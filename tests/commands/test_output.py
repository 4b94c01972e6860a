import json

import numpy as np
import pandas as pd
import pytest

from lcgl import DataError
from lcgl.commands.output import Output


def write_two(results, tables, folder):
    (folder / "completed.csv").write_text(results[0])
    (folder / "report.html").write_text(results[0])


def contents(folder):
    return {each.name: each.read_text() for each in folder.iterdir()}


def test_json_is_strict_and_plain(capsys):
    facts = {"n": np.int64(3), "ci": (np.float64(1), np.inf), "rows": pd.DataFrame({"a": [np.nan]})}
    Output(json=True).deliver([], facts, dict, [])
    assert json.loads(capsys.readouterr().out) == {"n": 3, "ci": [1, None], "rows": [{"a": None}]}


@pytest.mark.parametrize("through_link", [False, True])
def test_an_input_is_never_overwritten(tmp_path, through_link, monkeypatch):
    folder = tmp_path / "out"
    folder.mkdir()
    source = folder / "completed.csv"
    source.write_text("input")
    (folder / "report.html").write_text("an earlier report")
    (tmp_path / "link.csv").symlink_to(source)
    inputs = [tmp_path / "link.csv" if through_link else source]
    monkeypatch.setattr("lcgl.commands.folder.write_folder", write_two)
    Output(out=folder).deliver(["new"], {}, dict, inputs)
    expected = {"completed.csv": "input", "completed-new.csv": "new", "report.html": "new"}
    assert contents(folder) == expected


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(28, "No space"), DataError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_leaves_the_folder_as_it_was(tmp_path, fault, raised, monkeypatch):
    def fail(results, tables, folder):
        write_two(results, tables, folder)
        raise fault

    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr("lcgl.commands.folder.write_folder", fail)
    with pytest.raises(raised):
        Output(out=tmp_path).deliver(["new"], {}, dict, [])
    assert contents(tmp_path) == {"report.html": "old"}
