"""What a fit or a result gives to be written as a page."""

from collections.abc import Iterable
from pathlib import Path

from lcgl.display.views import Displayable
from lcgl.numerics.garbage import rare_collections
from lcgl.report.page import Section, write_page
from lcgl.storage.atomic import PathLike


class Reportable(Displayable):
    """Adds a page to the views. Its title is the view's, and its body is `_sections_`."""

    def _sections_(self) -> list[Section]:
        return [Section("", self._view_().blocks)]

    def report(self, path: PathLike) -> Path:
        """Write one self-contained HTML page of summaries and plots. It holds no row of data."""
        return write_report([self], path)


def write_report(results: Iterable[Reportable], path: PathLike) -> Path:
    with rare_collections():
        return write_page([(each._view_().title, each._sections_()) for each in results], path)
