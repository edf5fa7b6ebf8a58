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


def is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Number) or readings(tidy(cell))[:2] != (None, None)


def is_word(cell: object) -> bool:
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
    numeric = {i for _, cells in tail[:5] for i, cell in enumerate(cells) if is_number(cell)}
    for index in reversed(range(1, len(tail))):
        number, cells = tail[index]
        filled = _filled(cells)
        first, figures = filled[0], [i for i, cell in enumerate(cells) if is_number(cell)]
        says_so = isinstance(first, str) and bool(_OPENING.match(tidy(first)))
        out_of_place = [i for i, cell in enumerate(cells) if i in numeric and is_word(cell)]
        # A note can look like data: a source line splits at its commas, and a footnote may begin
        # with its number.
        split = says_so and (bool(out_of_place) or (":" in first and len(cells) != width))
        numbered = figures == [0] and any(_is_prose(cells[i]) for i in out_of_place)
        if not (split or numbered) and (len(figures) > 1 or set(figures) & set(used)):
            break
        set_apart = number > tail[index - 1][0] + 1 and is_word(first) and not figures
        lone = len(filled) == 1 and (len(cells) < width or cells.index(first) in used)
        if says_so or set_apart or (lone and _is_prose(first)):
            start = index
    return start
