"""Plots of the model checks."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from lcgl.errors import require_count
from lcgl.report.figures import style
from lcgl.report.figures.inputs import require

if TYPE_CHECKING:
    from lcgl.checks.amputation import ImputationCheck
    from lcgl.checks.predictive import PredictiveCheck

_RANK_BINS = 10


def predictive(check: "PredictiveCheck", *, most: int = 20) -> Figure:
    """Plot the most unusual statistics of a predictive check against their replicates.

    Parameters
    ----------
    check
        From ``fit.check_predictive()``.
    most
        How many statistics to show.
    """
    require(check, "p_value", "what fit.check_predictive() returns")
    require_count("most", most)
    table = check.table.head(most)
    figure, axes = style.listing(table["group"] + ": " + table["statistic"], width=7.5)
    rows, flagged = np.arange(len(table)), table["flagged"].to_numpy()
    axes.axvspan(-1.96, 1.96, color=style.PALE, alpha=0.6, lw=0, label="Usual for one statistic")
    axes.axvline(0, color=style.GREY, linewidth=1)
    axes.plot(table["z"][~flagged], rows[~flagged], "o", color=style.BLUE, label="Within chance")
    axes.plot(table["z"][flagged], rows[flagged], "X", color=style.ORANGE, ms=8, label="Flagged")
    axes.set_xlabel("Observed minus replicated, in standard deviations")
    style.legend(figure)
    return figure


def calibration(check: "ImputationCheck") -> Figure:
    """Plot where the hidden values rank among their imputations, a panel for each column.

    Flat is right. A U shape means imputations that are too narrow, and a slope means bias.

    Parameters
    ----------
    check
        From ``fit.check_imputations()``.
    """
    require(check, "cells", "what fit.check_imputations() returns")
    figure, panels = style.panels(len(check.table))
    for axes, (name, cells) in zip(panels, check.cells.groupby("column", sort=False), strict=True):
        counts, edges = np.histogram(cells["rank"], _RANK_BINS, (0, 1))
        band = stats.binom.interval(0.95, len(cells), 1 / _RANK_BINS)
        axes.axhspan(*band, color=style.PALE, lw=0, label="95% range if calibrated")
        axes.stairs(counts, edges, baseline=None, color=style.BLUE, lw=2, label="Hidden cells")
        flag = " (flagged)" if check.table.loc[name, "flagged"] else ""
        axes.set_title(style.plain(name, 22) + flag, fontsize=10)
        axes.set(xlim=(0, 1), ylim=(0, None))
    figure.supxlabel("Rank of the true value among its imputations", fontsize=10)
    style.legend(figure)
    return figure
