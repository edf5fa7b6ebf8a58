"""Turn a file and the flags that name its columns into the arguments of a test."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import sdmc
from sdmc.core.columns import as_ordered, is_ordinal
from sdmc.core.errors import InputError
from sdmc.data.files import read_table
from sdmc.data.table import find_column, listing
from sdmc.data.values import Reader


class Sample(NamedTuple):
    arguments: dict[str, Any]
    reader: Reader
    dropped: int = 0  # rows that the test itself never sees
    function: str | None = None  # if it is not the subcommand's own test


def _open(o: Namespace, *names: str | None) -> Reader:
    table = read_table(o.file, [name for name in names if name], o.sheet, o.encoding, o.separator)
    return Reader(table, o.decimal, o.missing, o.keep, getattr(o, "groups", None) or [])


def _marked(flag: str, marked: list[str], among: list[str]) -> set[str]:
    for name in marked:
        if not find_column(among, name):
            raise InputError(f"{flag} names {name!r}, but can apply only to: {listing(among)}.")
    return {among[position] for name in marked for position in find_column(among, name)}


def _covariates(reader: Reader, names: list[str], categorical: set[str]) -> pd.DataFrame | None:
    return (
        pd.concat([reader.covariate(n, n in categorical) for n in names], axis=1) if names else None
    )


def dominance(o: Namespace) -> Sample:
    if o.value:
        return _long_dominance(o)
    reader = _open(o, o.x, o.y, *o.weights)
    weights: Any = [reader.numbers(name) for name in o.weights] or None
    if weights:
        weights = weights[0] if o.paired else (weights[0], weights[-1])
    x, y = (reader.ordered(name, dates=False) for name in (o.x, o.y))
    return Sample({"x": x, "y": y, "paired": o.paired, "weights": weights}, reader)


def _long_dominance(o: Namespace) -> Sample:
    reader = _open(o, o.value, o.by, o.id, *o.weights)
    values, groups = reader.ordered(o.value, dates=False), reader.texts(o.by)
    members = [reader.rows_equal_to(o.by, group) for group in o.groups]
    for group, rows in zip(o.groups, members, strict=True):
        if not rows.any():
            raise InputError(
                f"No row has {group!r} in {groups.name!r}. "
                f"Its values are {listing(sorted(groups.unique()))}."
            )
    if (members[0] & members[1]).any():
        raise InputError("--groups names the same group twice. Give two different ones.")
    table = pd.DataFrame(
        {"value": values, "weight": reader.numbers(o.weights[0]) if o.weights else 1.0}
    )
    parts = [table[rows] for rows in members]
    dropped = _unlabelled(reader, reader.categories(o.by), ~members[0] & ~members[1])
    weight_name = reader.table.columns[o.weights[0]].name if o.weights else None
    weights: Any = tuple(part["weight"].rename(weight_name) for part in parts)
    if o.id:
        ids = reader.identifiers(o.id)
        dropped += _unlabelled(reader, ids, members[0] | members[1])
        first, second = (
            _by_id(part, ids, group) for part, group in zip(parts, o.groups, strict=True)
        )
        parts = list(first.align(second, axis=0))
        if alone := len(first.index.symmetric_difference(second.index)):
            reader.notes.append(f"{alone:,} value(s) of {ids.name} are in one group only.")
        weights = _one_weight_per_unit(parts[0]["weight"], parts[1]["weight"]).rename(weight_name)
    x, y = (
        part["value"].rename(f"{values.name} ({groups.name} = {groups[rows].iloc[0]})")
        for part, rows in zip(parts, members, strict=True)
    )
    arguments = {"x": x, "y": y, "paired": bool(o.id), "weights": weights if o.weights else None}
    return Sample(arguments, reader, dropped)


def _unlabelled(reader: Reader, labels: pd.Series, among: np.ndarray) -> int:
    if count := int((labels.isna() & among).sum()):
        reader.notes.append(f"{count:,} row(s) were dropped because {labels.name} is missing.")
    return count


def _by_id(part: pd.DataFrame, ids: pd.Series, group: str) -> pd.DataFrame:
    ids = ids.loc[part.index].dropna()
    if ids.duplicated().any():
        repeated = ids[ids.duplicated()].iloc[0]
        rows = ids.index[ids == repeated]
        raise InputError(
            f"Duplicate id: {ids.name} {repeated!r} is in rows {rows[0]} and {rows[1]}, both of "
            f"group {group!r}. Each unit may appear once in each group."
        )
    return part.loc[ids.index].set_index(ids)


def _one_weight_per_unit(first: pd.Series, second: pd.Series) -> pd.Series:
    if (differs := (first - second).abs() > 0).any():
        raise InputError(
            f"The weight of id {first.index[differs][0]!r} differs between the groups. Pairs need "
            "one weight for each unit, such as a panel's longitudinal weight."
        )
    return first.fillna(second)


def monotonicity(o: Namespace) -> Sample:
    categorical = _marked("--categorical", o.categorical, [*o.controls, *o.instruments])
    reader = _open(o, o.x, o.y, o.selected, o.sigma_column, *o.controls, *o.instruments)
    named = {"y": o.y, "selected": o.selected, "sigma": o.sigma_column}
    arguments = {argument: reader.numbers(name) for argument, name in named.items() if name}
    # Numbers given for these are in the file's own units, so a date that it counts stays a count.
    in_units = [*getattr(o, "region", []), *getattr(o, "bandwidths", [])]
    counts = o.x in reader.table.clocks and any(isinstance(v, float) for v in in_units)
    arguments["x"] = reader.ordered(o.x, dates=not counts)
    arguments["controls"] = _covariates(reader, o.controls, categorical)
    arguments["instruments"] = _covariates(reader, o.instruments, categorical)
    return Sample(arguments, reader)


def _negated(column: pd.Series) -> pd.Series:
    if is_ordinal(column):
        return column.cat.reorder_categories(column.cat.categories[::-1]).rename(
            f"minus {column.name}"
        )
    return (-as_ordered("--negate", column)).rename(f"minus {column.name}")


def affiliation(o: Namespace) -> Sample:
    categorical = _marked("--categorical", o.categorical, o.given)
    negated = _marked("--negate", o.negate, o.columns)
    reader = _open(o, *o.columns, o.bids, o.auction, *o.given)
    given = _covariates(reader, o.given, categorical)
    if o.columns:
        columns = {name: reader.ordered(name) for name in o.columns}
        columns |= {name: _negated(columns[name]) for name in negated}
        return Sample({"data": pd.concat(columns.values(), axis=1), "given": given}, reader)

    bids, auction = reader.numbers(o.bids), reader.identifiers(o.auction)
    about = sdmc.auction_rows(bids, auction, pair=o.pair, nan_policy="omit").attrs
    if about["bids_dropped"]:
        reader.notes.append(
            f"{about['bids_dropped']:,} bid(s) with missing values were dropped first."
        )
    reader.notes.append("Here a row is an auction.")
    arguments = {"bids": bids, "auction": auction, "given": given, "draws": o.draws or 1}
    arguments |= {"pair": o.pair, "procurement": o.procurement}
    return Sample(arguments, reader, about["auctions_dropped"], "auction_test")


def independence(o: Namespace) -> Sample:
    reader = _open(o, *o.x, *o.w)
    x, w = (pd.concat([reader.ordered(name) for name in names], axis=1) for names in (o.x, o.w))
    return Sample({"x": x, "w": w}, reader)
