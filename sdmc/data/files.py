"""Open a file of any supported kind. The kind is told from its first bytes, not from its name."""

import contextlib
import io
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sdmc.core.errors import InputError
from sdmc.data.cells import HEADER_WITHIN, Row, collect, find_header
from sdmc.data.delimited import read_delimited
from sdmc.data.table import (
    MAX_BYTES,
    MAX_ROWS,
    Table,
    check_size,
    count_found,
    find_column,
    listing,
    locate_columns,
    tidy,
)


def read_table(
    path: str,
    wanted: Sequence[str],
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> Table:
    """Return the wanted columns of a file, or of standard input if ``path`` is "-"."""
    content, wanted = _content(path), list(dict.fromkeys(wanted))
    kind = _kind(content)
    if sheet is not None and kind != "Excel":
        raise InputError(f"--sheet is for Excel workbooks, but this is a {kind} file.")
    if kind == "text":
        return read_delimited(content, wanted, encoding, separator)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the engines remark on styles and the like
            if kind == "Excel":
                return _read_excel(content, wanted, sheet)
            return (
                _read_stata(content, wanted) if kind == "Stata" else _read_parquet(content, wanted)
            )
    except InputError:
        raise
    except Exception as error:  # each engine has errors of its own for a damaged file
        raise InputError(
            f"The file looks like {kind} but cannot be read ({tidy(error)[:200]}). It may be "
            "damaged, protected or a zip archive; open it and save it again."
        ) from None


def _content(path: str) -> bytes:
    try:
        with (
            contextlib.nullcontext(sys.stdin.buffer)
            if path == "-"
            else Path(path).open("rb") as file
        ):
            too_large = path != "-" and Path(path).stat().st_size > MAX_BYTES
            content = b"" if too_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from None
    if too_large or len(content) > MAX_BYTES:
        raise InputError("The file is over 1 GiB, the limit. Save only the columns to be tested.")
    return content


def _kind(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "Excel"
    if content.startswith(b"PAR1") and b"\0" in content[:1000]:
        return "Parquet"
    old_stata = len(content) > 4 and 102 <= content[0] <= 115 and content[1:3] in (b"\1\1", b"\2\1")
    return "Stata" if old_stata or content.startswith(b"<stata_dta>") else "text"


def _read_excel(content: bytes, wanted: Sequence[str], sheet: str | None) -> Table:
    book = pd.ExcelFile(io.BytesIO(content))
    names = book.sheet_names

    def rows_of(name: str, most: int) -> list[Row]:
        cells = book.parse(name, header=None, dtype=object, na_filter=False, nrows=most)
        # An empty cell comes as "", so NaN is a formula's error, which must not pass as missing.
        return list(enumerate(cells.fillna("#ERROR").to_numpy().tolist(), start=1))

    if sheet is not None:
        numbered = [int(sheet) - 1] if sheet.isdecimal() and 1 <= int(sheet) <= len(names) else []
        if not (found := find_column(names, sheet) or numbered):
            raise InputError(f"There is no sheet {sheet!r}. The sheets are {listing(names)}.")
        names = [names[found[0]]]
    heads = {name: rows_of(name, HEADER_WITHIN) for name in names}
    scores = {
        name: max((count_found(c, wanted) for _, c in head), default=-1)
        for name, head in heads.items()
    }
    chosen = max(names, key=scores.__getitem__)
    table = collect(rows_of(chosen, MAX_ROWS), find_header(heads[chosen], wanted), wanted)
    if len(names) == 1:
        return table
    return replace(
        table, notes=(f"This is sheet {chosen!r} of {listing(names)}; --sheet chooses.",)
    )


def _from_frame(frame: pd.DataFrame, names: dict[str, str]) -> Table:
    columns = {
        asked: frame[name].reset_index(drop=True).rename(tidy(name))
        for asked, name in names.items()
    }
    return Table(columns, np.arange(1, len(frame) + 1))


def _real_names(header: list[str], wanted: Sequence[str]) -> dict[str, str]:
    return {asked: header[position] for asked, position in locate_columns(header, wanted).items()}


def _read_stata(content: bytes, wanted: Sequence[str]) -> Table:
    def read(columns: list[str], labelled: bool) -> pd.DataFrame:
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            return reader.read(
                MAX_ROWS + 1, columns=columns, convert_dates=False, convert_categoricals=labelled
            )

    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        names = _real_names(list(reader.variable_labels()), wanted)
    codes = read(list(set(names.values())), labelled=False)
    check_size(len(codes))
    labels = {}
    for asked, name in names.items():
        with contextlib.suppress(ValueError):  # two codes share a label; the codes still work
            column = read([name], labelled=True)[name]
            if isinstance(column.dtype, pd.CategoricalDtype):
                labels[asked] = column.astype(object)
    return replace(_from_frame(codes, names), labels=labels)


def _read_parquet(content: bytes, wanted: Sequence[str]) -> Table:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    check_size(file.metadata.num_rows)
    names = _real_names(file.schema_arrow.names, wanted)
    return _from_frame(file.read(list(set(names.values()))).to_pandas(ignore_metadata=True), names)
