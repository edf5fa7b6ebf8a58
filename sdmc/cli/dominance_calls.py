"""Turn a file into the arguments of a dominance test: wide, long, or all pairs of groups."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from sdmc.cli.calls import FileCall, open_file
from sdmc.core.errors import InputError
from sdmc.data.table import Pattern, find_column, listing
from sdmc.data.values import Reader

_LABELS = ("cluster", "strata")
PER_ROW = ("weights", *_LABELS, "replicate_weights")


def dominance(o: Namespace) -> FileCall:
    names = o.x, o.y, o.value, o.by, o.id, o.cluster, o.strata, *o.weights
    reader = open_file(o, *names, *map(Pattern, o.replicate_weights))
    design = _design(o, reader, names)
    if o.value and not o.groups:
        return _all_groups(o, reader, design)
    call = (_long if o.value else _wide)(o, reader, design)
    arguments = dict.fromkeys(PER_ROW) | call.arguments
    if not o.establish:
        return call._replace(arguments=arguments)
    interval = {"interval": getattr(o, "interval", None)}  # if it is missing, the test suggests one
    return call._replace(arguments=arguments | interval, function="nondominance_test")


def _design(o: Namespace, reader: Reader, others: tuple[Any, ...]) -> dict[str, Any]:
    """Return the weights and the design's columns that the flags name, for all the rows."""
    design: dict[str, Any] = {"weights": reader.numbers(o.weights[0])} if o.weights else {}
    design |= {role: reader.identifiers(name) for role in _LABELS if (name := getattr(o, role))}
    if o.replicate_weights:
        read = reader.table.columns
        # The pattern must not take in columns that have another role.
        taken = {read[name].name for name in others if name}
        matches = [
            list(read)[i] for p in o.replicate_weights for i in find_column(list(read), Pattern(p))
        ]
        names = list({read[n].name: n for n in matches if read[n].name not in taken}.values())
        if len(names) < 2:
            raise InputError("--replicate-weights must name two or more columns of their own.")
        design["replicate_weights"] = pd.concat(map(reader.numbers, names), axis=1)
        reader.notes.append(
            f"The replicate weights are {len(names):,} columns, {names[0]} to {names[-1]}."
        )
    return design


def _wide(o: Namespace, reader: Reader, design: dict[str, Any]) -> FileCall:
    if not o.paired:
        design = {role: (column, column) for role, column in design.items()}
        if len(o.weights) == 2:
            design["weights"] = design["weights"][0], reader.numbers(o.weights[1])
    x, y = (reader.ordered(name, dates=False) for name in (o.x, o.y))
    return FileCall({"x": x, "y": y, "paired": o.paired} | design, reader)


def _all_groups(o: Namespace, reader: Reader, design: dict[str, Any]) -> FileCall:
    keys = reader.categories(o.by)
    by = reader.texts(o.by).groupby(keys).transform("first").reindex(keys.index)
    numbers = pd.to_numeric(by, errors="coerce")
    if numbers.count() == by.count():  # so that 10 comes after 9
        by = by.astype(pd.CategoricalDtype(by[numbers.sort_values().index].dropna().unique()))
    arguments = {"values": reader.ordered(o.value, dates=False), "by": by}
    return FileCall(dict.fromkeys(PER_ROW) | arguments | design, reader, function="compare_groups")


def _members(o: Namespace, reader: Reader) -> list[np.ndarray]:
    members, groups = [reader.rows_equal_to(o.by, group) for group in o.groups], reader.texts(o.by)
    for group, rows in zip(o.groups, members, strict=True):
        if not rows.any():
            raise InputError(
                f"No row has {group!r} in {groups.name!r}. "
                f"Its values are {listing(sorted(groups.unique()))}."
            )
    if (members[0] & members[1]).any():
        raise InputError("--groups names the same group twice. Give two different ones.")
    return members


def _long(o: Namespace, reader: Reader, design: dict[str, Any]) -> FileCall:
    values, groups = reader.ordered(o.value, dates=False), reader.texts(o.by)
    members = _members(o, reader)
    others = ~members[0] & ~members[1]
    dropped = _unlabelled(reader, reader.categories(o.by), others)
    names = [f"{values.name} ({groups.name} = {groups[rows].iloc[0]})" for rows in members]
    if o.id:
        ids = reader.identifiers(o.id)
        dropped += _unlabelled(reader, ids, ~others)
        return FileCall(_paired(o, reader, values, names, design, ids, members), reader, dropped)
    if design.keys() & _LABELS and others.any():
        # A cluster with no row in either group still belongs to its stratum.
        others &= pd.concat([design[r] for r in _LABELS if r in design], axis=1).notna().all(axis=1)
        design["weights"] = design.get("weights", pd.Series(1.0, values.index)).mask(others, 0)
        values, members[0] = (
            values.mask(others, values.dropna().iloc[:1].squeeze()),
            members[0] | others,
        )
        reader.notes.append("The rows of other groups got weight zero, and so stay in the design.")
    x, y = (values[rows].rename(name) for rows, name in zip(members, names, strict=True))
    pairs = {role: tuple(column[rows] for rows in members) for role, column in design.items()}
    return FileCall({"x": x, "y": y, "paired": False} | pairs, reader, dropped)


def _unlabelled(reader: Reader, labels: pd.Series, among: np.ndarray) -> int:
    if count := int((labels.isna() & among).sum()):
        reader.notes.append(f"{count:,} row(s) were dropped because {labels.name} is missing.")
    return count


def _paired(
    o: Namespace,
    reader: Reader,
    values: pd.Series,
    names: list[str],
    design: dict[str, Any],
    ids: pd.Series,
    members: list[np.ndarray],
) -> dict[str, Any]:
    own = [
        _unique(ids[rows].dropna(), group) for rows, group in zip(members, o.groups, strict=True)
    ]
    first, second = (pd.Index(part) for part in own)
    if alone := len(first.symmetric_difference(second)):
        reader.notes.append(f"{alone:,} value(s) of {ids.name} are in one group only.")
    units = first.union(second, sort=False)
    if getattr(o, "block_length", None) is not None and not first.intersection(second).equals(
        second.intersection(first)
    ):
        raise InputError(f"--block-length needs both groups in the same order of {ids.name}.")

    def by_unit(column: pd.Series | pd.DataFrame) -> list[Any]:
        return [column.loc[part.index].set_axis(pd.Index(part)).reindex(units) for part in own]

    x, y = (part.rename(name) for part, name in zip(by_unit(values), names, strict=True))
    shared = {role: _one_per_unit(role, *by_unit(column)) for role, column in design.items()}
    return {"x": x, "y": y, "paired": True} | shared


def _unique(ids: pd.Series, group: str) -> pd.Series:
    if ids.duplicated().any():
        repeated = ids[ids.duplicated()].iloc[0]
        rows = ids.index[ids == repeated]
        raise InputError(
            f"Duplicate id: {ids.name} {repeated!r} is in rows {rows[0]} and {rows[1]}, both of "
            f"group {group!r}. Each unit may appear once in each group."
        )
    return ids


def _one_per_unit(
    role: str, first: pd.Series | pd.DataFrame, second: pd.Series | pd.DataFrame
) -> Any:
    differs = pd.DataFrame((first != second) & first.notna() & second.notna()).any(axis=1)
    if differs.any():
        what = {"strata": "stratum", "cluster": "cluster"}.get(role, "weight")
        like = ", such as a panel's longitudinal weight" if what == "weight" else ""
        raise InputError(
            f"The {what} of id {differs.index[differs][0]!r} differs between the groups. Pairs "
            f"need one {what} for each unit{like}."
        )
    return first.where(first.notna(), second)
