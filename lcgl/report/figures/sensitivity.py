"""Plots of the sensitivity analyses."""

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lcgl.report.figures import style

_SHADES = {"lower": "#F4C9A8", "inconclusive": "#FFFFFF", "higher": "#B5D9F0"}
_MEANINGS = {"lower": "Clearly lower", "inconclusive": "Inconclusive", "higher": "Clearly higher"}
_MOST_LABELLED = 11


def bounds(table: pd.DataFrame) -> Figure:
    """``p_lower`` and ``p_upper`` by ``gamma``. Its attrs give ``alpha`` and ``critical_gamma``."""
    table, (figure, axes) = table.sort_values("gamma"), style.single()
    gamma = table["gamma"]
    if "p_upper_min" in table:
        band = table["p_upper_min"], table["p_upper_max"]
        axes.fill_between(gamma, *band, color=style.ORANGE, alpha=0.2, lw=0, label="Imputations")
    axes.plot(gamma, table["p_upper"], "o-", color=style.ORANGE, ms=4, label="Upper bound")
    axes.plot(gamma, table["p_lower"], "s--", color=style.BLUE, ms=4, label="Lower bound")
    alpha, critical = table.attrs.get("alpha", 0.05), table.attrs.get("critical_gamma", np.inf)
    axes.axhline(alpha, color=style.GREY, linewidth=1)
    if 0 < critical <= gamma.max():
        axes.axvline(critical, color=style.GREY, linestyle=":")
        lost = f"Passes {alpha:g} at gamma = {critical:.2f}, exp(gamma) = {np.exp(critical):.2f}"
        axes.set_title(lost, fontsize=10)
    axes.set(xlabel="gamma, a log odds ratio", ylabel="p-value", yscale="log")
    axes.set_ylim(max(min(table["p_upper"].min(), alpha) / 30, 1e-12), 1.5)
    style.legend(figure)
    return figure


def tipping(table: pd.DataFrame, measure: str) -> Figure:
    """A cell for each ``treated_shift`` and ``control_shift``, shaded by its ``conclusion``."""
    shifts = table["treated_shift"].unique()
    size = len(shifts)
    shades = table["conclusion"].map({name: k for k, name in enumerate(_SHADES)})
    figure, axes = style.single(6.2, 5.4)
    edges, colours = np.arange(size + 1) - 0.5, ListedColormap([*_SHADES.values()])
    codes = shades.to_numpy().reshape(size, size)
    axes.pcolormesh(edges, edges, codes, cmap=colours, vmin=0, vmax=2, ec=style.PALE, lw=0.5)
    for (y, x), row in zip(np.ndindex(size, size), table.itertuples(), strict=True):
        if row.turned:
            axes.bar(x, 1, 1, y - 0.5, fill=False, hatch="//", ec="#BBBBBB", lw=0)
        if size <= _MOST_LABELLED:
            weight = "normal" if row.treated_shift or row.control_shift else "bold"
            text = f"{row.estimate:,.0f}" if abs(row.estimate) >= 100 else f"{row.estimate:.3g}"
            axes.text(x, y, text, ha="center", va="center", fontsize=8, weight=weight)
    ticks = np.arange(0, size, -(-size // _MOST_LABELLED))
    labels = [f"{shift:.3g}" for shift in shifts[ticks]]
    axes.set_xticks(ticks, labels)
    axes.set_yticks(ticks, labels)
    axes.set(xlabel="Shift in the controls", ylabel="Shift in the treated")
    axes.set_title(measure.capitalize(), fontsize=10)
    shown = [name for name in _SHADES if name in {*table["conclusion"]}]
    keys = [Patch(fc=_SHADES[name], ec=style.GREY, label=_MEANINGS[name]) for name in shown]
    keys += [Patch(fill=False, hatch="//", ec=style.GREY, label="Turned")] * any(table["turned"])
    figure.legend(handles=keys, loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    return figure
