"""Every notebook runs, with small settings put in after its first code cell."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb"))
LENGTHS = re.compile(r"\b(chains|draws|tune|thin)=\d+, ")
SMALL = """
import pytensor
import lcgl.mcmc.sampling
pytensor.config.mode = "FAST_COMPILE"  # for a few draws, NUTS is quicker uncompiled
lcgl.mcmc.sampling._LEAST_TUNE_FOR_PYMC = 0
get_ipython().display_formatter.mimebundle_formatter.enabled = False  # no need for Graphviz's dot
run, replicates, shifts = run | {"cores": 1}, 2, [1]
if "simulate" not in globals():  # that notebook also gives `run` to the runner
    run |= {"draws": 16, "tune": 5, "chains": 2, "thin": 1}
"""
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all the notebooks, since importing PyMC takes longer than most of them do."""
    manager = AsyncKernelManager()
    inline = os.environ | {"MPLBACKEND": ""}  # or pyplot's figures, and so ArviZ's, are not drawn
    run_sync(manager.start_kernel)(cwd=tmp_path_factory.mktemp("notebooks"), env=inline)
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@each_notebook
def test_it_runs(path, kernel):
    notebook = nbformat.read(path, as_version=4)
    first, *rest = (cell.source for cell in notebook.cells if cell.cell_type == "code")
    sources = ["%reset -f", first, SMALL, *(LENGTHS.sub("", source) for source in rest)]
    sources += notebook.metadata.claims  # so few draws need not bear them out, but they must run
    notebook.cells = [nbformat.v4.new_code_cell(source) for source in sources]
    client = NotebookClient(notebook, km=kernel)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    outputs = [output for cell in notebook.cells for output in cell.outputs]
    assert any("image/png" in output.get("data", ()) for output in outputs)


@each_notebook
def test_it_is_stored_whole_small_and_without_local_paths(path):
    code = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == [*range(1, len(code) + 1)]
    assert path.stat().st_size < 400_000
    assert not re.findall(r"site-packages|ipykernel_|\.py:\d", path.read_text("utf-8"))
