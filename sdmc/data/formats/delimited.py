"""CSV and TSV files: their encoding, their separator and their header."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise

from sdmc.core.errors import InputError
from sdmc.data.formats.aligned import by_position
from sdmc.data.formats.cells import HEADER_WITHIN, body_rows, collect, find_header, header_score
from sdmc.data.formats.footers import is_word
from sdmc.data.table import FileTable, Row, Wanted, check_size

_SEPARATORS = ",;\t| "
_BEFORE_SEPARATOR, _THOUSANDS = re.compile(r"\W*\d+"), re.compile(r"\d{3}(\.\d+)?\W*")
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
        row = len(re.split(r"\r\n|\r|\n", text.partition("\0")[0]))
        raise InputError(
            f"Row {row} holds a NUL character. Either the file is damaged there, or it is not "
            "text, Excel, Stata, SPSS, SAS, R or Parquet. Remove the NUL, or save it as one of "
            "these."
        )
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _rows(text: str, separator: str) -> Iterator[Row]:
    csv.field_size_limit(2**31 - 1)  # one field can hold a long text, or a map's geometry
    source = io.StringIO(text, newline="")
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    number = offset = 0
    try:
        for cells in reader:
            if reader.line_num > number + 1 and _swallows_rows(
                text[offset : source.tell()], cells, separator
            ):
                raise csv.Error("a quote opens here and is not closed")
            while separator == " " and cells and not cells[-1]:
                cells.pop()
            yield number + 1, cells
            number, offset = reader.line_num, source.tell()
    except csv.Error as error:
        raise InputError(f"Row {number + 1} cannot be read: {error}. Check its quotes.") from None


def _swallows_rows(lines: str, cells: Sequence[str], separator: str) -> bool:
    """Whether a field that spans lines is really an unclosed quote that has taken in later rows."""
    needed = max(1, len(cells) - 1)
    for cell in cells:
        counts = [line.count(separator) for line in cell.splitlines()[1:] if re.search(r"\d", line)]
        if sum(count >= needed for count in counts) > 1:
            return not _quotes_match(lines, separator) or counts.count(needed) > len(counts) / 2
    return False


def _quotes_match(lines: str, separator: str) -> bool:
    source = io.StringIO(lines, newline="")
    try:
        list(csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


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


def _has_row_names(text: str, body: Sequence[Row], width: int, separator: str) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table writes them."""
    if len(body) < 2 or any(len(cells) != width + 1 for _, cells in body):
        return False
    names, last = ([cells[i] for _, cells in body] for i in (0, -1))
    if len(set(names)) < len(names) or sum(not cell for cell in last) > len(last) / 2:
        return False
    quoted = re.search(rf'^"{re.escape(names[0])}"', text, re.MULTILINE)
    if quoted and text.lstrip().startswith('"'):
        return True
    if _splits_a_number(body, separator):
        return False
    counted = all(name.isdecimal() for name in names) and names == sorted(names, key=int)
    return (counted or all(map(is_word, names))) and not any(map(is_word, last))


def _table(text: str, separator: str, header: Row, wanted: Wanted) -> FileTable:
    start, names = header
    footer: list[int] = []
    body = body_rows(_rows(text, separator), header, wanted, footer)
    head = list(islice(body, HEADER_WITHIN))
    named = _has_row_names(text[: 2**22], head, len(names), separator)
    header = (start, ["", *names]) if named else header
    rows: Iterable[Row] = _rows(text, separator)
    slips: str | None = separator
    if separator == " ":
        every = [*head, *body]
        uneven = [row for row in every if len(row[1]) != len(header[1])]
        remarks = all(
            len(cells) > len(header[1]) and is_word(cells[len(header[1])]) for _, cells in uneven
        )
        if uneven:
            lines = re.split(r"\r\n|\r|\n", text)
            try:
                header, *rows = by_position(
                    lines, start, [number for number, _ in every], uneven[0]
                )
                rows += [(number, [lines[number - 1]]) for number in footer]
                slips = None
            except InputError:
                if not remarks:
                    raise
    table = replace(collect(rows, header, wanted, slips), separator=separator)
    note = "Each row's first field has no heading, and was taken as the row's name."
    return replace(table, notes=(*[note] * named, *table.notes))


def read_delimited(
    content: bytes, wanted: Sequence[str], encoding: str | None, separator: str | None
) -> FileTable:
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
        # Any title splits at spaces, so accept a space only if it finds every name.
        if candidate == " ":
            return (found if found == len(wanted) else -1), -1
        return found, words

    best = max(headers, key=score, default=None)
    if best is None or (trouble and score(best)[0] < len(wanted)):
        raise trouble or InputError("The file cannot be read.")
    table = _table(text, best, headers[best], wanted)
    return replace(table, notes=(*notes, *table.notes))
