"""What a fit or a result gives to be written as a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from lcgl.display.views import Block, Displayable
from lcgl.storage.atomic import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    text: str
    figure: "Figure"


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block | Picture]


class Reportable(Displayable):
    """Adds a page to the views. Its title is the view's, and its body is `_sections_`."""

    def _sections_(self) -> list[Section]:
        return [Section("", self._view_().blocks)]

    def report(self, path: PathLike) -> Path:
        """Write one self-contained HTML page of summaries and plots. It holds no row of data."""
        from lcgl.report.page import write_page

        return write_page([self], path)
