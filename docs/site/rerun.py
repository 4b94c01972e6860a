"""Run the notebooks named, and store their outputs in them: small, and with no local path.

A notebook's metadata lists its `claims`: expressions for what its prose says of the outputs. One
that no longer holds is reported, and the exit status is then 1.
"""

import base64
import os
import re
import sys
import tempfile
from io import BytesIO

import nbformat
from nbclient import NotebookClient
from PIL import Image

# Python prints a warning between the place that raised it and that line's source.
_WARNING = re.compile(r"^.+?\.py:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)
_COLOURS = 128


def rerun(path):
    """Return the claims that failed."""
    notebook = nbformat.read(path, as_version=4)
    claims = notebook.metadata.claims
    checks = [nbformat.v4.new_code_cell(f"bool({claim})") for claim in claims]
    cells, notebook.cells = notebook.cells, notebook.cells + checks
    with tempfile.TemporaryDirectory() as folder:
        options = {"record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, resources={"metadata": {"path": folder}}, **options).execute()
    notebook.cells, notebook.metadata.language_info = cells, {"name": "python"}
    for cell in cells:
        for output in cell.get("outputs", ()):
            tidy(output)
    nbformat.write(notebook, path)
    answers = (check.outputs[-1].data["text/plain"] for check in checks)
    return [claim for claim, answer in zip(claims, answers, strict=True) if answer != "True"]


def tidy(output):
    if "text" in output:
        output.text = _WARNING.sub(r"\1", output.text)
    data = output.get("data", {})
    if "image/svg+xml" in data:
        data["text/plain"] = "<Graph>"  # in place of an address in memory
    if "image/png" in data:
        image, smaller = Image.open(BytesIO(base64.b64decode(data["image/png"]))), BytesIO()
        image = image.convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
        image.save(smaller, "png", optimize=True)
        data["image/png"] = base64.b64encode(smaller.getvalue()).decode()


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # any but the notebook's own would lose ArviZ's figures
    failed = [f"{name}: untrue now: {claim}" for name in sys.argv[1:] for claim in rerun(name)]
    sys.exit("\n".join(failed) or None)
