"""What a result should say about the columns that it was given."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sdmc.core.columns import ColumnLike, is_ordinal, labels


def _tables(given: Mapping[str, ColumnLike]) -> dict[str, pd.DataFrame]:
    """Return each argument as a table, with its columns named as the user knows them."""
    tables = {}
    for role, data in given.items():
        if data is not None and (isinstance(data, dict) or np.ndim(data) > 0):
            table = pd.DataFrame(np.asarray(data) if hasattr(data, "devices") else data)
            names = labels(table if isinstance(data, dict) else data, role, table.shape[1])
            tables[role] = table.set_axis(names, axis=1)
    return tables


def column_notes(given: Mapping[str, ColumnLike], dropped: int) -> list[str]:
    """Say which columns' missing values caused the ``dropped`` rows, and which became ranks."""
    notes = []
    if dropped:
        counts = {
            n: int(c.isna().sum()) for table in _tables(given).values() for n, c in table.items()
        }
        if causes := [f"{count:,} in {name}" for name, count in counts.items() if count]:
            notes.append(f"Rows were dropped for missing values: {', '.join(causes)}.")
    of_pandas = {
        role: data for role, data in given.items() if isinstance(data, pd.Series | pd.DataFrame)
    }
    for role, table in _tables(of_pandas).items():
        for name, column in table.items():
            if is_ordinal(column) and role not in ("controls", "instruments", "given"):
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
                return [
                    f"{earlier} and {role} have the same index in different orders, but rows are "
                    "matched by position. To match them by index, call sort_index() on each."
                ]
    return []
