"""The wanted columns of a file, as found, with the row that each value came from."""

import contextlib
import fnmatch
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdmc.core.errors import InputError, did_you_mean

MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_BYTES = 2**30
_LISTED = 40

TEXT = pd.StringDtype("pyarrow")  # whose methods work on a whole column at once
Wanted = Sequence[str]
Row = tuple[int, Sequence[Any]]  # its number, and its cells

# The usual markers of a missing value. ".." is the World Bank's, and ":" is Eurostat's.
MISSING = re.compile(r"|na|n/a|#n/a|<na>|nan|null|\.[a-z]?|\.{2,3}|:( ?[a-z]{1,3})?", re.IGNORECASE)


class Pattern(str):
    """A wanted name that may stand for many columns, with * and ? or as a regular expression."""


class Percent(float):
    """A workbook's number that is shown in per cent."""


class Clock(NamedTuple):
    """How a file stores dates: as a count of units since an epoch."""

    epoch: str
    seconds: float  # in one unit

    def dates(self, counts: np.ndarray) -> np.ndarray:
        elapsed = np.round(1000 * self.seconds * counts).astype("timedelta64[ms]")
        return np.datetime64(self.epoch, "ms") + elapsed


class Label(NamedTuple):
    """A word such as Total, which may mark its row as a summary of others."""

    text: str
    wanted: bool  # whether it stands in a column that the test reads


@dataclass(frozen=True)
class FileTable:
    """Columns, labels and clocks are keyed by the names as the user typed them.

    Each column's Series has the name as the file spells it.
    """

    columns: dict[str, pd.Series]
    rows: np.ndarray  # as an editor or a spreadsheet would number them
    separator: str | None = None
    labels: dict[str, dict[Any, Any]] = field(default_factory=dict)  # value -> its label
    clocks: dict[str, Clock] = field(default_factory=dict)
    summary_labels: dict[int, Label] = field(default_factory=dict)  # by position
    repeated_headers: tuple[int, ...] = ()  # the numbers of the rows that repeat the header
    notes: tuple[str, ...] = ()


def row_list(rows: Sequence[int] | np.ndarray) -> str:
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"Row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:5]))}{more}"


def tidy(value: object) -> str:
    """Return a cell as text, without stray or invisible spaces. A whole number has no point."""
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)
    text = unicodedata.normalize("NFC", str(value)).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.split())


def find_column(header: Sequence[object], wanted: str) -> list[int]:
    """Return the positions that match exactly, or failing that in any letter case."""
    names, many, wanted = [tidy(name) for name in header], isinstance(wanted, Pattern), tidy(wanted)
    exact = [i for i, name in enumerate(names) if name == wanted]
    found = exact or [i for i, name in enumerate(names) if name.casefold() == wanted.casefold()]
    for pattern in (fnmatch.translate(wanted), wanted) if many else ():
        with contextlib.suppress(re.error):
            found = found or [
                i for i, name in enumerate(names) if re.fullmatch(pattern, name, re.I)
            ]
    return found


def count_found(header: Sequence[object], wanted: Iterable[str]) -> int:
    return sum(bool(find_column(header, name)) for name in wanted)


def listing(names: Iterable[object]) -> str:
    shown = [repr(tidy(name)[:60]) for name in names if tidy(name)]
    more = f" and {len(shown) - _LISTED:,} more" if len(shown) > _LISTED else ""
    return ", ".join(shown[:_LISTED]) + more


def locate_columns(header: Sequence[object], wanted: Iterable[str]) -> dict[str, int]:
    check_size(0, len(header))
    positions: dict[str, int] = {}
    for name in wanted:
        found = find_column(header, name)
        if not found:
            hint = did_you_mean(name, map(tidy, header))
            raise InputError(
                f"There is no column {name!r}.{hint} The columns are {listing(header)}."
            )
        if isinstance(name, Pattern):
            positions |= locate_columns(header, [tidy(header[position]) for position in found])
            continue
        if len(found) > 1:
            raise InputError(
                f"The file has {len(found)} columns named {name!r}. Rename all but one."
            )
        positions[name] = found[0]
    return positions


def check_size(rows: int, columns: int = 0) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"The file has over {MAX_ROWS:,} rows, the limit. Test a sample of them.")
    if columns > MAX_COLUMNS:
        raise InputError(
            f"The file has {columns:,} columns; the limit is {MAX_COLUMNS:,}. Save fewer."
        )
