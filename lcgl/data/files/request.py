"""What the user asked of `read_table`."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from lcgl.data.cells import MissingCodes, codes_by_column
from lcgl.data.encoding import require_names
from lcgl.errors import DataError, require_choice, require_count


@dataclass(frozen=True)
class Request:
    columns: list[str] | None = None
    na_values: MissingCodes = None
    verbatim: list[str] = field(default_factory=list)
    decimal: str | None = None
    thousands: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.thousands is not None:
            require_choice("thousands", self.thousands, (".", ",", " ", "'"))
            if self.thousands == self.decimal:
                raise DataError(f"decimal= and thousands= are both {self.decimal!r}. Change one.")
        if self.header_row is not None:
            require_count("header_row", self.header_row)
        mark = self.separator
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise DataError(f"separator must be one character, such as ';'; got {mark!r}.")

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark, if it was given or follows from the thousands separator."""
        return self.decimal or {".": ",", ",": "."}.get(self.thousands or "")

    def wanted(self, names: Iterable[Any]) -> list[int]:
        """Check the names in the request against the file's; return the positions to read."""
        known = list(names)
        require_names(known, [*(self.columns or ()), *self.verbatim])
        self.codes(known)
        return [j for j, name in enumerate(known) if self.columns is None or name in self.columns]

    def codes(self, names: Iterable[Any]) -> dict[Any, list[Any]]:
        return codes_by_column(self.na_values, names)
