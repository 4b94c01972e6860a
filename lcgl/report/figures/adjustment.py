"""Plots of what matching or weighting achieved, and of the effects that follow."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from lcgl.analysis.cautions import MAX_IMBALANCE
from lcgl.errors import DataError
from lcgl.report.figures import style
from lcgl.report.figures.inputs import positions_of, require_result

if TYPE_CHECKING:
    from lcgl.analysis.result import Result


def overlap(result: "Result") -> Figure:
    """Plot the propensity scores of the treated, upwards, and of the controls, downwards.

    The outline is the whole arm, and the filled bars its adjusted sample.
    """
    adjusted, treated = require_result(result)._samples.adjusted, result._samples.treated
    scores = np.array([each.scores for each in adjusted])
    weights = np.array([each.adjustment.weights for each in adjusted])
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


def love(result: "Result", on: str = "completed") -> Figure:
    """Plot the absolute standardised differences before and after the adjustment.

    A line runs from the mean over imputations to the worst of them.

    Parameters
    ----------
    result
    on : {"completed", "observed", "missingness"}
        As in `Result.balance_table`.
    """
    table = require_result(result).balance_table(on)
    table = table.assign(worst=result.balance_table(on, "worst")["smd_after"]).abs()
    table = table.sort_values("smd_before", ascending=False, kind="stable")
    if table.empty:
        raise DataError("No covariate has a gap, so there is no missingness to balance.")
    (figure, axes), rows = style.listing(table.index), np.arange(len(table))
    axes.axvline(MAX_IMBALANCE, color=style.GREY, linestyle="--", linewidth=1)
    axes.plot(table["smd_before"], rows, "o", mfc="white", color=style.ORANGE, label="Before")
    axes.plot(table["smd_after"], rows, "s", color=style.BLUE, ms=5, label="After", clip_on=False)
    if not np.allclose(table["worst"], table["smd_after"], equal_nan=True):
        ends = table["smd_after"], table["worst"]
        axes.hlines(rows, *ends, color=style.BLUE, lw=1, label="To the worst imputation")
    axes.set(xlabel="Absolute standardised difference", xlim=(0, None))
    style.legend(figure)
    return figure


def balance_boxes(
    results: "Result | Mapping[str, Result]",
    columns: Sequence[str] | str | None = None,
    *,
    truth: pd.DataFrame | None = None,
) -> Figure:
    """Draw box plots of covariates in the treated, the adjusted controls and all controls.

    These are the figures of Mitra and Reiter (2011). Whiskers reach the 5th and 95th percentiles.

    Parameters
    ----------
    results
        A result, or a dict of them by name, for a box each.
    columns
        Continuous covariates; by default all of them. Their observed values are shown.
    truth
        In a simulation, the table before values were deleted, to show true balance.
    """
    named = results if isinstance(results, Mapping) else {"Adjusted controls": results}
    widest = max(map(require_result, named.values() or [None]), key=lambda each: each.study.n)
    known = widest.study.columns
    wanted = [x.name for x in known if not x.categorical] if columns is None else columns
    if not len(wanted) or any(known[j].categorical for j in positions_of(wanted, known)):
        raise DataError("Box plots need continuous covariates. Use lcgl.plots.love for the others.")
    positions, treated = positions_of(wanted, known), widest._samples.treated
    groups = [("Treated", widest, treated * 1.0, style.ORANGE)]
    groups += [
        (x, r, r.weights.to_numpy() * ~r._samples.treated, style.SKY) for x, r in named.items()
    ]
    groups += [("All controls", widest, ~treated * 1.0, style.PALE)]
    figure, panels = style.panels(len(positions), 3.4, 0.7 + 0.3 * len(groups))
    for axes, j in zip(panels, positions, strict=True):
        for row, (_, result, weights, colour) in enumerate(groups):
            _draw_box(axes, row, _cells(result, known[j].name, truth), weights, colour)
        is_first = axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        style.label_rows(axes, [group[0] * is_first for group in groups])
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.set_title(style.plain(known[j].name), fontsize=10)
    return figure


def _cells(result: "Result", name: str, truth: pd.DataFrame | None) -> np.ndarray:
    from lcgl.causal.supplied_scores import aligned, numbers_for
    from lcgl.data.encoding import require_columns

    study = result.study
    if truth is None:
        return study.values[result._samples.rows, positions_of(name, study.columns)[0]]
    require_columns(truth, [name])
    return numbers_for(
        aligned(truth[name], study.table.index[result._samples.rows], "truth"), "truth"
    )


def _draw_box(axes: Axes, row: int, cells: np.ndarray, weights: np.ndarray, colour: str) -> None:
    used = ~np.isnan(cells) & (weights > 0)
    if used.any():
        shares = [0.05, 0.25, 0.5, 0.75, 0.95]
        marks = np.quantile(cells[used], shares, weights=weights[used], method="inverted_cdf")
        axes.plot(marks[[0, 4]], [row, row], color=style.INK, lw=1, zorder=1)
        axes.barh(row, marks[3] - marks[1], 0.6, marks[1], color=colour, ec=style.INK, zorder=2)
        axes.plot(marks[[2, 2]], [row - 0.3, row + 0.3], color=style.INK, lw=1.6, zorder=3)
        axes.use_sticky_edges = False


def methods(table: Any) -> Figure:
    """Plot estimates side by side, with their intervals.

    Parameters
    ----------
    table
        From `lcgl.compare`, or a dict of results by name.
    """
    if isinstance(table, Mapping) and table:
        from lcgl.analysis.compare import side_by_side

        table = side_by_side({name: require_result(each) for name, each in table.items()})
    if not isinstance(table, pd.DataFrame) or not {"estimate", "ci_low", "ci_high"} <= {*table}:
        raise DataError("This plot takes what lcgl.compare returns, or a dict of results.")
    measure = table.attrs.get("measure", "effect")
    (figure, axes), rows = style.listing(table.index, 6.5), np.arange(len(table))
    axes.axvline("ratio" in measure, color=style.GREY, linestyle="--", linewidth=1)
    axes.hlines(rows, table["ci_low"], table["ci_high"], color=style.BLUE, lw=2)
    axes.plot(table["estimate"], rows, "o", color=style.INK)
    if "ratio" in measure:
        style.log_scale(axes, "x")
    axes.set_xlabel(measure.capitalize())
    return figure


def survival(result: "Result") -> Figure:
    """Plot each arm's adjusted Kaplan-Meier curve, with its pointwise interval."""
    curves, (figure, axes) = require_result(result).survival_curves(), style.single()
    for name, line in (("treated", "-"), ("control", "--")):
        curve, colour = curves[curves["arm"] == name], style.ARM_COLOURS[name]
        band = curve["time"], curve["low"], curve["high"]
        axes.fill_between(*band, step="post", color=colour, alpha=0.2, lw=0)
        label = name.capitalize()
        axes.step(curve["time"], curve["survival"], line, where="post", color=colour, label=label)
    axes.set(xlabel=style.plain(result.study.outcome), ylabel="Without the event")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.legend(figure)
    return figure
