"""CSV and TSV files: their encoding, their separator and their header."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise

import charset_normalizer

from sdmc.core.errors import InputError
from sdmc.data.formats.aligned import by_position
from sdmc.data.formats.cells import (
    HEADER_WITHIN,
    Cells,
    body_of,
    collect,
    find_header,
    header_score,
)
from sdmc.data.formats.fields import lines_of, split_columns, split_rows
from sdmc.data.formats.footers import is_word
from sdmc.data.table import FileTable, Row, Wanted, check_size, count_found

_SEPARATORS = ",;\t| "
_BEFORE_SEPARATOR, _THOUSANDS = re.compile(r"\W*\d+"), re.compile(r"\d{3}(\.\d+)?\W*")
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """Return the text, and a note if the encoding had to be guessed."""
    notes: tuple[str, ...] = ()
    if encoding is None:
        # A table's digits and marks would count as noise in prose, so no threshold applies.
        found = charset_normalizer.from_bytes(
            content, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
        )
        encoding = min(found, key=_share_not_ascii).encoding
        if not encoding.startswith("utf"):
            notes = ("The file was read as Windows-1252. If names look wrong, set --encoding.",)
    try:
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a").encode()
    except LookupError:
        raise InputError(
            f"There is no encoding {encoding!r}. Try cp1250, cp1251 or cp932."
        ) from None
    except UnicodeError as error:
        raise InputError(f"The file is not valid {encoding} ({error}). Set --encoding.") from None
    if b"\0" in text:
        row = len(text[: text.index(b"\0") + 1].splitlines())
        raise InputError(
            f"Row {row} holds a NUL character. Either the file is damaged there, or it is not "
            "text, Excel, Stata, SPSS, SAS, R or Parquet. Remove the NUL, or save it as one of "
            "these."
        )
    return text, notes


def _share_not_ascii(match: charset_normalizer.CharsetMatch) -> tuple[float, int]:
    """Rank an encoding. The library's own ranking is for prose, and errs on short tables."""
    start = str(match)[:4096]
    return len(re.findall(r"[^\t-~]", start)) / (len(start) or 1), _ENCODINGS.index(match.encoding)


def _splits_a_number(body: Sequence[Row], separator: str) -> bool:
    """Whether two neighbouring columns look like the parts of one number, such as 45,000."""
    columns = list(zip(*(cells for _, cells in body), strict=True))
    for position, (left, right) in enumerate(pairwise(columns) if separator in ", " else []):
        if all(map(_BEFORE_SEPARATOR.fullmatch, left)):
            padded = any(re.match(r"0\d\d?\b", cell) for cell in right)
            # Row numbers are often followed by a column of three digits, such as heights.
            thousands = separator == "," and position > 0 and all(map(_THOUSANDS.fullmatch, right))
            if padded or thousands:
                return True
    return False


def _has_row_names(text: bytes, body: Sequence[Row], width: int, separator: str) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table writes them."""
    if len(body) < 2 or any(len(cells) != width + 1 for _, cells in body):
        return False
    names, last = ([cells[i] for _, cells in body] for i in (0, -1))
    if len(set(names)) < len(names) or sum(not cell for cell in last) > len(last) / 2:
        return False
    quoted = re.search(rf'^"{re.escape(names[0])}"'.encode(), text, re.MULTILINE)
    if quoted and text.lstrip().startswith(b'"'):
        return True
    if _splits_a_number(body, separator):
        return False
    counted = all(name.isdecimal() for name in names) and names == sorted(names, key=int)
    return (counted or all(map(is_word, names))) and not any(map(is_word, last))


def _table(text: bytes, separator: str, header: Row, wanted: Wanted) -> FileTable:
    start, names = header
    check_size(0, len(names))
    cells = split_columns(text, separator, len(names))
    if not cells.uneven:
        return collect(cells, header, wanted, separator)
    body, footer = body_of(cells, header, wanted)
    if named := _has_row_names(text, body.rows(slice(HEADER_WITHIN)), len(names), separator):
        header = start, ["", *names]
        cells = split_columns(text, separator, len(names) + 1)
    width, by_separator = len(header[1]), True
    uneven = [row for row in cells.uneven.items() if row[0] in body.frame.index]
    if separator == " " and uneven:
        lines = [line.rstrip("\r\n") for line in lines_of(text)]
        try:
            header, *rows = by_position(lines, start, body.frame.index.tolist(), uneven[0])
            rows += [(number, [lines[number - 1]]) for number in footer]
            cells, by_separator = Cells.of(rows, len(header[1])), False
        except InputError:
            if not all(len(row) > width and is_word(row[width]) for _, row in uneven):
                raise
    table = collect(cells, header, wanted, separator if by_separator else None)
    note = "Each row's first field has no heading, and was taken as the row's name."
    return replace(table, separator=separator, notes=(*[note] * named, *table.notes))


def read_delimited(
    content: bytes, wanted: Sequence[str], encoding: str | None, separator: str | None
) -> FileTable:
    """The separator and the header are those under which the wanted names appear."""
    text, notes = as_utf8(content, encoding)
    check_size((text.count(b"\n") or text.count(b"\r")) - HEADER_WITHIN)
    declared = re.match(rb'"?sep=([ -~\t])', text)  # Excel's convention
    headers = {}
    for each in separator or (declared[1].decode() if declared else _SEPARATORS):
        head = list(islice(split_rows(lines_of(text), each), HEADER_WITHIN))
        headers[each] = find_header(head, wanted)
        if count_found(headers[each][1], wanted) == len(wanted):
            break

    def score(candidate: str) -> tuple[int, ...]:
        found, words = header_score(headers[candidate][1], wanted)
        # Any title splits at spaces, so accept a space only if it finds every name.
        if candidate == " ":
            return (found if found == len(wanted) else -1), -1
        return found, words

    best = max(headers, key=score)
    table = _table(text, best, headers[best], wanted)
    return replace(table, notes=(*notes, *table.notes))
