"""From a table's layout to two samples: two columns, or one column and its groups."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdmc.core import columns, remarks
from sdmc.core.columns import ColumnLike, Mask
from sdmc.core.display.words import counted, listed
from sdmc.core.errors import InputError
from sdmc.core.frames import as_labels, as_table, rows_of
from sdmc.core.validation import check_flag
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import Imputed, name_of, unwrapped
from sdmc.sampling.survey import kept_apart, own_survey, two_domains, with_survey

_LISTED_GROUPS = 12


class TableLayout(NamedTuple):
    """The keywords that say where the two samples are."""

    paired: bool | None
    data: Any = None
    by: ColumnLike = None
    groups: Sequence[Hashable] | None = None
    id: ColumnLike = None
    separate: bool = False
    labels: Sequence[str] | None = None

    def pairs_groups(self) -> bool:
        """Return whether ``id`` pairs the groups of ``by``. No other keyword may contradict it."""
        paired = self.id is not None
        if self.paired not in (None, paired) or (paired and check_flag("separate", self.separate)):
            raise InputError(
                "With by=, the groups are paired if and only if id= names their units."
            )
        return paired


class Arranged(NamedTuple):
    """Two samples. Unless they are paired, whatever has an entry for each row is (x's, y's)."""

    x: ColumnLike
    y: ColumnLike
    paired: bool
    weights: ColumnLike
    design: DesignArguments
    controls: ColumnLike = None
    names: tuple[str, str] | None = None  # in place of the columns' own
    dropped: int = 0  # rows that belong to no sample
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def arranged(
    x: ColumnLike,
    y: ColumnLike,
    layout: TableLayout,
    survey: Any,
    weights: ColumnLike,
    given: DesignArguments,
    controls: ColumnLike,
    nan_policy: str,
) -> Arranged:
    if layout.by is not None and y is None:
        weights, given = with_survey(survey, weights, given)
        found = _from_groups(x, layout, weights, given, as_table("controls", controls), nan_policy)
    elif y is not None and layout.by is layout.groups is layout.id is None and not layout.separate:
        found = _from_columns(x, y, layout, survey, weights, given, controls)
    else:
        raise InputError("Give either x and y, or one column x with by= and groups=.")
    if layout.labels is None:
        return found
    first, second = map(str, _two("labels", layout.labels))
    return found._replace(names=(first, second))


def _two(role: str, given: Any) -> Sequence[Any]:
    given = list(given) if pd.api.types.is_list_like(given) else [given]
    if len(given) != 2 or given[0] == given[1]:
        raise InputError(f"{role} must be two different ones, x's and y's, and not {given!r}.")
    return list(given)


def _from_columns(
    x: ColumnLike,
    y: ColumnLike,
    layout: TableLayout,
    survey: Any,
    weights: ColumnLike,
    given: DesignArguments,
    controls: ColumnLike,
) -> Arranged:
    if layout.paired is None:
        raise TypeError(
            "Say with paired=True or paired=False whether a row's x and y are one unit."
        )
    paired = check_flag("paired", layout.paired)

    def for_both(column: ColumnLike) -> ColumnLike:
        return (column, column) if isinstance(column, pd.Series | pd.DataFrame) else column

    if layout.data is not None and not paired:  # one column of the table serves both samples
        weights, controls = for_both(weights), for_both(controls)
        given = given._replace(**{role: for_both(c) for role, c in given.per_row().items()})
    return Arranged(x, y, paired, *with_survey(survey, weights, given, 2 - paired), controls)


def _from_groups(
    values: ColumnLike,
    layout: TableLayout,
    weights: ColumnLike,
    given: DesignArguments,
    controls: ColumnLike,
    nan_policy: str,
) -> Arranged:
    by, paired = layout.by, layout.pairs_groups()
    if layout.groups is None:
        raise InputError("by= needs groups=(x's, y's). compare_groups takes all the pairs.")
    table = {"x": unwrapped(values), "by": by, "id": layout.id, "weights": weights}
    table |= {"controls": controls, **given.per_row()}
    rows = require_one_length(table, given.domain)
    inside = np.ones(rows, bool) if given.domain is None else given.domain
    groups = _two("groups", layout.groups)
    members = [_rows_in(by, group, inside) for group in groups]
    dropped, notes = unlabelled("by", by, inside, nan_policy)

    if paired:
        units = by_unit(values, layout.id, groups, members, weights, given, nan_policy)
        x, y = units.columns
        found = Arranged(x, y, True, units.weights, units.design, controls)
        dropped, notes = dropped + units.dropped, notes + units.notes
    elif layout.separate or (weights is None and given.domain is None and not given.per_row()):
        x, y, of_weights, of_controls = _cut(members, values, weights, controls)
        design = kept_apart(*(own_survey(given, m) for m in members)) if layout.separate else given
        found = Arranged(x, y, False, of_weights, design, of_controls)
    else:  # the other rows stay in the design
        design = two_domains(given, (members[0] & inside, members[1] & inside), rows)
        both = None if controls is None else (controls, controls)
        found = Arranged(values, values, False, (weights, weights), design, both)
    name, of_groups = name_of(values, "value"), columns.label(by, "group")
    first, second = (f"{name} ({of_groups} = {group})" for group in groups)
    x, y = renamed(found.x, first), renamed(found.y, second)
    remarked = dropped, notes, remarks.order_warnings(table)
    return Arranged(x, y, *found[2:6], (first, second), *remarked)


def _cut(members: list[Mask], values: ColumnLike, *others: ColumnLike) -> list[Any]:
    """Return x, y, and the pair of each of the others."""
    samples = [_like(values, rows_of(unwrapped(values), rows)) for rows in members]
    pairs = [None if c is None else tuple(rows_of(c, rows) for rows in members) for c in others]
    return samples + pairs


def _like(values: ColumnLike, cut: ColumnLike) -> ColumnLike:
    return Imputed(cut, name=values.name) if isinstance(values, Imputed) else cut


def renamed(values: ColumnLike, name: str) -> ColumnLike:
    """Name a column, so that an error says which group it is from."""
    if isinstance(values, Imputed):
        return Imputed(values.columns, name=name)
    return values.rename(name) if isinstance(values, pd.Series) else values


def require_one_length(table: dict[str, ColumnLike], domain: Mask | None) -> int:
    given = {role: column for role, column in table.items() if column is not None}
    lengths = {role: (np.shape(column) or [1])[0] for role, column in given.items()}
    lengths |= {} if domain is None else {"the survey": len(domain)}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{role} has {rows:,}" for role, rows in lengths.items())
        raise InputError(f"Each column needs an entry for each row of the table, but {found}.")
    return int(lengths.popitem()[1])


def _rows_in(by: ColumnLike, group: Hashable, inside: Mask) -> Mask:
    if np.ndim(by) != 1:
        raise InputError("by must be one column of labels, with an entry for each value.")
    member, labels = pd.factorize(pd.Series(as_labels(by)))
    if group not in labels:
        shown = [*map(repr, labels[:_LISTED_GROUPS]), *["more"] * (len(labels) > _LISTED_GROUPS)]
        raise InputError(
            f"No row has {group!r} in {columns.named('by', by)}. Its values are {listed(shown)}."
        )
    if not (inside & (rows := member == labels.get_loc(group))).any():
        raise InputError(f"The domain leaves no row of the group {group!r}.")
    return rows


def unlabelled(role: str, labels: ColumnLike, among: Mask, policy: str) -> tuple[int, list[str]]:
    """Count the rows that have no label, and say so."""
    table = {columns.named(role, labels): np.where(pd.isna(as_labels(labels)), np.nan, 0)}
    count = int(among.sum() - columns.complete_rows(table, policy, domain=among).sum())
    name = columns.label(labels, role)
    return count, [f"{counted(count, 'row', 'were')} dropped because {name} is missing."][:count]


class ByUnit(NamedTuple):
    """A panel with a row for each unit, and a column for each group."""

    columns: list[ColumnLike]
    weights: ColumnLike
    design: DesignArguments
    dropped: int
    notes: list[str]


def by_unit(
    values: ColumnLike,
    id: ColumnLike,
    groups: Sequence[Hashable],
    members: Sequence[Mask],
    weights: ColumnLike,
    given: DesignArguments,
    nan_policy: str,
) -> ByUnit:
    if np.ndim(id) != 1:
        raise InputError("id must be one column of labels, with an entry for each value.")
    inside = np.ones(len(id), bool) if given.domain is None else given.domain
    dropped, notes = unlabelled("id", id, np.any(members, axis=0) & inside, nan_policy)
    # For each unit and group, the position of its row, or -1 if it has none.
    of_groups = [_positions(id, *group) for group in zip(groups, members, strict=True)]
    units = pd.concat(of_groups).index.unique()
    positions = [of_group.reindex(units, fill_value=-1) for of_group in of_groups]
    complete, name = np.min(positions, axis=0) >= 0, columns.label(id, "id")
    if alone := int(np.sum(~complete)):
        some = "Only one of the groups has" if len(groups) == 2 else "Some group lacks"
        notes.append(f"{some} {counted(alone, 'value')} of {name}.")
    if given.block_length is not None and not all(
        rows[rows >= 0].is_monotonic_increasing for rows in positions
    ):
        raise InputError(f"A block length needs the groups in the same order of {name}.")

    def spread(column: ColumnLike) -> list[Any]:
        if not isinstance(column, pd.Series | pd.DataFrame):
            column = (pd.Series if np.ndim(column) == 1 else pd.DataFrame)(as_labels(column))
        return [column.reset_index(drop=True).reindex(rows).set_axis(units) for rows in positions]

    def shared(role: str, column: ColumnLike) -> ColumnLike:
        is_label = role in ("cluster", "strata") and hasattr(column, "astype")
        return _one_per_unit(role, spread(column.astype(object) if is_label else column))

    design = given._replace(**{role: shared(role, c) for role, c in given.per_row().items()})
    if given.domain is not None:  # a unit lies in the domain if all its rows do
        design = design._replace(domain=np.all([inside[p] | (p < 0) for p in positions], axis=0))
    samples = [_like(values, column) for column in spread(unwrapped(values))]
    weights = None if weights is None else shared("weights", weights)
    return ByUnit(samples, weights, design, dropped, notes)


def _positions(id: ColumnLike, group: Hashable, rows: Mask) -> pd.Series:
    """Return where a group's rows are, by their units."""
    labels = as_labels(id)
    places = np.flatnonzero(rows & ~pd.isna(labels))
    found = pd.Series(places, labels[places])
    if found.index.has_duplicates:
        repeated = found.index[found.index.duplicated()].tolist()[0]
        first, second = (columns.place(id, row) for row in found[repeated].iloc[:2])
        raise InputError(
            f"Duplicate id: {columns.label(id, 'id')} {repeated!r} is {first} and {second}, both "
            f"of group {group!r}. Each unit may appear once in each group."
        )
    return found


def _one_per_unit(role: str, of_groups: list[Any]) -> Any:
    known, *others = of_groups
    for other in others:
        differs = pd.DataFrame((known != other) & known.notna() & other.notna()).any(axis=1)
        if differs.any():
            what = {"strata": "stratum", "cluster": "cluster", "fpc": "fpc"}.get(role, "weight")
            like = ", such as a panel's longitudinal weight" if what == "weight" else ""
            raise InputError(
                f"The {what} of id {differs.idxmax()!r} differs between the groups. Pairs need one "
                f"{what} for each unit{like}."
            )
        known = known.where(known.notna(), other)
    return known
