"""Plots of the model checks."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from lcgl.report.figures import style

_RANK_BINS = 10


def predictive(table: pd.DataFrame) -> Figure:
    """A row for each ``group`` and ``statistic``, at its ``z``, and marked if ``flagged``."""
    labels = table["group"] + ": " + table["statistic"]  # a correlation names two columns
    figure, axes = style.listing(labels, width=8.5, longest=64)
    rows, flagged = np.arange(len(table)), table["flagged"].to_numpy()
    axes.axvspan(-1.96, 1.96, color=style.PALE, alpha=0.6, lw=0, label="Usual for one statistic")
    axes.axvline(0, color=style.GREY, linewidth=1)
    axes.plot(table["z"][~flagged], rows[~flagged], "o", color=style.BLUE, label="Within chance")
    axes.plot(table["z"][flagged], rows[flagged], "X", color=style.ORANGE, ms=8, label="Flagged")
    axes.set_xlabel("Observed minus replicated, in standard deviations")
    style.legend(figure)
    return figure


def calibration(hidden: pd.DataFrame, flagged: pd.Series) -> Figure:
    """`hidden` has each cell's ``column`` and ``rank``; `flagged` is by column."""
    figure, panels = style.panels(len(flagged))
    for axes, (name, cells) in zip(panels, hidden.groupby("column", sort=False), strict=True):
        counts, edges = np.histogram(cells["rank"], _RANK_BINS, (0, 1))
        band = stats.binom.interval(0.95, len(cells), 1 / _RANK_BINS)
        axes.axhspan(*band, color=style.PALE, lw=0, label="95% range if calibrated")
        axes.stairs(counts, edges, baseline=None, color=style.BLUE, lw=2, label="Hidden cells")
        flag = " (flagged)" if flagged[name] else ""
        axes.set_title(style.plain(name, 22) + flag, fontsize=10)
        axes.set(xlim=(0, 1), ylim=(0, None))
    figure.supxlabel("Rank of the true value among its imputations", fontsize=10)
    style.legend(figure)
    return figure
