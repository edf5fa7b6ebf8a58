"""Text whose columns are lined up with spaces, so that a blank cell leaves no field."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sdmc.core.errors import InputError
from sdmc.data.table import Row

_WORD = re.compile(r'"[^"]*"|\S+')


def by_position(lines: Sequence[str], header: int, body: Sequence[int], uneven: Row) -> list[Row]:
    """Cut the header and the rows numbered ``body`` at the gutters that run through all of them.

    ``uneven`` is a row with another number of fields than the header, to name in a refusal.
    """
    chosen = {number: lines[number - 1].expandtabs() for number in (header, *body)}
    inked = np.zeros(max(map(len, chosen.values())) + 1, bool)
    for line in chosen.values():
        for word in _WORD.finditer(line):
            inked[word.start() : word.end()] = True
    starts = np.flatnonzero(inked & ~np.roll(inked, 1)).tolist()
    names = [_WORD.findall(chosen[header][a:b]) for a, b in pairwise([*starts, len(inked)])]
    # A strip without a name holds row names or a remark at the sides, or a label's second word.
    # Numbers in it would belong to one of its neighbours, and nothing tells which.
    named = [index for index, found in enumerate(names) if found]
    inner = [(starts[i], starts[i + 1]) for i in range(named[0], named[-1]) if not names[i]]
    stray = any(re.search(r"\d", line[a:b]) for a, b in inner for line in chosen.values())
    cuts = [start for i, start in enumerate(starts) if names[i] or not named[0] < i <= named[-1]]
    rows: list[Row] = [
        (number, [line[a:b].strip().strip('"') for a, b in pairwise([*cuts, None])])
        for number, line in chosen.items()
    ]
    # A name over nothing has slipped from its column.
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
