"""Cut a plainly regular text file into columns with Arrow, ten times quicker than row by row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from lcgl.data import limits


@dataclass(frozen=True)
class Bulk:
    """The UTF-8 content of a text file."""

    content: bytes
    separator: str

    def columns(self, first_line: int, width: int, wanted: Sequence[int]) -> list[Any] | None:
        """Return the wanted columns as text, or None unless every line is one full row."""
        content = self.content.rstrip(b"\r\n")
        n_rows = content.count(b"\n") + 2 - first_line
        is_padded = self.separator == " " or b' "' in content or b"\0" in content
        if is_padded or not self.separator.isascii() or not any(wanted):
            return None
        limits.require_file_cells(n_rows, len(wanted))
        names = [str(position) for position in range(width)]
        try:
            table = csv.read_csv(
                pa.BufferReader(content),
                csv.ReadOptions(skip_rows=first_line - 1, column_names=names, use_threads=False),
                csv.ParseOptions(delimiter=self.separator),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.large_string()),
                    include_columns=[names[position] for position in wanted],
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns = [column.combine_chunks() for column in table.columns]
        # An empty row and a footnote have nothing past their first cell.
        blank = np.ones(table.num_rows, dtype=bool)
        for position, cells in zip(wanted, columns, strict=True):
            if position and blank.any():
                blank &= np.asarray(pc.equal(pc.utf8_trim_whitespace(cells), ""))
        return columns if table.num_rows == n_rows and not blank.any() else None
