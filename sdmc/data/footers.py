"""Source lines and footnotes below a table."""

import numbers
import re
from collections.abc import Collection, Sequence
from typing import Any

from sdmc.data.numerals import readings
from sdmc.data.table import MISSING, Row, tidy

FOOTER_WITHIN = 200  # rows
_OPENING = re.compile(
    r"(data )?(sources?|notes?|footnotes?|quellen?|fuentes?|fontes?|bron|n\.?b\.?)(\s*:|\.|$)"
    r"|[*†‡©#]|```|(\(\w\)|\[\w\]|\w[)/]) +[^\W\d]",
    re.IGNORECASE,
)


def is_number(cell: Any) -> bool:
    return isinstance(cell, numbers.Number) or readings(tidy(cell))[:2] != (None, None)


def is_word(cell: Any) -> bool:
    return isinstance(cell, str) and not is_number(cell) and not MISSING.fullmatch(tidy(cell))


def _filled(cells: Sequence[Any]) -> list[Any]:
    return [cell for cell in cells if tidy(cell)]


def _is_prose(cell: Any) -> bool:
    return is_word(cell) and len(re.findall(r"[^\W\d]{2,}", cell)) >= 2


def footer_start(tail: Sequence[Row], width: int, used: Collection[int]) -> int:
    """Return where the notes begin among a table's last rows, or their number if there are none.

    ``width`` is the header's, and ``used`` has the positions of the wanted columns.
    """
    start = len(tail)
    for index in reversed(range(1, len(tail))):
        number, cells = tail[index]
        filled = _filled(cells)
        figures = sum(map(is_number, filled))
        says_so = bool(_OPENING.match(tidy(filled[0]))) and (figures < 2 or len(cells) != width)
        if not says_so and figures > any(map(_is_prose, filled)):
            break
        set_apart = number > tail[index - 1][0] + 1 and is_word(filled[0])
        sentence = (
            _is_prose(filled[0])
            and len(filled) == 1
            and (len(cells) < width or cells.index(filled[0]) in used)
        )
        if says_so or sentence or (set_apart and not figures):
            start = index
    return start
