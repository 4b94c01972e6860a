"""The record of what was done to a table, and the phrases that messages share."""

from collections.abc import Iterable
from typing import SupportsInt

from lcgl.errors import warn

_LONGEST_QUOTE = 60


class Notes(list[str]):
    """Sentences kept on a study. `append` only keeps one; `warn` also raises it as a warning."""

    def __init__(self, kept: Iterable[str] = ()) -> None:
        super().__init__(kept)
        self._warned: set[str] = set()

    def warn(self, message: str) -> None:
        self.append(message)
        self._warned.add(message)
        warn(message)

    @property
    def unwarned(self) -> list[str]:
        return [note for note in self if note not in self._warned]


class QuietNotes(Notes):
    """For a column that is read a second time."""

    def warn(self, message: str) -> None:
        self.append(message)


def counted(count: SupportsInt, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def quoted(value: object) -> str:
    """Show a cell or a label briefly, without NumPy's type names."""
    text = repr(value.item() if hasattr(value, "item") else value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def listed(values: Iterable[object], most: int = 6) -> str:
    """Quote the first few values, and count the rest."""
    every = list(values)
    shown = ", ".join(map(quoted, every[:most]))
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"
