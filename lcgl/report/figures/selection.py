"""Plots of variable selection."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy.sparse import csgraph, csr_array

from lcgl.report.figures import style


def inclusion(table: pd.DataFrame, response: str) -> Figure:
    """A bar for each predictor's ``inclusion``, with two of its ``mcse``."""
    figure, axes = style.listing(table.index, width=6.5)
    rows, probability = np.arange(len(table)), table["inclusion"].to_numpy()
    colours = [style.BLUE if each >= 0.5 else style.PALE for each in probability]
    axes.barh(rows, probability, 0.7, color=colours, xerr=2 * table["mcse"], ecolor=style.INK)
    axes.axvline(0.5, color=style.GREY, linestyle="--", linewidth=1)
    response = style.plain(response)
    axes.set(xlim=(0, 1), xlabel=f"Probability of being in the model of {response}")
    return figure


def predictor_graph(
    graph: pd.DataFrame, inclusion: pd.Series, response: str, min_probability: float = 0.5
) -> Figure:
    """`graph` holds the probability of a link between each two predictors."""
    links = np.where(graph.to_numpy() >= min_probability, graph.to_numpy(), 0.0)
    order = _neighbours_together(links)
    links, names = links[np.ix_(order, order)], graph.index[order]
    size = float(np.clip(3.5 + 0.1 * len(names), 5.0, 16.0))
    figure, axes = style.single(size, size + 0.4)
    angles = np.pi / 2 - 2 * np.pi * (np.arange(len(names)) + 0.5) / len(names)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    _draw_links(axes, places, links)

    chosen = (inclusion[names] >= 0.5).to_numpy()
    response = style.plain(response)
    for picked, colour, marker, label in (
        (chosen, style.ORANGE, "s", f"Selected for {response}"),
        (~chosen, "white", "o", "Not selected"),
    ):
        x, y = places[picked].T
        axes.scatter(x, y, s=60, c=colour, marker=marker, ec=style.INK, zorder=3, label=label)
    for name, angle, place in zip(names, np.degrees(angles), places, strict=True):
        left = place[0] < 0
        axes.annotate(
            style.plain(name, 24),
            place,
            9 * place,
            textcoords="offset points",
            rotation=angle + 180 * left,
            rotation_mode="anchor",
            ha="right" if left else "left",
            va="center",
            fontsize=9,
        )
    reach = 1.15 + 0.035 * min(max(map(len, names)), 24) * 6 / size
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set_axis_off()
    axes.plot([], [], color=style.BLUE, label=f"Link, P ≥ {min_probability:g}")
    style.legend(figure)
    return figure


def _neighbours_together(links: np.ndarray) -> np.ndarray:
    return csgraph.reverse_cuthill_mckee(csr_array(links), symmetric_mode=True)[::-1]


def _draw_links(axes: Axes, places: np.ndarray, links: np.ndarray) -> None:
    pairs = np.argwhere(np.triu(links))
    weight = float(np.clip(8 / np.sqrt(len(pairs) + 1), 0.35, 1.0))  # a dense graph needs less ink
    for a, b in pairs:
        bend = (places[a] + places[b]) * 0.3
        curve = Path([places[a], bend, places[b]], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        strength = weight * links[a, b]
        axes.add_patch(PathPatch(curve, fill=False, ec=style.BLUE, lw=2 * strength, alpha=strength))
