"""What MkDocs needs to build the site from pages that also read well in the repository."""

import base64
import html
import logging
import os
import re
from pathlib import Path

import nbformat
import typer
from latex2mathml.converter import convert
from mkdocs.structure.files import File

import lcgl
from lcgl.cli import app

ROOT = Path(__file__).resolve().parents[2]
# Pages that live outside docs/, by their place in the site.
OUTSIDE = {
    "index.md": ROOT / "README.md",
    "contributing.md": ROOT / "CONTRIBUTING.md",
    **{f"models/{page.name}": page for page in ROOT.glob("models/*.md")},
    "notebooks/index.md": ROOT / "notebooks/README.md",
}
NOTEBOOKS = {f"notebooks/{book.stem}.md": book for book in ROOT.glob("notebooks/*.ipynb")}
SOURCES = OUTSIDE | NOTEBOOKS
FIRST = ("read_table", "Study", "analyze", "Matching", "Weighting", "OutcomeModel")
RETURNED = (
    "analysis.result.Result",
    "analysis.effect.Effect",
    "location.fit.MixtureFit",
    "ssvs.fit.SelectionFit",
    "sensitivity.fit.SensitivityFit",
    "analysis.sensitivity.bounds.Bounds",
    "analysis.sensitivity.tipping.TippingPoint",
    "causal.supplied_scores.Match",
    "mcmc.diagnosis.Diagnosis",
    "checks.predictive.PredictiveCheck",
    "checks.amputation.ImputationCheck",
)
_LINK = re.compile(r"(!?)\[([^\]]*)\]\(([^)#:\s]+)(#[^)]*)?\)")
_MATH = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)

log = logging.getLogger("mkdocs.hooks")


def on_files(files, config):
    outside = OUTSIDE | {"style.css": Path(__file__).with_name("style.css")}
    outside |= {f"notebooks/{book.name}": book for book in NOTEBOOKS.values()}
    for name, path in outside.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    written = {name: _notebook(book) for name, book in NOTEBOOKS.items()}
    for name, content in (written | {"api.md": _reference(), "options.md": _options()}).items():
        files.append(File.generated(config, name, content=content))
    return files


def _notebook(path):
    """A page of the notebook's cells, with the outputs that it has stored."""
    parts = []
    for cell in nbformat.read(path, as_version=4).cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        parts += map(_output, cell.get("outputs", ()))
    parts.insert(1, f'<p><a href="{path.name}" download>Download this notebook</a></p>')
    return "---\nhide: [toc]\n---\n" + "\n\n".join(parts)  # ArviZ's plots are wide


def _output(output):
    data = output.get("data", {})
    if "image/png" in data:
        shown = f'<img alt="The plot" src="data:image/png;base64,{data["image/png"].strip()}">'
    elif "image/svg+xml" in data:
        svg = base64.b64encode(data["image/svg+xml"].encode()).decode()
        shown = f'<img alt="The graph" class="graph" src="data:image/svg+xml;base64,{svg}">'
    elif "text/html" in data:  # the theme styles only tables that have no class
        shown = re.sub(r"<style.*?</style>", "", data["text/html"], flags=re.DOTALL)
        shown = re.sub(r"<table[^>]*>", "<table>", shown).replace("h4>", "strong>")
    else:
        shown = f"<samp>{html.escape(output.get('text') or data['text/plain']).strip()}</samp>"
    return f'<div class="output">{shown}</div>'


def _options():
    page = "# Command line options\n\n[The overview](reference.md#command-line) has examples.\n"
    for name, command in typer.main.get_command(app).commands.items():
        page += f"\n## lcgl {name}\n\n{command.help}\n\n| Option | Meaning |\n|---|---|\n"
        for option in command.params:
            flags = [x for x in (*option.opts, *option.secondary_opts) if x.startswith("-")]
            usage = f"{' / '.join(flags)} {option.metavar or ''}".strip()
            meaning = html.escape(option.help or "").replace("|", "&vert;")
            page += f"| `{usage}` | {meaning} |\n"
    return page


def _reference():
    modules = ("plots", "simulate")
    parts = {
        "lcgl": [name for name in dict.fromkeys([*FIRST, *lcgl.__all__]) if name not in modules],
        "What they return": RETURNED,
        **{f"lcgl.{x}": [f"{x}.{name}" for name in getattr(lcgl, x).__all__] for x in modules},
    }
    return "# Python reference\n" + "".join(
        f"\n## {heading}\n" + "".join(f"\n::: lcgl.{name}\n" for name in names)
        for heading, names in parts.items()
    )


def on_page_markdown(markdown, page, **_):
    """Links are written for the repository. One to a file outside the site keeps its words."""
    here = page.file.src_uri
    source = SOURCES.get(here, ROOT / "docs" / here)
    places = {path: name for name, path in SOURCES.items()}
    places[ROOT / "notebooks"] = "notebooks/index.md"

    def relink(found):
        image, words, written, anchor = found.groups("")
        target = (source.parent / written).resolve()
        if target in places or target.is_relative_to(ROOT / "docs"):
            place = places.get(target) or target.relative_to(ROOT / "docs")
            relative = Path(os.path.relpath(place, Path(here).parent)).as_posix()
            return f"{image}[{words}]({relative}{anchor})"
        if not target.exists():
            log.warning("%s links to %s, which does not exist.", here, written)
        return words

    return _LINK.sub(relink, markdown).replace("```output\n", "```text\n")


def on_page_content(content, page, **_):
    """MathML, so that a reader's browser fetches no script."""

    def typeset(found):
        tex = html.unescape(found[2]).replace("{aligned}", "{align*}")
        markup = convert(tex, display="block" if found[1] == "div" else "inline")
        for command in re.findall(r">(\\[A-Za-z]+)<", markup):
            log.warning("%s uses %s, which cannot be typeset.", page.file.src_uri, command)
        return markup.replace("<mi>&#x0007E;</mi>", "<mo>&sim;</mo>")

    return _MATH.sub(typeset, content)
