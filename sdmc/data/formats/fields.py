"""Split delimited text into fields, and refuse a quote that is not closed."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from sdmc.core.errors import InputError
from sdmc.data.formats.cells import Cells
from sdmc.data.table import TEXT, Row

LINE_BREAK = r"\r\n|\r|\n"


def lines_of(text: bytes) -> Iterable[str]:
    return io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="")


def split_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Yield rows of any width, one by one."""
    csv.field_size_limit(2**31 - 1)  # one field can hold a long text, or a map's geometry
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    for cells in reader:
        while separator == " " and cells and not cells[-1]:
            cells.pop()
        yield number, cells
        number = reader.line_num + 1


def split_columns(text: bytes, separator: str, width: int) -> Cells:
    """Return the whole text as ``width`` columns."""
    if not separator.isascii():  # Arrow splits at one byte
        text, separator = text.replace(separator.encode(), b"\x1f"), "\x1f"
    uneven: dict[int, Sequence[str]] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        uneven[row.number] = next(split_rows([row.text], separator))[1]
        return "skip"

    text, names = _without_padding(text, separator), list(map(str, range(width)))
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    frame = table.to_pandas(types_mapper=lambda _: TEXT).set_axis(range(width), axis=1)
    numbers = pd.RangeIndex(1, len(frame) + len(uneven) + 1)
    frame.index = numbers.difference(pd.Index(uneven, int))
    if uneven:
        fitted, uneven = Cells.of(uneven.items(), width)
        frame = pd.concat([frame, fitted.astype(TEXT)]).sort_index()
    cells = Cells(frame, uneven)
    has_line_breaks = b'"' in text and len(text.splitlines()) > len(frame)
    return _numbered_by_line(cells, text, separator) if has_line_breaks else cells


def _without_padding(text: bytes, separator: str) -> bytes:
    """Drop the spaces before a field. Arrow would take a quote after them for plain text."""
    if separator != " " and not (b'"' in text and b' "' in text):  # one byte is found quickest
        return text
    starts_field = rf"(?<![^{re.escape(separator)}\r\n])"
    trailing = r"| +(?![^\r\n])" * (separator == " ")
    return re.sub(rf'{starts_field}(?: *((?:"[^"]*")+)| +){trailing}'.encode(), rb"\1", text)


def _numbered_by_line(cells: Cells, text: bytes, separator: str) -> Cells:
    """Number rows as an editor would, where quoted fields span lines, and check those fields."""
    breaks = np.sum(
        [cells.frame[i].str.count(LINE_BREAK).to_numpy(int) for i in cells.frame], axis=0
    )
    for number, row in cells.uneven.items():
        breaks[number - 1] = len(re.findall(LINE_BREAK, separator.join(row)))
    first_lines = np.cumsum(breaks + 1) - breaks
    lines = list(lines_of(text))
    for number, row in cells.rows(breaks > 0):
        first = first_lines[number - 1]
        require_closed_quotes(
            (first, row), lines[first - 1 : first + breaks[number - 1]], separator
        )
    uneven = {int(first_lines[number - 1]): row for number, row in cells.uneven.items()}
    return Cells(cells.frame.set_axis(first_lines), uneven)


def require_closed_quotes(row: Row, lines: Sequence[str], separator: str) -> None:
    """Refuse a field that spans lines, if it is an open quote that has taken in later rows."""
    number, cells = row
    needed = max(1, len(cells) - 1)
    for cell in cells:
        counts = [line.count(separator) for line in cell.splitlines()[1:] if re.search(r"\d", line)]
        if sum(count >= needed for count in counts) > 1:
            if counts.count(needed) > len(counts) / 2 or not _quotes_match(lines, separator):
                raise InputError(
                    f"Row {number} cannot be read: a quote opens here and is not closed. Check "
                    "its quotes."
                )
            return


def _quotes_match(lines: Sequence[str], separator: str) -> bool:
    try:
        list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True
