"""What the plots share: a figure that shows itself, colours, and safe labels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from lcgl.report.page import png

# From Okabe and Ito's palette for colour-blind readers. Shape or position always repeats a colour.
BLUE, ORANGE, GREEN, SKY = "#0072B2", "#D55E00", "#009E73", "#56B4E9"
GREY, PALE, INK = "#8A8A8A", "#D9D9D9", "#222222"
ARM_COLOURS = {"treated": ORANGE, "control": BLUE}

_ROW_HEIGHT = 0.21
_LONGEST_LABEL = 48


class Plot(Figure):
    """A figure that pyplot does not track: a notebook shows it once, and it needs no closing."""

    def _repr_png_(self) -> bytes:
        return png(self)


def new_figure(width: float, height: float) -> Plot:
    return Plot(figsize=(width, height), layout="constrained")


def single(width: float = 6.5, height: float = 3.6) -> tuple[Plot, Axes]:
    figure = new_figure(width, height)
    return figure, tidy(figure.subplots())


def listing(labels: Any, width: float = 7.0, longest: int = _LONGEST_LABEL) -> tuple[Plot, Axes]:
    """Axes with a labelled row at y = 0, 1, ... from the top, and as tall as those need."""
    figure, axes = single(width, height_for(len(labels)))
    label_rows(axes, labels, longest)
    if len(labels) > 25:  # the scale stays in sight at both ends of a long list
        axes.tick_params(top=True, labeltop=True)
    return figure, axes


def height_for(rows: int) -> float:
    return 1.5 + _ROW_HEIGHT * max(rows, 4)


def label_rows(axes: Axes, labels: Any, longest: int = _LONGEST_LABEL) -> None:
    axes.set_yticks(range(len(labels)), [plain(label, longest) for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color="#EEEEEE")


def panels(count: int, width: float = 2.6, height: float = 2.0) -> tuple[Plot, list[Axes]]:
    across = min(count, 3 if count <= 9 else 4 if count <= 24 else 5)
    across = 2 if count == 4 else across
    down = -(-count // across)
    figure = new_figure(max(width * across, 5.0), height * down + 0.6)
    return figure, [tidy(figure.add_subplot(down, across, k + 1)) for k in range(count)]


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.set_axisbelow(True)
    return axes


def legend(figure: Figure, *sources: Axes) -> None:
    """One legend above the figure, where it can hide no data."""
    handles: dict[str, Any] = {}
    for axes in sources or figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=3, frameon=False, fontsize=9
    )


def log_scale(axes: Axes, which: str) -> None:
    """A logarithmic axis that is labelled 0.5, 1, 2 and not in powers of ten."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(MaxNLocator(7) if high < 5 * low else LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def plain(label: object, longest: int = 32) -> str:
    """A user's text on one line, shortened in the middle, and never read as mathematics."""
    text = "".join(each if each.isprintable() else " " for each in str(label))
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"
    return text.replace("$", r"\$")


def bin_edges(values: np.ndarray, most: int = 30) -> np.ndarray:
    """Equal bins; for whole numbers, each bin covers equally many of them."""
    low, high = values.min(), values.max()
    if np.all(values == np.rint(values)) and high - low < 1e9:
        width = np.ceil((high - low + 1) / most)
        return np.arange(low - 0.5, high + width, width)
    return np.histogram_bin_edges(values, most)
