"""From the cells of a text file or a worksheet to a table: find the header, skip blanks."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdmc.core.errors import InputError
from sdmc.data import totals
from sdmc.data.formats.footers import FOOTER_WITHIN, footer_start, is_number, is_word
from sdmc.data.table import (
    TEXT,
    FileTable,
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


class Cells(NamedTuple):
    frame: pd.DataFrame  # indexed by row number, and cut or padded to the header's width
    uneven: dict[int, Sequence[Any]]  # the rows of any other width, whole

    @classmethod
    def of(cls, rows: Iterable[Row], width: int) -> "Cells":
        whole = dict(rows)
        fitted = [[*cells, *[""] * (width - len(cells))][:width] for cells in whole.values()]
        frame = pd.DataFrame(fitted, pd.Index(whole, int), range(width), object)
        return cls(frame, {n: cells for n, cells in whole.items() if len(cells) != width})

    def rows(self, positions: slice | np.ndarray) -> list[Row]:
        chosen = self.frame.iloc[positions]
        pairs = zip(chosen.index, chosen.to_numpy(object).tolist(), strict=True)
        return [(number, self.uneven.get(number, cells)) for number, cells in pairs]

    def numbers_with(self, texts: Mapping[int, str]) -> pd.Index:
        """Return the numbers of the rows that have these texts in these columns."""
        rows = self.frame
        for position, text in texts.items():
            if rows.empty:
                break
            rows = rows.iloc[np.flatnonzero(rows[position].astype(TEXT).str.strip() == text)]
        return rows.index


def header_score(cells: Sequence[Any], wanted: Sequence[str]) -> tuple[int, int]:
    """Score a row as the header: by the wanted names that it has, then by its count of words.

    The second finds the likeliest header to show in the error, if a name is missing.
    """
    found = count_found(cells, wanted)
    words = sum(isinstance(cell, str) and any(c.isalpha() for c in cell) for cell in cells)
    return found, words if found < len(wanted) else 0


def find_header(head: Sequence[Row], wanted: Sequence[str]) -> Row:
    filled = [row for row in head if any(str(cell).strip() for cell in row[1])]
    if not filled:
        raise InputError("The file is empty: it has no header and no rows.")
    complete = (row for row in filled if count_found(row[1], wanted) == len(wanted))
    return next(complete, None) or max(filled, key=lambda row: header_score(row[1], wanted))


def body_of(cells: Cells, header: Row, wanted: Wanted) -> tuple[Cells, list[int]]:
    """Return the rows between the header and the notes below, and the notes' row numbers."""
    start, names = header
    cells = cells._replace(frame=cells.frame.loc[start + 1 :])
    skipped = cells.numbers_with(dict.fromkeys(range(len(names)), "")).tolist()
    for number, first in cells.rows(slice(1)):
        if number == start + 1 and _RULE.fullmatch("".join(map(str, first))):
            skipped.append(number)
    cells = cells._replace(frame=cells.frame.drop(skipped) if skipped else cells.frame)
    tail = cells.rows(slice(-FOOTER_WITHIN, None))
    end = footer_start(tail, len(names), locate_columns(names, wanted).values())
    frame = cells.frame.iloc[: len(cells.frame) - len(tail) + end]
    uneven = {n: row for n, row in cells.uneven.items() if n in frame.index}
    return Cells(frame, uneven), [number for number, _ in tail[end:]]


def collect(cells: Cells, header: Row, wanted: Wanted, separator: str | None = None) -> FileTable:
    """Gather the wanted columns.

    With a ``separator``, an unquoted one within a value may have shifted cells, so long rows are
    checked.
    """
    start, names = header
    positions = locate_columns(names, wanted)
    body, footer = body_of(cells, header, wanted)
    check_size(len(body.frame))
    if not len(body.frame):
        raise InputError(f"The file has no rows below its header in row {start}.")
    notes = []
    if separator and (remarked := _rows_with_remarks(body, separator)):
        notes.append(f"{row_list(remarked)}: text beside the table went unused.")
    if footer:
        notes.append(f"{row_list(footer)}, below the table, held notes and went unused.")
    headings = {position: tidy(names[position]) for position in positions.values()}
    # Headings that are numbers could be data.
    repeats = body.numbers_with(headings) if any(map(is_word, headings.values())) else ()
    return FileTable(
        {
            name: body.frame[position].rename(headings[position]).reset_index(drop=True)
            for name, position in positions.items()
        },
        body.frame.index.to_numpy(),
        separator,
        summary_labels=totals.find_labels(body.frame, headings),
        repeated_headers=tuple(repeats),
        notes=tuple(notes),
    )


def _rows_with_remarks(body: Cells, separator: str) -> list[int]:
    """Refuse rows with more fields than the header, unless the extra ones are a remark.

    A remark begins with a word, and the fields before it have their columns' usual types.
    """
    width = body.frame.shape[1]
    overlong = {n: row for n, row in body.uneven.items() if "".join(row[width:]).strip()}
    if not overlong:
        return []
    regular = body.frame.drop(list(overlong)).tail(20)
    numeric, wordy = ([any(map(is_, regular[i])) for i in regular] for is_ in (is_number, is_word))
    for number, cells in overlong.items():
        in_place = all(
            (numeric[i] or not is_number(cell)) and (wordy[i] or not is_word(cell))
            for i, cell in enumerate(cells[:width])
        )
        if not (in_place and is_word(next(cell for cell in cells[width:] if cell.strip()))):
            raise InputError(
                f"Row {number} has {len(cells)} fields, but the header has {width}. A value "
                f"that contains {separator!r}, such as 1,234, needs quotes around it."
            )
    return list(overlong)
