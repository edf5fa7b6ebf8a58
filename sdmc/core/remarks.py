"""What a result should say about the columns that it was given."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from sdmc.core.columns import ColumnLike, Mask, is_ordinal, labels, named


def _tables(given: Mapping[str, ColumnLike]) -> dict[str, pd.DataFrame]:
    """Return each argument as a table, with its columns named as the user knows them."""
    tables = {}
    for role, data in given.items():
        if data is not None and (isinstance(data, dict) or np.ndim(data) > 0):
            table = pd.DataFrame(np.asarray(data) if hasattr(data, "devices") else data)
            names = labels(table if isinstance(data, dict) else data, role, table.shape[1])
            tables[role] = table.set_axis(names, axis=1)
    return tables


def within(given: Mapping[str, ColumnLike], domain: Mask | None) -> dict[str, ColumnLike]:
    """Return the arguments' rows in a domain, so that the notes speak only of those."""
    if domain is None:
        return dict(given)
    return {role: table[domain] for role, table in _tables(given).items()}


def column_notes(given: Mapping[str, ColumnLike], dropped: int) -> list[str]:
    """Say which columns' missing values caused the ``dropped`` rows, and which became ranks."""
    notes = []
    if dropped:
        found = [
            (role, name, column)
            for role, table in _tables(given).items()
            for name, column in table.items()
        ]
        uses = Counter(name for _, name, _ in found)
        causes = [
            f"{count:,} in {name}" + (f" ({role})" if uses[name] > 1 else "")
            for role, name, column in found
            if (count := int(column.isna().sum()))
        ]
        if causes:
            notes.append(f"Rows were dropped for missing values: {', '.join(causes)}.")
    of_pandas = {
        role: data for role, data in given.items() if isinstance(data, pd.Series | pd.DataFrame)
    }
    for role, table in _tables(of_pandas).items():
        for name, column in table.items():
            if is_ordinal(column) and role not in ("controls", "instruments", "given", "by"):
                first, last = column.cat.categories[[0, -1]]
                count = len(column.cat.categories)
                notes.append(
                    f"{name} was taken as ranks, from 1 for {first} to {count} for {last}."
                )
    return notes


def order_warnings(given: Mapping[str, ColumnLike]) -> list[str]:
    """Warn if two pandas indexes differ only in order, as rows are matched by position."""
    indexes = [
        (role, data.index)
        for role, data in given.items()
        if isinstance(data, pd.Series | pd.DataFrame)
    ]
    for position, (role, index) in enumerate(indexes):
        for earlier, other in indexes[:position]:
            if (
                len(index) == len(other)
                and not index.equals(other)
                and index.isin(other).all()
                and other.isin(index).all()
            ):
                # Sorting on an index that repeats would pair rows that do not belong together.
                advice = " To match them by index, call sort_index() on each." * index.is_unique
                return [
                    f"{earlier} and {role} have the same index in different orders, but rows are "
                    f"matched by position.{advice}"
                ]
    return []


def rounded_label_warnings(role: str, given: ColumnLike) -> list[str]:
    """Warn of labels that were rounded before sdmc saw them, as long ids beside a NaN are."""
    if isinstance(given, pd.DataFrame):
        return [
            text for _, column in given.items() for text in rounded_label_warnings(role, column)
        ]
    dtype = getattr(given, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind != "f":
        return []
    if not (np.abs(np.asarray(given)) > 2.0 ** (np.finfo(dtype).nmant + 1)).any():
        return []
    return [
        f"{named(role, given)} has numbers too long for {dtype} to hold exactly, so different "
        "labels may have merged. Read the column from its source again, as text or as Int64."
    ]
