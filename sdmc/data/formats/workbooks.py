"""Read Excel workbooks: choose the sheet, and find what its cells hold.

We do not use the faster python-calamine. It reads an error or an uncomputed formula as an empty
cell, which would silently be dropped as missing.
"""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.data.formats.cells import HEADER_WITHIN, Cells, collect, find_header
from sdmc.data.table import (
    FileTable,
    Percent,
    Row,
    Wanted,
    count_found,
    find_column,
    listing,
    locate_columns,
)

ERROR, UNSAVED = "#ERROR", "#UNSAVED"

_MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+):[A-Z]+(\d+)"')
_FORMULA = re.compile(
    rb"<(?:\w+:)?c ([^>]*)>\s*<(?:\w+:)?f(?:\s[^>]*)?(?:/>|>[^<]*</(?:\w+:)?f>)"
    rb"\s*(?:<(?:\w+:)?v>([^<]*))?"
)

CellAddress = tuple[int, int]  # a row from 1, and a column from 0


class Marks(NamedTuple):
    merged: dict[CellAddress, int]  # a merged range's first cell -> its last row
    unsaved: set[CellAddress]  # formulas without a value


class Sheet(NamedTuple):
    name: str
    visible: bool
    rows: Callable[[], Iterator[list[Any]]]
    marks: Callable[[], Marks]


def read_workbook(content: bytes, wanted: Wanted, chosen: str | None) -> FileTable:
    sheets = _xlsx_sheets(content) if content.startswith(b"PK") else _xls_sheets(content)
    names = [sheet.name for sheet in sheets]
    if chosen is not None:
        numbered = (
            [int(chosen) - 1] if chosen.isdecimal() and 1 <= int(chosen) <= len(names) else []
        )
        if not (found := find_column(names, chosen) or numbered):
            raise InputError(f"There is no sheet {chosen!r}. The sheets are {listing(names)}.")
        sheets = [sheets[found[0]]]
    heads = {s.name: list(enumerate(islice(s.rows(), HEADER_WITHIN), start=1)) for s in sheets}

    def score(sheet: Sheet) -> tuple[int, bool]:
        found = max((count_found(cells, wanted) for _, cells in heads[sheet.name]), default=-1)
        return found, sheet.visible

    sheet = max(sheets, key=score)
    header, marks = find_header(heads[sheet.name], wanted), sheet.marks()
    table = collect(Cells.of(_completed(sheet, marks, header[0]), len(header[1])), header, wanted)
    _refuse_unsaved(table)
    notes = []
    if len(sheets) > 1:
        which = "sheet" if sheet.visible else "the hidden sheet"
        notes.append(f"This is {which} {sheet.name!r} of {listing(names)}; --sheet chooses.")
    spanning = {column for (row, column), last in marks.merged.items() if last > row > header[0]}
    for name, position in locate_columns(header[1], wanted).items():
        if position in spanning:
            notes.append(f"A merged cell of {table.columns[name].name} holds for all its rows.")
    return replace(table, notes=(*notes, *table.notes))


def _completed(sheet: Sheet, marks: Marks, header: int) -> Iterator[Row]:
    """Repeat each merged cell down its rows, and mark the formulas that have no value."""
    running: dict[int, tuple[int, Any]] = {}  # column -> the range's last row, and its value
    for number, cells in enumerate(sheet.rows(), start=1):
        if number > header and (marks.merged or marks.unsaved):
            running = {column: held for column, held in running.items() if held[0] >= number}
            cells += [""] * (max(running, default=-1) + 1 - len(cells))
            for column in range(len(cells)):
                if (number, column) in marks.unsaved:
                    cells[column] = UNSAVED
                if (number, column) in marks.merged:
                    running[column] = marks.merged[number, column], cells[column]
                elif column in running:
                    cells[column] = running[column][1]
        yield number, cells


def _refuse_unsaved(table: FileTable) -> None:
    for column in table.columns.values():
        if (unsaved := (column == UNSAVED).to_numpy()).any():
            raise InputError(
                f"The column {column.name!r} has {counted(unsaved.sum(), 'formula')} without a "
                f"saved value, the first in row {table.rows[unsaved.argmax()]}. Open the workbook "
                "in Excel or LibreOffice and save it, so that they are computed."
            )


def _xlsx_sheets(content: bytes) -> list[Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    archive = zipfile.ZipFile(io.BytesIO(content))
    return [
        Sheet(
            s.title,
            s.sheet_state == "visible",
            partial(_xlsx_rows, s),
            partial(_xlsx_marks, archive, s),
        )
        for s in book.worksheets
    ]


def _xlsx_rows(sheet: Any) -> Iterator[list[Any]]:
    def value(cell: Any) -> Any:
        if cell.value is None:
            return ""
        if cell.data_type == "n" and re.search(r'(?<![\\"])%', cell.number_format or ""):
            return Percent(cell.value)
        return ERROR if cell.data_type == "e" else cell.value

    sheet.reset_dimensions()  # some programs record a sheet's size wrongly
    return ([value(cell) for cell in row] for row in sheet.iter_rows())


def _xlsx_marks(archive: zipfile.ZipFile, sheet: Any) -> Marks:
    """Find merged cells and uncomputed formulas, which openpyxl hides when it streams."""
    from openpyxl.utils import coordinate_to_tuple

    def place(reference: bytes) -> CellAddress:
        row, column = coordinate_to_tuple(reference.decode())
        return row, column - 1

    xml = archive.read(sheet._worksheet_path)
    formulas = _FORMULA.findall(xml)
    # Some writers save 0 for every formula, and ask for all to be computed on opening.
    books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    stale = any(b'fullCalcOnLoad="1"' in archive.read(name) for name in books)
    zeros = stale and all(value in (b"", b"0") for _, value in formulas)
    unsaved = {
        place(reference[1])
        for attributes, value in formulas
        if (zeros or not (value or b't="str"' in attributes))
        and (reference := re.search(rb'\br="([A-Z]+\d+)"', attributes))
    }
    return Marks({place(first): int(last) for first, last in _MERGE.findall(xml)}, unsaved)


def _xls_sheets(content: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        if cell.ctype == xlrd.XL_CELL_NUMBER and shown and shown.format_str.endswith("%"):
            return Percent(cell.value)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return ERROR if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    def marks(sheet: Any) -> Marks:
        return Marks({(top + 1, left): stop for top, stop, left, _ in sheet.merged_cells}, set())

    return [
        Sheet(s.name, not s.visibility, partial(rows, s), partial(marks, s)) for s in book.sheets()
    ]
