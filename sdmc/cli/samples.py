"""Turn a file and the flags that name its columns into the arguments of a test."""

from argparse import Namespace
from typing import Any, NamedTuple

import pandas as pd

import sdmc
from sdmc.core.errors import InputError
from sdmc.data.files import read_table
from sdmc.data.table import find_column, listing
from sdmc.data.values import Reader


class Sample(NamedTuple):
    arguments: dict[str, Any]
    notes: list[str]
    dropped: int = 0  # rows that the test itself never sees
    function: str | None = None  # if it is not the subcommand's own test


def _open(o: Namespace, *names: str | None) -> Reader:
    table = read_table(o.file, [name for name in names if name], o.sheet, o.encoding, o.separator)
    return Reader(table, o.decimal, o.missing)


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
    x, y = reader.numbers(o.x), reader.numbers(o.y)
    return Sample({"x": x, "y": y, "paired": o.paired, "weights": weights}, reader.notes)


def _long_dominance(o: Namespace) -> Sample:
    reader = _open(o, o.value, o.by, o.id, *o.weights)
    values, groups = reader.numbers(o.value), reader.texts(o.by)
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
    dropped = int((reader.categories(o.by).isna() & ~members[0] & ~members[1]).sum())
    weights: Any = tuple(part["weight"] for part in parts)
    if o.id:
        ids = reader.identifiers(o.id)
        dropped += int((ids.isna() & (members[0] | members[1])).sum())
        first, second = (
            _by_id(part, ids, reader, group) for part, group in zip(parts, o.groups, strict=True)
        )
        parts = list(first.align(second, axis=0))
        weights = _one_weight_per_unit(parts[0]["weight"], parts[1]["weight"])
    x, y = (
        part["value"].rename(f"{values.name} ({groups.name} = {groups[rows].iloc[0]})")
        for part, rows in zip(parts, members, strict=True)
    )
    arguments = {"x": x, "y": y, "paired": bool(o.id), "weights": weights if o.weights else None}
    return Sample(arguments, reader.notes, dropped)


def _by_id(part: pd.DataFrame, ids: pd.Series, reader: Reader, group: str) -> pd.DataFrame:
    ids = ids[part.index].dropna()
    if ids.duplicated().any():
        repeated = ids[ids.duplicated()].iloc[0]
        rows = reader.table.rows[ids.index[ids == repeated]]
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
    named = {"x": o.x, "y": o.y, "selected": o.selected, "sigma": o.sigma_column}
    arguments = {argument: reader.numbers(name) for argument, name in named.items() if name}
    arguments["controls"] = _covariates(reader, o.controls, categorical)
    arguments["instruments"] = _covariates(reader, o.instruments, categorical)
    return Sample(arguments, reader.notes)


def affiliation(o: Namespace) -> Sample:
    categorical = _marked("--categorical", o.categorical, o.given)
    negated = _marked("--negate", o.negate, o.columns)
    reader = _open(o, *o.columns, o.bids, o.auction, *o.given)
    given = _covariates(reader, o.given, categorical)
    if o.columns:
        columns = {name: reader.numbers(name) for name in o.columns}
        columns |= {
            name: (-columns[name]).rename(f"minus {columns[name].name}") for name in negated
        }
        return Sample({"data": pd.concat(columns.values(), axis=1), "given": given}, reader.notes)

    bids, auction = reader.numbers(o.bids), reader.identifiers(o.auction)
    about = sdmc.auction_rows(bids, auction, pair=o.pair, nan_policy="omit").attrs
    if about["bids_dropped"]:
        reader.notes.append(
            f"{about['bids_dropped']:,} bid(s) with missing values were dropped first."
        )
    reader.notes.append("Here a row is an auction.")
    arguments = {"bids": bids, "auction": auction, "given": given, "draws": o.draws or 1}
    arguments |= {"pair": o.pair, "procurement": o.procurement}
    return Sample(arguments, reader.notes, about["auctions_dropped"], "auction_test")


def independence(o: Namespace) -> Sample:
    reader = _open(o, *o.x, *o.w)
    x, w = (pd.concat([reader.numbers(name) for name in names], axis=1) for names in (o.x, o.w))
    return Sample({"x": x, "w": w}, reader.notes)
