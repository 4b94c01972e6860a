"""Plots of what matching or weighting achieved, and of the effects that follow."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from lcgl.report.figures import style


class Box(NamedTuple):
    """One group's values of a covariate. `role` is "treated", "adjusted" or "unadjusted"."""

    label: str
    role: str
    cells: np.ndarray
    weights: np.ndarray


_BOX_COLOURS = {"treated": style.ORANGE, "adjusted": style.SKY, "unadjusted": style.PALE}


def overlap(scores: np.ndarray, weights: np.ndarray, treated: np.ndarray) -> Figure:
    """`scores` and `weights` have a row for each adjusted sample, and a column for each unit."""
    edges = np.histogram_bin_edges(scores, 30)
    figure, axes = style.single()
    for name, arm, sign in (("treated", treated, 1), ("control", ~treated, -1)):
        colour, label = style.ARM_COLOURS[name], "Treated" if sign > 0 else "Controls"
        before = np.histogram(scores[:, arm], edges)[0]
        after = np.histogram(scores[:, arm], edges, weights=weights[:, arm])[0]
        axes.stairs(sign * after / after.sum(), edges, fill=True, color=colour, alpha=0.5)
        axes.stairs(sign * before / before.sum(), edges, color=style.INK, lw=1.1)
        height = 0.5 + 0.44 * sign
        axes.text(0.99, height, label, transform=axes.transAxes, ha="right", va="center")
    axes.plot([], [], color=style.INK, lw=1.1, label="Before")
    axes.fill([], [], color=style.GREY, alpha=0.6, label="After")
    axes.axhline(0, color=style.INK, lw=0.8)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(share):.0%}"))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.set(xlabel="Propensity score", ylabel="Share of the arm")
    style.legend(figure)
    return figure


def love(balance: pd.DataFrame, worst: pd.Series, limit: float) -> Figure:
    """`balance` has ``smd_before`` and ``smd_after``; `worst` is the worst imputation's."""
    table = balance[["smd_before", "smd_after"]].assign(worst=worst).abs()
    table = table.sort_values("smd_before", ascending=False, kind="stable")
    (figure, axes), rows = style.listing(table.index), np.arange(len(table))
    axes.axvline(limit, color=style.GREY, linestyle="--", linewidth=1)
    axes.plot(table["smd_before"], rows, "o", mfc="white", color=style.ORANGE, label="Before")
    axes.plot(table["smd_after"], rows, "s", color=style.BLUE, ms=5, label="After", clip_on=False)
    if not np.allclose(table["worst"], table["smd_after"], equal_nan=True):
        ends = table["smd_after"], table["worst"]
        axes.hlines(rows, *ends, color=style.BLUE, lw=1, label="To the worst imputation")
    axes.set(xlabel="Absolute standardised difference", xlim=(0, None))
    style.legend(figure)
    return figure


def balance_boxes(by_covariate: Mapping[str, Sequence[Box]]) -> Figure:
    height = 0.7 + 0.3 * max(map(len, by_covariate.values()))
    figure, panels = style.panels(len(by_covariate), 3.4, height)
    for axes, (name, boxes) in zip(panels, by_covariate.items(), strict=True):
        for row, box in enumerate(boxes):
            _draw_box(axes, row, box.cells, box.weights, _BOX_COLOURS[box.role])
        is_first = axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        style.label_rows(axes, [box.label * is_first for box in boxes])
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.set_title(style.plain(name), fontsize=10)
    return figure


def _draw_box(axes: Axes, row: int, cells: np.ndarray, weights: np.ndarray, colour: str) -> None:
    used = ~np.isnan(cells) & (weights > 0)
    if used.any():
        shares = [0.05, 0.25, 0.5, 0.75, 0.95]
        marks = np.quantile(cells[used], shares, weights=weights[used], method="inverted_cdf")
        axes.plot(marks[[0, 4]], [row, row], color=style.INK, lw=1, zorder=1)
        axes.barh(row, marks[3] - marks[1], 0.6, marks[1], color=colour, ec=style.INK, zorder=2)
        axes.plot(marks[[2, 2]], [row - 0.3, row + 0.3], color=style.INK, lw=1.6, zorder=3)
        axes.use_sticky_edges = False


def forest(table: pd.DataFrame, measure: str) -> Figure:
    """A row for each ``estimate``, with a line from ``ci_low`` to ``ci_high``."""
    (figure, axes), rows = style.listing(table.index, 6.5), np.arange(len(table))
    axes.axvline("ratio" in measure, color=style.GREY, linestyle="--", linewidth=1)
    axes.hlines(rows, table["ci_low"], table["ci_high"], color=style.BLUE, lw=2)
    axes.plot(table["estimate"], rows, "o", color=style.INK)
    if "ratio" in measure:
        style.log_scale(axes, "x")
    axes.set_xlabel(measure.capitalize())
    return figure


def subgroups(tables: Sequence[pd.DataFrame], measure: str) -> Figure:
    """A forest plot of tables whose index is named for the column, each with its test's p."""
    labelled = [x.set_axis([f"{x.index.name}: {level}" for level in x.index]) for x in tables]
    figure = forest(pd.concat(labelled), measure)
    axes, row = figure.axes[0], 0
    for table in tables:
        p = table["p_difference"].iloc[0]
        text = "Difference\n" + ("p < 0.001" if p < 0.001 else f"p = {p:.3f}")
        middle, row = row + (len(table) - 1) / 2, row + len(table)
        axes.text(1.02, middle, text, transform=axes.get_yaxis_transform(), va="center", size=9)
        if table is not tables[-1]:
            axes.plot(
                [0, 1], [row - 0.5] * 2, c=style.GREY, lw=0.6, transform=axes.get_yaxis_transform()
            )
    return figure


def survival(curves: pd.DataFrame, time_label: str) -> Figure:
    figure, axes = style.single()
    for name, line in (("treated", "-"), ("control", "--")):
        curve, colour = curves[curves["arm"] == name], style.ARM_COLOURS[name]
        band = curve["time"], curve["low"], curve["high"]
        axes.fill_between(*band, step="post", color=colour, alpha=0.2, lw=0)
        label = name.capitalize()
        axes.step(curve["time"], curve["survival"], line, where="post", color=colour, label=label)
    axes.set(xlabel=style.plain(time_label), ylabel="Without the event")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.legend(figure)
    return figure
