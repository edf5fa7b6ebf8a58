"""Several groups' rows, from which each pair's samples and design are cut."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from sdmc.core import columns, remarks
from sdmc.core.columns import ColumnLike, Mask
from sdmc.core.errors import InputError
from sdmc.core.frames import as_labels
from sdmc.core.validation import check_flag
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import (
    Imputed,
    as_rows,
    copies_in,
    name_of,
    refuse_partly_missing,
    unwrapped,
)
from sdmc.sampling.layouts import (
    Arranged,
    TableLayout,
    by_unit,
    renamed,
    require_one_length,
)
from sdmc.sampling.reading.groups import MAX_GROUPS, read_groups
from sdmc.sampling.reading.samples import without_rounding
from sdmc.sampling.survey import kept_apart, own_survey


class GroupedRows:
    """Independent groups, with a row for each value."""

    paired = False

    def __init__(
        self,
        values: ColumnLike,
        by: ColumnLike,
        weights: ColumnLike,
        design: DesignArguments,
        order: int,
        nan_policy: str,
        separate: bool,
    ) -> None:
        self.groups, member = read_groups(by, nan_policy, design.domain)
        self.names = name_of(values, "values"), columns.label(by, "group")
        given = {"values": unwrapped(values), "weights": weights}
        table = {
            "values": columns.as_matrix("values", values.columns)
            if isinstance(values, Imputed)
            else columns.as_vector("values", columns.as_ordered("values", values, order == 1)),
            "by": np.zeros(len(member)),
            "weights": np.ones(len(member))
            if weights is None
            else without_rounding(columns.as_vector("weights", weights)),
        }
        refuse_partly_missing("values", table["values"], design.domain)
        complete = columns.complete_rows(table, nan_policy, domain=design.domain)
        self.member, self.values, self.weights = member, table["values"], table["weights"]
        self.domain = np.ones(len(member), bool) if design.domain is None else design.domain
        self.used = complete & (member >= 0) & (self.weights != 0)
        columns.require_rows("values", int(self.used.sum()), 1)
        columns.require_variation(columns.named("values", values), self.values[self.used].ravel())
        self.per_row: dict[str, ColumnLike] = {}
        for role, column in design.per_row().items():
            given[role] = column
            if np.ndim(column) == 0 or len(column) != len(member):
                raise InputError(f"{role} must have an entry for each of the {len(member):,} rows.")
            read = as_labels if role in ("cluster", "strata") else np.asarray
            self.per_row[role] = column if isinstance(column, pd.DataFrame) else read(column)
        self.design, self.separate = design._replace(domain=None, **self.per_row), separate
        self.warnings = remarks.order_warnings(given)
        self.sizes = np.bincount(member[self.used])
        self.rows_used = int(self.used.sum())
        self.dropped = int(self.domain.sum()) - self.rows_used
        tested = {"values": unwrapped(values), "by": by, "weights": weights}
        self.notes = remarks.column_notes(remarks.within(tested, design.domain), self.dropped)

    def of_pair(self, i: int, j: int) -> Arranged:
        """Return the groups i and j.

        With cluster labels, the other groups' rows join x outside its domain, so that they stay in
        the design.
        """
        of_x, of_y = self.member == i, self.member == j
        parts = (~of_y if self.design.has_labels and not self.separate else of_x), of_y
        x, y = (
            self._column(part, str(self.groups[k])) for part, k in zip(parts, (i, j), strict=True)
        )
        cut: dict[str, ColumnLike] = {"domain": ((self.domain & of_x)[parts[0]], self.domain[of_y])}
        if self.separate:
            design = kept_apart(*(own_survey(self.design, part) for part in parts))
        else:
            design = self.design
            cut |= {
                role: tuple(column[part] for part in parts) for role, column in self.per_row.items()
            }
        weights = tuple(self.weights[part] for part in parts)
        return Arranged(x, y, False, weights, design._replace(**cut))

    def of_group(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a group's values and weights, with a row for each imputation."""
        members = self.used & (self.member == i)
        copies = copies_in(self.values)
        return as_rows(self.values[members], copies), as_rows(self.weights[members], copies)

    def _column(self, rows: Mask, name: str) -> ColumnLike:
        values = self.values[rows]
        return Imputed(values, name=name) if values.ndim == 2 else pd.Series(values, name=name)


class PairedColumns:
    """Groups that describe the same units, with a column for each group.

    A pair uses every row that both its columns have.
    """

    paired = True

    def __init__(
        self,
        values: ColumnLike,
        by: ColumnLike,
        id: ColumnLike,
        weights: ColumnLike,
        design: DesignArguments,
        order: int,
        nan_policy: str,
    ) -> None:
        table = {"values": unwrapped(values), "by": by, "id": id, "weights": weights}
        require_one_length(table | design.per_row(), design.domain)
        self.warnings = remarks.order_warnings(table | design.per_row())
        self.notes: list[str] = []
        self.dropped, self.names = 0, ("the values", "column")
        if by is None:
            self.groups, parts = wide_columns(values)
        else:
            self.groups, member = read_groups(by, nan_policy, design.domain)
            self.names = name_of(values, "values"), columns.label(by, "group")
            members = [member == index for index in range(len(self.groups))]
            found = by_unit(values, id, self.groups, members, weights, design, nan_policy)
            parts, weights, design, self.dropped, self.notes = found
        self.columns = list(map(renamed, parts, map(str, self.groups)))
        self.weights, self.design = weights, design

        self._values = [
            columns.as_matrix(str(group), columns.as_ordered("values", unwrapped(part), order == 1))
            for group, part in zip(self.groups, parts, strict=True)
        ]
        known = ~np.isnan([part[:, 0] for part in self._values])
        inside = np.ones(known.shape[1], bool) if design.domain is None else design.domain
        self._mass = inside * (1.0 if weights is None else columns.as_vector("weights", weights))
        self._used = known & (known.sum(axis=0) > 1) & (self._mass > 0)
        self.sizes, self.rows_used = self._used.sum(axis=1), int(self._used.any(axis=0).sum())
        self.dropped += int(inside.sum()) - self.rows_used
        for group, size in zip(self.groups, self.sizes, strict=True):
            columns.require_rows(f"the group {group!r}", size, 1)
        if self.sizes.min() < self.rows_used:
            self.notes.append("Some values are missing. Each pair uses the rows that have both.")

    def of_pair(self, i: int, j: int) -> Arranged:
        return Arranged(self.columns[i], self.columns[j], True, self.weights, self.design)

    def of_group(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        values = self._values[i][self._used[i]]
        return values.ravel(), self._mass[self._used[i]].repeat(values.shape[1])


def wide_columns(values: ColumnLike) -> tuple[list[Hashable], list[pd.Series]]:
    """Return the names and the columns of a table that has a column for each group."""
    if isinstance(values, Imputed) or not (isinstance(values, dict) or np.ndim(values) == 2):
        raise InputError("Give either a column of values and by=, or a table of several columns.")
    table = pd.DataFrame(values)
    if not 2 <= table.shape[1] <= MAX_GROUPS or table.columns.has_duplicates:
        raise InputError(f"The table needs 2 to {MAX_GROUPS} columns, with different names.")
    return list(table.columns), [column for _, column in table.items()]


def read_rows(
    values: ColumnLike,
    layout: TableLayout,
    weights: ColumnLike,
    design: DesignArguments,
    order: int,
    nan_policy: str,
) -> GroupedRows | PairedColumns:
    by, id, separate = layout.by, layout.id, check_flag("separate", layout.separate)
    if by is None:
        wide_columns(values)
        if layout.paired is not True or separate or id is not None:
            raise InputError(
                "A table with a column for each group needs paired=True, and no id. If its rows "
                "are not the same units, stack the columns with melt(), and give by=."
            )
    if by is None or layout.pairs_groups():
        return PairedColumns(values, by, id, weights, design, order, nan_policy)
    return GroupedRows(values, by, weights, design, order, nan_policy, separate)
