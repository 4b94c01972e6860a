"""Workbooks: xlsx, xlsm, xlsb, xls and ods."""

import zipfile
from pathlib import Path

import pandas as pd

from lcgl.data import limits
from lcgl.data.files.grid import table_from_rows
from lcgl.data.files.numbers import EXACT
from lcgl.data.files.request import Request
from lcgl.data.files.typed import choose_table, reading
from lcgl.errors import DataError


def read(file: Path, request: Request) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with reading(file, "Excel"), file.open("rb") as opened:
        _require_workbook(file)
        book = CalamineWorkbook.from_filelike(opened)
        names = book.sheet_names
        if request.sheet is None:
            shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
            sheets = [book.get_sheet_by_name(name) for name in shown]
            # A sheet of one row or column is a note, and goes last.
            sheets.sort(key=lambda each: min(each.height, each.width) < 2)
            names = [each.name for each in sheets if each.height]
        sheet = book.get_sheet_by_name(choose_table(file, "sheet", names, request.sheet))
        limits.require_file_cells(sheet.height, sheet.width)
        rows = sheet.to_python(skip_empty_area=False)
    left = sheet.start[1] if sheet.start else 0
    texts = ([_as_text(cell) for cell in row[left:]] for row in rows)
    return table_from_rows(enumerate(texts, start=1), request, None)


def _require_workbook(file: Path) -> None:
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    if not any(each.filename.startswith(("xl/", "content.xml")) for each in members):
        raise DataError(f"{file.name!r} is a zip archive, not a workbook. Unpack it first.")
    limits.require_file_size(file.name, sum(each.file_size for each in members))


def _as_text(cell: object) -> str:
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return str(cell).replace(EXACT, "")
    return EXACT + repr(int(cell) if abs(cell) < 2**53 and cell == int(cell) else cell)
