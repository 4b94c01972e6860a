"""What the report says of each kind of result."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lcgl import plots
from lcgl.analysis import summary
from lcgl.analysis.compare import Comparison
from lcgl.analysis.methods import cited_in, paragraph
from lcgl.display.views import Block, Caution, Table
from lcgl.report.reportable import Picture, Section
from lcgl.storage.store import kind_of

if TYPE_CHECKING:
    from lcgl.analysis.result import Result
    from lcgl.analysis.sensitivity.bounds import Bounds
    from lcgl.mcmc.fit import Fit
    from lcgl.ssvs.fit import SelectionFit

_MOST_PANELS = 30


def sections_of(result: Any) -> tuple[str, list[Section]]:
    view = result._view_()
    kind = "comparison" if isinstance(result, Comparison) else kind_of(result)
    if kind == "result":
        return view.title, _analysis(result)
    return view.title, [Section("", view.blocks), *_AFTER_THE_VIEW[kind](result)]


def _analysis(result: "Result") -> list[Section]:
    study, (methods, references) = result.study, paragraph(result._account_())
    estimate: list[Block | Picture] = [*summary.estimate(result._account_())]
    if study.outcome_kind == "survival":
        estimate.append(Picture("Survival curves by arm", plots.survival(result)))
    table = result.balance.rename_axis(None).map("{:.3f}".format)
    table.columns = [name.replace("variance_ratio", "vr").replace("_", " ") for name in table]
    caption = "Standardised mean differences, variance ratios and Kolmogorov-Smirnov distances"
    balance: list[Block | Picture] = [
        Picture("Standardised differences before and after", plots.love(result)),
        Picture("Propensity scores by arm", plots.overlap(result)),
        Table(caption, table),
    ]
    seed = {"Seed": "none given" if result._seed is None else str(result._seed)}
    return [
        Section("Estimate", estimate),
        Section("Warnings", [*map(Caution, result.warnings)] or ["None."]),
        Section(
            "Flow of units",
            [Table("On average over imputations", summary.flow_text(result._account_()))],
        ),
        Section("Balance", balance),
        _gaps(result, study.values, study.covariates, imputed=result._samples.imputes),
        *([] if result.fit is None else [_diagnostics(result.fit)]),
        Section(
            "Settings",
            [
                summary.settings(result._account_()) | seed,
                *summary.notes(result._account_()),
                *study.notes,
            ],
        ),
        Section("Methods", [methods]),
        Section("References", references),
    ]


def _gaps(owner: Any, values: np.ndarray, names: Sequence[str], *, imputed: bool) -> Section:
    counts, blocks = np.isnan(values).sum(axis=0), []
    if counts.any():
        blocks.append(Picture("Patterns of missing values", plots.missingness(owner)))
    if counts.any() and imputed:
        most = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_PANELS)]
        figure = plots.imputed(owner, [names[j] for j in most])
        blocks.append(Picture("Observed and imputed values", figure))
    return Section("Missing values", blocks)


def _diagnostics(fit: "Fit") -> Section:
    return Section("Diagnostics", fit.diagnose()._view_().blocks)


def _selection(fit: "SelectionFit") -> list[Section]:
    pictures = [
        Picture("Inclusion probabilities", plots.inclusion(fit)),
        Picture("Links among the predictors", plots.predictor_graph(fit)),
    ]
    coefficients = Table("Averaged over models", fit.coefficients.rename_axis(None))
    return [
        Section("Selection", [*pictures, coefficients]),
        _gaps(fit, fit._structure.values[:, :-1], fit.ssvs.predictors, imputed=True),
        _diagnostics(fit),
        Section("References", cited_in("(Mitra 2008)")),
    ]


def _bounds(bounds: "Bounds") -> list[Section]:
    return [
        Section("The bounds", [Picture("The p-value against gamma", plots.bounds(bounds))]),
        Section("References", cited_in(bounds.sentence)),
    ]


_AFTER_THE_VIEW: dict[str, Callable[[Any], list[Section]]] = {
    "mixture_fit": lambda fit: [
        _gaps(fit, fit.study.values, fit.study.covariates, imputed=True),
        _diagnostics(fit),
    ],
    "selection_fit": _selection,
    "sensitivity_fit": lambda fit: [_diagnostics(fit)],
    "bounds": _bounds,
    "tipping_point": lambda x: [Section("", [Picture("The tipping-point map", plots.tipping(x))])],
    "comparison": lambda x: [Section("", [Picture("The estimates", plots.methods(x.table))])],
}
