"""Read published figures, from a data frame or from a file."""

from os import PathLike, fspath
from pathlib import Path
from typing import Any

import pandas as pd

from sdmc.core.columns import as_vector
from sdmc.core.errors import InputError
from sdmc.core.frames import as_pandas
from sdmc.reporting.verdicts import Records

_OURS = ("method", "measure", "published", "published_replications")
_LAYOUT = "a column for each axis, and method, measure and published"


def read_published(given: Any) -> Records:
    """Return the rows that have a number, as plain values."""
    if isinstance(given, str | PathLike):
        given = _from_file(str(Path(fspath(given)).expanduser()))
    try:
        frame = pd.DataFrame(as_pandas(given)).rename(columns=str)
    except (TypeError, ValueError):
        raise InputError(
            f"published must be a data frame or a file's path, with {_LAYOUT}."
        ) from None
    if "published" not in frame:
        raise InputError(f"The published figures need {_LAYOUT}, but have only {list(frame)}.")
    for name in frame.columns.intersection(["published", "published_replications"]):
        frame[name] = as_vector(name, frame[name])
    if "published_replications" in frame and (frame["published_replications"] < 1).any():
        raise InputError("published_replications must be at least 1, or be left blank.")
    frame = frame[frame["published"].notna()].astype(object)
    return [
        {str(k): v for k, v in row.items()}
        for row in frame.where(frame.notna(), None).to_dict("records")
    ]


def _from_file(path: str) -> pd.DataFrame:
    # A study must run without the libraries that read files.
    from sdmc.data.files import read_table
    from sdmc.data.table import Pattern
    from sdmc.data.values import Reader

    table = read_table(path, ["published", Pattern("?*")])
    # A method may well be called "mean" or "total".
    reader = Reader(table, drops_totals=False)
    found = {}
    for name, column in table.columns.items():
        is_numeric = name.lower().startswith("published") or not reader.has_words(name)
        heading = str(column.name)
        heading = heading.lower() if heading.lower() in _OURS else heading
        found[heading] = reader.numbers(name) if is_numeric else reader.texts(name)
    return pd.DataFrame(found)
