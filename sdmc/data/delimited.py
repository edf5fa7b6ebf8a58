"""CSV and TSV files: their encoding, their separator and their header."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from sdmc.core.errors import InputError
from sdmc.data.cells import HEADER_WITHIN, Row, collect, find_header, header_score
from sdmc.data.table import Table, check_size

_SEPARATORS = ",;\t| "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # it begins like UTF-16's mark, so it goes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:  # UTF-16 without a mark: every other byte of a digit is 0
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(content: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the text, and a note if the encoding had to be guessed."""
    encoding = encoding or _evident_encoding(content)
    notes: tuple[str, ...] = ()
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"There is no encoding {encoding!r}. Try cp1250, cp1251 or cp932."
        ) from None
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"The file is not valid {encoding} ({error}). Set --encoding."
            ) from None
        text = content.decode("cp1252", errors="surrogateescape")
        notes = ("The file was read as Windows-1252. If names look wrong, set --encoding.",)
    if "\0" in text:
        raise InputError("The file is not text, Excel, Stata or Parquet. Save it as one of these.")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    number = 0
    try:
        for cells in reader:
            # An unclosed quote would swallow the rows below it without a word.
            if reader.line_num > number + 1 and any(
                _looks_like_rows(c, separator, cells) for c in cells
            ):
                raise csv.Error("a quote opens here and is not closed")
            yield number + 1, cells
            number = reader.line_num
    except csv.Error as error:
        raise InputError(f"Row {number + 1} cannot be read: {error}. Check its quotes.") from None


def _looks_like_rows(cell: str, separator: str, cells: Sequence[str]) -> bool:
    later = cell.splitlines()[1:]
    return (
        sum(
            line.count(separator) >= max(1, len(cells) - 1) and bool(re.search(r"\d", line))
            for line in later
        )
        > 1
    )


def read_delimited(
    content: bytes, wanted: Sequence[str], encoding: str | None, separator: str | None
) -> Table:
    """The separator and the header are those under which the wanted names appear."""
    text, notes = decode(content, encoding)
    check_size(max(text.count("\n"), text.count("\r")) - HEADER_WITHIN)
    declared = re.match(r'"?sep=(.)', text)  # Excel's convention
    headers, trouble = {}, None
    for candidate in separator or (declared[1] if declared else _SEPARATORS):
        try:
            headers[candidate] = find_header(
                list(islice(_rows(text[: 2**22], candidate), HEADER_WITHIN)), wanted
            )
        except InputError as error:
            trouble = trouble or error

    def score(candidate: str) -> tuple[int, ...]:
        found, words = header_score(headers[candidate][1], wanted)
        # Any title splits at its spaces, so a space must show every name to be the separator.
        return (
            (found, words)
            if candidate != " "
            else (found, -1)
            if found == len(wanted)
            else (-1, -1)
        )

    best = max(headers, key=score, default=None)
    if best is None or (trouble and score(best)[0] < len(wanted)):
        raise trouble or InputError("The file cannot be read.")
    return replace(collect(_rows(text, best), headers[best], wanted, best), notes=notes)
