"""Text whose columns are lined up with spaces. A blank cell shows only by its position."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sdmc.core.errors import InputError
from sdmc.data.table import Row

_WORD = re.compile(r'"[^"]*"|\S+')


def by_position(lines: Sequence[str], header: int, body: Sequence[int], uneven: Row) -> list[Row]:
    """Split the header and the rows numbered ``body`` wherever all of them have a space.

    ``uneven`` is a row whose number of fields differs from the header's, to name in an error.
    """
    chosen = {number: lines[number - 1].expandtabs() for number in (header, *body)}
    inked = np.zeros(max(map(len, chosen.values())) + 1, bool)
    for line in chosen.values():
        for word in _WORD.finditer(line):
            inked[word.start() : word.end()] = True
    starts = np.flatnonzero(inked & ~np.roll(inked, 1)).tolist()
    names = [_WORD.findall(chosen[header][a:b]) for a, b in pairwise([*starts, len(inked)])]
    # A strip of text without a heading is harmless at the sides, or as the second word of a label.
    # Between headings, numbers in it could belong to either neighbour.
    named = [index for index, found in enumerate(names) if found]
    inner = [(starts[i], starts[i + 1]) for i in range(named[0], named[-1]) if not names[i]]
    stray = any(re.search(r"\d", line[a:b]) for a, b in inner for line in chosen.values())
    cuts = [start for i, start in enumerate(starts) if names[i] or not named[0] < i <= named[-1]]
    rows: list[Row] = [
        (number, [line[a:b].strip().strip('"') for a, b in pairwise([*cuts, None])])
        for number, line in chosen.items()
    ]
    # A heading with nothing below it is not lined up with its column.
    bare = any(
        name and not any(cells[i] for _, cells in rows[1:]) for i, name in enumerate(rows[0][1])
    )
    if stray or (bare and len(named) < len(names)) or max(map(len, names)) > 1:
        raise InputError(
            f"Row {uneven[0]} has {len(uneven[1])} fields between spaces, unlike the header, and "
            "the columns are not lined up, so nothing tells which field is which. Write NA in "
            "blank cells, and put quotes around labels with spaces."
        )
    return rows
