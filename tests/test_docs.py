"""The README's code runs, and the manual keeps up with the code."""

import re
from pathlib import Path

import pytest

import lcgl
from lcgl.report.references import REFERENCES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("models/*.md")]


@pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
def test_the_readmes_code_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL)), names)
    low, high = names["result"].effect.ci
    assert 0 < low < 3.44 < high  # the textbook's estimate, from the complete covariates
    assert (tmp_path / "report.html").exists()


def test_the_reference_lists_every_name():
    text = (ROOT / "docs/reference.md").read_text() + (ROOT / "docs/checking.md").read_text()
    assert [x for x in [*lcgl.__all__, *lcgl.plots.__all__] if f"`{x}`" not in text] == []


def test_the_bibliography_has_what_reports_cite():
    text = " ".join((ROOT / "docs/bibliography.md").read_text().replace("*", "").split())
    assert [entry for entry in REFERENCES.values() if entry not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]
