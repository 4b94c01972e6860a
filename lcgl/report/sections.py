"""The sections that hold figures. Import this late: matplotlib is slow to load."""

import numpy as np
import pandas as pd

from lcgl.display.views import Table
from lcgl.report.figures import adjustment, gaps, selection, sensitivity
from lcgl.report.incomplete import IncompleteTable
from lcgl.report.page import Picture, Section

_MOST_PANELS = 30
_IMPUTATIONS_POOLED = 20


def missing_values(table: IncompleteTable) -> Section:
    counts, blocks = table.gaps.sum(axis=0), []
    if counts.any():
        blocks.append(Picture("Patterns of missing values", gaps.missingness(table)))
    if counts.any() and table.completed is not None:
        most = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_PANELS)]
        figure = gaps.imputed(table, table.completed(_IMPUTATIONS_POOLED), most.tolist())
        blocks.append(Picture("Observed and imputed values", figure))
    return Section("Missing values", blocks)


def variable_selection(
    response: str, summary: pd.DataFrame, graph: pd.DataFrame, coefficients: pd.DataFrame
) -> Section:
    links = selection.predictor_graph(graph, summary["inclusion"], response)
    return Section(
        "Selection",
        [
            Picture("Inclusion probabilities", selection.inclusion(summary, response)),
            Picture("Links among the predictors", links),
            Table("Averaged over models", coefficients.rename_axis(None)),
        ],
    )


def bounds(table: pd.DataFrame) -> Section:
    return Section("The bounds", [Picture("The p-value against gamma", sensitivity.bounds(table))])


def tipping_points(table: pd.DataFrame, measure: str) -> Section:
    return Section("", [Picture("The tipping-point map", sensitivity.tipping(table, measure))])


def estimates(table: pd.DataFrame, measure: str) -> Section:
    return Section("", [Picture("The estimates", adjustment.forest(table, measure))])
