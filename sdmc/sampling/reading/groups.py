"""Read the column that divides the rows into groups to compare."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from sdmc.core import columns
from sdmc.core.columns import ColumnLike, Mask
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.core.frames import as_labels

MAX_GROUPS = 30


def read_groups(
    by: ColumnLike, nan_policy: str, domain: Mask | None, fewest: int = 2
) -> tuple[list[Hashable], np.ndarray]:
    """Return the domain's groups in order, and each row's number among them; -1 if it has none."""
    if np.ndim(by) != 1:
        raise InputError("by must be one column of labels, with an entry for each value.")
    # Categories keep their own order.
    is_categorical = isinstance(getattr(by, "dtype", None), pd.CategoricalDtype)
    member, groups = pd.factorize(pd.Series(by if is_categorical else as_labels(by)), sort=True)
    table = {columns.named("by", by): np.where(member < 0, np.nan, 0)}
    present = np.unique(member[columns.complete_rows(table, nan_policy, domain=domain)])
    if not fewest <= len(present) <= MAX_GROUPS:
        raise InputError(
            f"{columns.named('by', by)} has {counted(len(present), 'group')}, but {fewest} to "
            f"{MAX_GROUPS} can be compared. Merge some, pick some, or check that this is the right "
            "column."
        )
    return groups[present].tolist(), pd.Index(present).get_indexer(member)
