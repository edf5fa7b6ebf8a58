"""From the rows of a text file or a worksheet to a table: find the header, skip blanks."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdmc.core.errors import InputError
from sdmc.data.table import Table, count_found, locate_columns, tidy

HEADER_WITHIN = 100  # rows
_SUMMARY_ROW = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)

Row = tuple[int, Sequence[Any]]  # its number, and its cells


def is_blank(cells: Sequence[Any]) -> bool:
    return not any(str(cell).strip() for cell in cells)


def header_score(cells: Sequence[Any], wanted: Sequence[str]) -> tuple[int, int]:
    """A header has the wanted names. Failing that, the row with most words is the one to list."""
    found = count_found(cells, wanted)
    words = sum(isinstance(cell, str) and any(c.isalpha() for c in cell) for cell in cells)
    return found, words if found < len(wanted) else 0


def find_header(head: Sequence[Row], wanted: Sequence[str]) -> Row:
    if all(is_blank(cells) for _, cells in head):
        raise InputError("The file is empty: it has no header and no rows.")
    return max(head, key=lambda row: (header_score(row[1], wanted), not is_blank(row[1])))


def collect(
    rows: Iterable[Row], header: Row, wanted: Sequence[str], separator: str | None = None
) -> Table:
    """Gather the wanted columns from the rows below the header."""
    start, names = header
    positions = locate_columns(names, wanted)
    kept: dict[str, list[Any]] = {name: [] for name in positions}
    numbers: list[int] = []
    last: Sequence[Any] = ()
    for number, cells in rows:
        if number <= start or is_blank(cells):
            continue
        if not is_blank(cells[len(names) :]):
            raise InputError(
                f"Row {number} has {len(cells)} fields, but the header has {len(names)}. A value "
                f"that contains {separator!r}, such as 1,234, needs quotes around it."
            )
        for name, position in positions.items():
            kept[name].append(cells[position] if position < len(cells) else "")
        numbers.append(number)
        last = cells
    if not numbers:
        raise InputError(f"The file has no rows below its header in row {start}.")
    if word := next((cell for cell in last if _SUMMARY_ROW.fullmatch(tidy(cell))), None):
        _refuse_summary(numbers[-1], word, kept)
    columns = {
        name: pd.Series(kept[name], name=tidy(names[position]), dtype=object)
        for name, position in positions.items()
    }
    return Table(columns, np.array(numbers), separator)


def _refuse_summary(number: int, word: Any, kept: dict[str, list[Any]]) -> None:
    if not any(values.count(word) > 1 for values in kept.values()):  # else it is a category
        raise InputError(
            f"The last row, {number}, is marked {word!r} and seems to sum up the others. Delete it."
        )
