"""From the rows of a text file or a worksheet to a table: find the header, skip blanks."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdmc.core.errors import InputError
from sdmc.data import totals
from sdmc.data.formats.footers import FOOTER_WITHIN, footer_start, is_number, is_word
from sdmc.data.table import (
    FileTable,
    Label,
    Row,
    Wanted,
    check_size,
    count_found,
    locate_columns,
    row_list,
    tidy,
)

HEADER_WITHIN = 100  # rows
_RULE = re.compile(r"[\s:+|]*[-=]{3}[-=\s:+|]*")


def is_blank(cells: Sequence[Any]) -> bool:
    return not any(str(cell).strip() for cell in cells)


def header_score(cells: Sequence[Any], wanted: Sequence[str]) -> tuple[int, int]:
    """Score a row as the header: by the wanted names that it has, then by its count of words.

    The second finds the likeliest header to show in the error, if a name is missing.
    """
    found = count_found(cells, wanted)
    words = sum(isinstance(cell, str) and any(c.isalpha() for c in cell) for cell in cells)
    return found, words if found < len(wanted) else 0


def find_header(head: Sequence[Row], wanted: Sequence[str]) -> Row:
    if all(is_blank(cells) for _, cells in head):
        raise InputError("The file is empty: it has no header and no rows.")
    return max(head, key=lambda row: (header_score(row[1], wanted), not is_blank(row[1])))


def body_rows(rows: Iterable[Row], header: Row, wanted: Wanted, footer: list[int]) -> Iterator[Row]:
    """Yield the rows between the header and the notes below, whose numbers go into ``footer``."""
    start, names = header
    tail: deque[Row] = deque()
    for number, cells in rows:
        if number > start and not is_blank(cells[: len(names)]):
            if number == start + 1 and _RULE.fullmatch("".join(map(str, cells))):
                continue
            tail.append((number, cells))
            if len(tail) > FOOTER_WITHIN:
                yield tail.popleft()
    last = list(tail)
    end = footer_start(last, len(names), locate_columns(names, wanted).values())
    footer += [number for number, _ in last[end:]]
    yield from last[:end]


def collect(
    rows: Iterable[Row], header: Row, wanted: Wanted, separator: str | None = None
) -> FileTable:
    """Gather the wanted columns.

    With a ``separator``, an unquoted one within a value may have shifted cells, so long rows are
    checked.
    """
    start, names = header
    positions = locate_columns(names, wanted)
    kept: dict[str, list[Any]] = {name: [] for name in positions}
    numbers: list[int] = []
    footer: list[int] = []
    labels, overlong, repeats = {}, [], []
    regular: deque[Sequence[Any]] = deque(maxlen=20)
    headings = {position: tidy(names[position]) for position in positions.values()}
    for number, cells in body_rows(rows, header, wanted, footer):
        if _repeats_header(cells, headings):
            repeats.append(number)
        if separator and len(cells) > len(names) and not is_blank(cells[len(names) :]):
            overlong.append((number, cells))
        else:
            regular.append(cells)
        if label := _summary_label(cells[: len(names)], positions.values()):
            labels[len(numbers)] = label
        for name, position in positions.items():
            kept[name].append(cells[position] if position < len(cells) else "")
        numbers.append(number)
        check_size(len(numbers))
    if not numbers:
        raise InputError(f"The file has no rows below its header in row {start}.")
    notes = []
    if overlong:
        _require_remarks(overlong, regular, len(names), separator)
        notes.append(
            f"{row_list([number for number, _ in overlong])}: text beside the table went unused."
        )
    if footer:
        notes.append(f"{row_list(footer)}, below the table, held notes and went unused.")
    columns = {
        name: pd.Series(kept[name], name=tidy(names[position]), dtype=object)
        for name, position in positions.items()
    }
    return FileTable(
        columns,
        np.array(numbers),
        separator,
        summary_labels=labels,
        repeated_headers=tuple(repeats),
        notes=tuple(notes),
    )


def _repeats_header(cells: Sequence[Any], headings: dict[int, str]) -> bool:
    """Whether a row has the wanted columns' headings. Headings that are numbers could be data."""
    for position, heading in headings.items():
        cell = cells[position] if position < len(cells) else None
        if not isinstance(cell, str) or cell.strip() != heading:
            return False
    return any(map(is_word, headings.values()))


def _summary_label(cells: Sequence[Any], used: Iterable[int]) -> Label | None:
    if totals.HINT.search(" ".join([cell[:60] for cell in cells if isinstance(cell, str)])):
        for position, cell in enumerate(cells):
            if isinstance(cell, str) and len(cell) < 200 and totals.LABEL.fullmatch(tidy(cell)):
                return Label(tidy(cell), position in used)
    return None


def _require_remarks(
    overlong: list[Row], regular: Sequence[Sequence[Any]], width: int, separator: str | None
) -> None:
    """Refuse rows with more fields than the header, unless the extra ones are a remark.

    A remark begins with a word, and the fields before it have their columns' usual types.
    """
    columns = [[cells[i] for cells in regular if i < len(cells)] for i in range(width)]
    numeric = [any(map(is_number, column)) for column in columns]
    wordy = [any(map(is_word, column)) for column in columns]
    for number, cells in overlong:
        in_place = all(
            (numeric[i] or not is_number(cell)) and (wordy[i] or not is_word(cell))
            for i, cell in enumerate(cells[:width])
        )
        if not (in_place and is_word(next(cell for cell in cells[width:] if cell.strip()))):
            raise InputError(
                f"Row {number} has {len(cells)} fields, but the header has {width}. A value "
                f"that contains {separator!r}, such as 1,234, needs quotes around it."
            )
