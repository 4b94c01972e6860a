"""What MkDocs needs to build the site from pages that also read well in the repository."""

import html
import logging
import os
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import lcgl

ROOT = Path(__file__).resolve().parents[2]
# Pages that live outside docs/, by their place in the site.
OUTSIDE = {
    "index.md": ROOT / "README.md",
    "contributing.md": ROOT / "CONTRIBUTING.md",
    **{f"models/{page.name}": page for page in ROOT.glob("models/*.md")},
}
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
    for name, path in outside.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    files.append(File.generated(config, "api.md", content=_reference()))
    return files


def _reference():
    modules = ("plots", "simulate")
    parts = {
        "lcgl": [name for name in lcgl.__all__ if name not in modules],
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
    source = OUTSIDE.get(here, ROOT / "docs" / here)
    places = {path: name for name, path in OUTSIDE.items()}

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
