"""The columns of several groups, from which each pair's samples and design are cut."""

from typing import Any

import numpy as np
import pandas as pd

from sdmc.core import columns, remarks
from sdmc.core.errors import InputError
from sdmc.dominance.surveys import DesignArguments

MAX_GROUPS = 30


def read_groups(by: Any, nan_policy: str) -> tuple[list[Any], np.ndarray]:
    """Return the groups in order, and each row's number among them; -1 if it has none."""
    if np.ndim(by) != 1:
        raise InputError("by must be one column of labels, with an entry for each value.")
    member, groups = pd.factorize(
        pd.Series(np.asarray(by) if hasattr(by, "devices") else by), sort=True
    )
    columns.complete_rows({columns.named("by", by): np.where(member < 0, np.nan, 0)}, nan_policy)
    if not 2 <= len(groups) <= MAX_GROUPS:
        raise InputError(
            f"{columns.named('by', by)} has {len(groups):,} group(s), but 2 to {MAX_GROUPS} can be "
            "compared. Merge some, pick some, or check that this is the right column."
        )
    return groups.tolist(), member


class GroupedRows:
    def __init__(
        self,
        values: Any,
        member: np.ndarray,
        weights: Any,
        design: DesignArguments,
        order: int,
        nan_policy: str,
    ) -> None:
        given = {"values": values, "weights": weights}
        table = {
            "values": columns.as_vector("values", columns.as_ordered("values", values, order == 1)),
            "by": np.zeros(len(member)),
            "weights": np.ones(len(member))
            if weights is None
            else columns.as_vector("weights", weights),
        }
        complete = columns.complete_rows(table, nan_policy)
        self.member, self.values, self.weights = member, table["values"], table["weights"]
        self.used = complete & (member >= 0) & (self.weights != 0)
        self.design, self.per_row = design, {}
        for role in ("cluster", "strata", "replicate_weights"):
            if (own := getattr(design, role)) is not None:
                given[role] = own
                if np.ndim(own) == 0 or len(own) != len(member):
                    raise InputError(
                        f"{role} must have an entry for each of the {len(member):,} rows."
                    )
                self.per_row[role] = np.asarray(
                    own, object if role != "replicate_weights" and isinstance(own, list) else None
                )
        self.warnings = remarks.order_warnings(given)

    def of_pair(
        self, i: int, j: int, groups: list[Any]
    ) -> tuple[Any, Any, bool, Any, DesignArguments]:
        """Return `read_data`'s first arguments. Other groups stay in the design, weightless."""
        of_x, of_y = self.member == i, self.member == j
        parts = (~of_y if self.design.has_labels else of_x), of_y
        x, y = (
            pd.Series(self.values[p], name=str(groups[k]))
            for p, k in zip(parts, (i, j), strict=True)
        )
        weights = (self.weights * of_x)[parts[0]], self.weights[of_y]
        cut = {role: tuple(own[part] for part in parts) for role, own in self.per_row.items()}
        return x, y, False, weights, self.design._replace(**cut)
