"""Every notebook runs, with small settings put in after its first cell."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb"))
SMALL = """
import pytensor
pytensor.config.mode = "FAST_COMPILE"  # for a few draws, NUTS is quicker uncompiled
get_ipython().display_formatter.mimebundle_formatter.enabled = False  # no need for Graphviz's dot
run, replicates, shifts = run | {"cores": 1}, 2, [1]
if "simulate" not in globals():  # that notebook also gives `run` to the runner
    run |= {"draws": 60 if "pm" in globals() else 10, "tune": 10, "chains": 2}
"""


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells), "it was saved without its outputs"
    notebook.cells.insert(2, nbformat.v4.new_code_cell(SMALL))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
