"""Run the examples of the pages named, and write what they print and draw into those pages.

A page's Python blocks run in order, in an empty folder. An `output` block after one gets what it
prints, and an image after one gets the figure that its last line gives.
"""

import ast
import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

from lcgl.errors import ResultWarning

_EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?P<output>\n```output\n.*?```\n)?"
    r"(?P<image>\n!\[[^\]]*\]\((?P<file>[^)]+)\)\n)?",
    re.DOTALL,
)
_DOTS_PER_INCH = 100


def run(code, names):
    """Return what the code prints, and the value of its last line."""
    tree, printed = ast.parse(code), io.StringIO()
    last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else ast.Constant(None)
    with contextlib.redirect_stdout(printed):
        exec(compile(tree, "example", "exec"), names)
        value = eval(ast.unparse(last), names)
    return "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()), value


def refresh(page):
    page, names = page.resolve(), {}

    def renewed(found):
        printed, value = run(found["code"], names)
        if found["image"]:
            (page.parent / found["file"]).parent.mkdir(exist_ok=True)
            value.savefig(page.parent / found["file"], dpi=_DOTS_PER_INCH)
        output = f"\n```output\n{printed}```\n" if found["output"] else ""
        return f"```python\n{found['code']}```\n{output}{found['image'] or ''}"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = _EXAMPLE.sub(renewed, page.read_text("utf-8"))
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ResultWarning)  # the summaries repeat them
    for name in sys.argv[1:]:
        refresh(Path(name))
