"""Views, plots, reports and saved files, for every kind of result."""

import json
import re
from html.parser import HTMLParser
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest

import lcgl
from lcgl import plots
from lcgl.commands.folder import analysis_tables, write_folder
from tests.report import examples

pytestmark = pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
KINDS = ["result", "mixture_fit", "selection_fit", "sensitivity_fit", "bounds", "tipping_point"]
FORMAT_1 = Path(__file__).with_name("format_1")
FORMAT_2 = Path(__file__).with_name("format_2")


@pytest.fixture(scope="module")
def made():
    return examples.examples()


@pytest.fixture(scope="module")
def loaded(made, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    return {kind: lcgl.load(each.save(folder / f"{kind}.nc")) for kind, each in made.items()}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_object_gives_the_same_page_and_its_text_stays_text(made, loaded, kind, tmp_path):
    first, second = (x[kind].report(tmp_path / "r.html").read_text("utf-8") for x in (made, loaded))
    assert first == second and repr(made[kind]) == repr(loaded[kind])
    for page in (Page(first), Page(made[kind]._repr_html_())):
        assert examples.HOSTILE in page.text and not page.tags & {"script", "b", "link"}
        assert all(source.startswith("data:image/png") for source in page.sources)


def test_the_report_has_every_part(made, tmp_path):
    html = made["result"].report(tmp_path / "r.html").read_text("utf-8")
    parts = "Estimate,Warnings,Flow of units,Baseline table,Balance,Missing values,Diagnostics"
    assert re.findall("<h2>(.*?)</h2>", html) == [
        *parts.split(","),
        "Settings",
        "Methods",
        "References",
    ]
    assert made["result"].effect.interval_text in html and "Statistics in Medicine" in html
    assert "id 7" not in Page(html).text


def test_loaded_fits_impute_predict_and_go_on(made, loaded):
    for kind in ("mixture_fit", "selection_fit"):
        assert made[kind].imputations(2)[1].equals(loaded[kind].imputations(2)[1])
    table = made["result"].study.table
    assert made["selection_fit"].predict(table).equals(loaded["selection_fit"].predict(table))
    for kind in ("mixture_fit", "selection_fit", "sensitivity_fit"):
        first, second = (x[kind].extend(4, cores=1, progressbar=False) for x in (made, loaded))
        assert first.draws == 14 and first.idata["posterior"].equals(second.idata["posterior"])


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=lambda folder: folder.name)
@pytest.mark.parametrize("kind", KINDS)
def test_saved_files_still_open(kind, folder):
    is_inside = kind == "mixture_fit"
    saved = lcgl.load(folder / f"{'result' if is_inside else kind}.nc")
    saved = saved.fit if is_inside else saved
    expected = json.loads((folder / "figures.json").read_text())[kind]
    assert examples.figures(kind, saved) == pytest.approx(expected)
    assert examples.HOSTILE in Page(saved._repr_html_()).text
    if kind.endswith("_fit"):
        assert saved.extend(2, cores=1, progressbar=False).draws == 12


def test_fits_of_format_1_impute_as_they_did_in_the_release_that_saved_them():
    mixture, selection = (lcgl.load(FORMAT_1 / f"{x}.nc") for x in ("result", "selection_fit"))
    assert examples.imputed(mixture.fit) == pytest.approx(
        [634.12632679, 632.74609895, 624.76388953], rel=1e-9
    )
    assert examples.imputed(selection) == pytest.approx(
        [649.63839045, 662.42286182, 640.99779417], rel=1e-9
    )


def test_a_saved_result_with_every_kind_of_role_still_opens():
    saved = lcgl.load(FORMAT_2 / "real_study.nc")
    expected = json.loads((FORMAT_2 / "figures.json").read_text())["real_study"]
    assert examples.figures("real_study", saved) == pytest.approx(expected)
    table = saved.imputations[0]
    assert table["dose"].isna().equals(table["x3"] <= 0) and not table["later"].hasnans
    assert "boosted trees" in saved.methods


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("mixture_fit", "imputed_means"),
        ("selection_fit", "coefficients"),
        ("sensitivity_fit", "tau"),
    ],
)
def test_arviz_takes_the_draws_as_they_are(made, kind, name):
    idata = made[kind].idata
    labels = " ".join(az.summary(idata, kind="stats").index)
    assert ("x3" if name != "tau" else "tau[2]") in labels
    for plot in (az.plot_trace, az.plot_rank):
        assert plot(idata, var_names=[name]).viz["figure"].item().axes


def test_the_folder_holds_what_the_result_holds(made, tmp_path):
    result = made["result"]
    write_folder([result], analysis_tables(result), tmp_path)
    completed, matched = (pd.read_csv(tmp_path / f"{x}.csv") for x in ("completed", "matched"))
    assert completed.query("`.imp` == 2")["x3"].to_numpy() == pytest.approx(
        result.imputations[1]["x3"]
    )
    assert matched[".id"].tolist() == result.matched_data().index.tolist()
    assert set(matched["'=g"]) == {"'=1+1", "<b>b</b>", "c"}


def test_plots_show_the_results_own_numbers(made):
    result, bounds = made["result"], made["bounds"]
    after = plots.love(result).axes[0].lines[2].get_xdata()
    assert np.sort(after) == pytest.approx(np.sort(result.balance["smd_after"].abs()))
    assert plots.bounds(bounds).axes[0].lines[0].get_ydata() == pytest.approx(
        bounds.table["p_upper"]
    )
    median = plots.balance_boxes(result, "x1").axes[0].lines[1].get_xdata()[0]
    treated = result.study.table.query("t == 1")["x1"]
    assert median == np.quantile(treated, 0.5, method="inverted_cdf")
    point = plots.methods({"ours": result}).axes[0].lines[1].get_xdata()
    assert list(point) == [result.effect.estimate]
    bars = plots.treated_like(result).axes[0].patches
    assert sum(bar.get_height() for bar in bars) == (~result.study.is_treated).sum()


@pytest.mark.parametrize("name", plots.__all__)
def test_a_plot_says_what_it_takes(name):
    with pytest.raises(lcgl.DataError, match="takes"):
        getattr(plots, name)("a string")
