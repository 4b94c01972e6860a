"""Plots of the gaps and of what fills them."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from lcgl.data.columns import Column
from lcgl.report.figures import style
from lcgl.report.incomplete import IncompleteTable

_SINGLE_IMPUTATIONS = 5
_MOST_LEVELS = 12


def missingness(table: IncompleteTable, most: int = 15) -> Figure:
    """The `most` commonest patterns of gaps, and each column's share missing."""
    columns, gaps, is_treated = table.columns, table.gaps, table.is_treated
    order = np.argsort(-gaps.sum(axis=0), kind="stable")[: gaps.any(axis=0).sum()]
    if not len(order):
        return _notice("No covariate has a missing value.")
    gaps = gaps[:, order]
    patterns, counts = np.unique(gaps, axis=0, return_counts=True)
    top = np.argsort(-counts, kind="stable")[:most]

    tall = 0.28 * max(len(order), 3) if len(order) < 25 else 0.21 * len(order)
    figure = style.new_figure(8.0, tall + 2.2)
    axes = figure.subplot_mosaic(
        [["counts", "key"], ["grid", "shares"]], height_ratios=(1.2, tall), width_ratios=(3, 1.2)
    )
    grid, above, beside = axes["grid"], style.tidy(axes["counts"]), style.tidy(axes["shares"])
    edges = np.arange(len(top) + 1) - 0.5, np.arange(len(order) + 1) - 0.5
    shades = ListedColormap(["#EEEEEE", style.INK])
    grid.pcolormesh(*edges, patterns[top].T, cmap=shades, vmin=0, vmax=1, ec="white", lw=1)
    style.label_rows(grid, [columns[j].name for j in order])
    grid.tick_params(labelsize=9)
    grid.grid(visible=False)
    grid.spines[:].set_visible(False)
    cover = f"{len(top)} of {len(patterns):,} patterns, {counts[top].sum() / len(gaps):.0%} of rows"
    grid.set(xticks=[], xlabel=f"Dark is missing ({cover})")

    bars = above.bar(range(len(top)), counts[top], color=style.GREY)
    above.bar_label(bars, fmt="{:,.0f}", fontsize=8, rotation=90 if len(top) > 15 else 0)
    above.set(xlim=grid.get_xlim(), xticks=[], yticks=[], ylabel="Rows")
    above.spines["left"].set_visible(False)
    _draw_shares(beside, gaps, is_treated)
    beside.set(ylim=grid.get_ylim(), yticks=[], xlabel="Missing")
    axes["key"].set_axis_off()
    if is_treated is not None:
        axes["key"].legend(*beside.get_legend_handles_labels(), loc="lower left", frameon=False)
    return figure


def _draw_shares(axes: Axes, gaps: np.ndarray, is_treated: np.ndarray | None) -> None:
    rows = np.arange(gaps.shape[1])
    if is_treated is None:
        axes.barh(rows, gaps.mean(axis=0), 0.7, color=style.BLUE)
    else:
        for arm, units, offset in (("treated", is_treated, -0.18), ("control", ~is_treated, 0.18)):
            shares, colour = gaps[units].mean(axis=0), style.ARM_COLOURS[arm]
            axes.barh(rows + offset, shares, 0.36, color=colour, label=arm.capitalize())
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def imputed(
    table: IncompleteTable, completed: Iterable[np.ndarray], chosen: Sequence[int]
) -> Figure:
    """A panel for the column at each `chosen` position, all of which have gaps."""
    known, values, gaps = table.columns, table.values, table.gaps
    if not len(chosen):
        return _notice("No covariate has a missing value.")
    drawn = [[each[gaps[:, j], j] for j in chosen] for each in completed]
    figure, panels = style.panels(len(chosen))
    for axes, j, draws in zip(panels, chosen, zip(*drawn, strict=True), strict=True):
        observed = values[~np.isnan(values[:, j]), j]
        if known[j].categorical:
            _draw_levels(axes, known[j], observed, np.array(draws))
        else:
            _draw_histograms(axes, observed, np.array(draws))
        axes.set_title(f"{style.plain(known[j].name, 20)} ({gaps[:, j].sum():,})", fontsize=10)
    figure.supxlabel("In brackets, the number of gaps", fontsize=9, color=style.GREY)
    style.legend(figure)
    return figure


def _draw_histograms(axes: Axes, observed: np.ndarray, draws: np.ndarray) -> None:
    # A gap stays empty in a table whose imputed filter says that it does not apply.
    edges = style.bin_edges(np.append(observed, draws[~np.isnan(draws)]), 25)

    def shares(cells: np.ndarray) -> np.ndarray:
        return np.histogram(cells, edges)[0] / max(np.sum(~np.isnan(cells)), 1)

    axes.stairs(shares(observed), edges, fill=True, color=style.SKY, alpha=0.6, label="Observed")
    if draws.shape[1] >= 4 * len(edges):  # fewer gaps would draw only noise
        for single in draws[:_SINGLE_IMPUTATIONS]:
            axes.stairs(shares(single), edges, color=style.ORANGE, lw=0.5, alpha=0.4)
    axes.stairs(shares(draws), edges, color=style.ORANGE, lw=1.6, label="Imputed")
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(4))


def _draw_levels(axes: Axes, column: Column, observed: np.ndarray, draws: np.ndarray) -> None:
    seen, filled = (
        np.bincount(codes.astype(int), minlength=len(column.levels)) / max(codes.size, 1)
        for codes in (observed, draws[~np.isnan(draws)])
    )
    shown = np.sort(np.argsort(-seen - filled, kind="stable")[:_MOST_LEVELS])
    rows = np.arange(len(shown))
    axes.barh(rows, seen[shown], 0.7, color=style.SKY, alpha=0.6, label="Observed")
    axes.barh(rows, filled[shown], 0.7, fill=False, ec=style.ORANGE, lw=1.6, label="Imputed")
    axes.set_yticks(rows, [style.plain(column.levels[k], 12) for k in shown], fontsize=8)
    axes.invert_yaxis()
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if len(shown) < len(column.levels):
        axes.set_xlabel(f"{len(shown)} of {len(column.levels)} levels", fontsize=8)


def treated_like(chance: np.ndarray, against: tuple[Column, np.ndarray] | None) -> Figure:
    """The controls' probabilities, as a histogram or against a column's values."""
    figure, axes = style.single()
    label = "Probability of being treated-like"
    if against is None:
        axes.hist(chance, 20, range=(0, 1), color=style.BLUE, ec="white")
        axes.set(xlabel=label, ylabel="Controls", xlim=(0, 1))
    else:
        column, cells = against
        if column.categorical:
            cells = cells + np.random.default_rng(0).uniform(-0.25, 0.25, len(cells))
            axes.set_xticks(range(len(column.levels)), [style.plain(x, 14) for x in column.levels])
        axes.plot(cells, chance, ".", color=style.BLUE, alpha=0.35, mew=0, ms=7, rasterized=True)
        axes.set(xlabel=style.plain(column.name), ylabel=label, ylim=(-0.03, 1.03))
    expected = f"About {chance.sum():,.0f} of {len(chance):,} controls are treated-like"
    axes.set_title(expected, fontsize=10)
    return figure


def _notice(text: str) -> Figure:
    figure = style.new_figure(5.0, 0.8)
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure
