"""Turn a file, and the flags that name its columns, into a call of a public function."""

from argparse import Namespace
from typing import Any, NamedTuple

import pandas as pd

import sdmc
from sdmc.cli.files.survey_flags import survey_columns, survey_of, wanted_columns
from sdmc.core.columns import as_ordered, is_ordinal
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.data.files import read_table
from sdmc.data.table import find_column, listing
from sdmc.data.values import Reader


class FileCall(NamedTuple):
    arguments: dict[str, Any]
    reader: Reader
    dropped: int = 0  # rows that the test itself never sees
    function: str | None = None  # if it is not the subcommand's own test


def open_file(o: Namespace, *names: str | None) -> Reader:
    wanted = [*filter(None, names), *wanted_columns(o)]
    table = read_table(o.file, wanted, o.sheet, o.encoding, o.separator)
    groups = [*(getattr(o, "groups", None) or []), *(value for _, value in o.where)]
    return Reader(table, o.decimal, o.missing, o.keep, groups)


def _design(o: Namespace, reader: Reader, *taken: str) -> dict[str, Any]:
    return {"design": survey_of(o, survey_columns(o, reader, list(taken)))}


def marked_among(flag: str, marked: list[str], among: list[str]) -> set[str]:
    for name in marked:
        if not find_column(among, name):
            raise InputError(f"{flag} names {name!r}, but can apply only to: {listing(among)}.")
    return {among[position] for name in marked for position in find_column(among, name)}


def covariate_table(reader: Reader, names: list[str], categorical: set[str]) -> pd.DataFrame | None:
    return (
        pd.concat([reader.covariate(n, n in categorical) for n in names], axis=1) if names else None
    )


def monotonicity(o: Namespace) -> FileCall:
    categorical = marked_among("--categorical", o.categorical, [*o.controls, *o.instruments])
    covariates = *o.controls, *o.instruments
    reader = open_file(o, o.x, o.y, o.selected, o.sigma_column, *covariates)
    named = {"y": o.y, "selected": o.selected, "sigma": o.sigma_column}
    arguments = {argument: reader.numbers(name) for argument, name in named.items() if name}
    # If --region or --bandwidths is given as numbers, keep a date column in the file's own units.
    in_units = [*getattr(o, "region", []), *getattr(o, "bandwidths", [])]
    counts = o.x in reader.table.clocks and any(isinstance(v, float) for v in in_units)
    arguments["x"] = reader.ordered(o.x, dates=not counts)
    arguments["controls"] = covariate_table(reader, o.controls, categorical)
    arguments["instruments"] = covariate_table(reader, o.instruments, categorical)
    return FileCall(arguments | _design(o, reader, o.x, o.y, *covariates), reader)


def _negated(column: pd.Series) -> pd.Series:
    if is_ordinal(column):
        return column.cat.reorder_categories(column.cat.categories[::-1]).rename(
            f"minus {column.name}"
        )
    return (-as_ordered("--negate", column)).rename(f"minus {column.name}")


def affiliation(o: Namespace) -> FileCall:
    categorical = marked_among("--categorical", o.categorical, o.given)
    negated = marked_among("--negate", o.negate, o.columns)
    reader = open_file(o, *o.columns, o.bids, o.auction, *o.given)
    given = covariate_table(reader, o.given, categorical)
    if o.columns:
        columns = {name: reader.ordered(name) for name in o.columns}
        columns |= {name: _negated(columns[name]) for name in negated}
        data = pd.concat(columns.values(), axis=1)
        return FileCall(
            {"data": data, "given": given} | _design(o, reader, *o.columns, *o.given), reader
        )

    bids, auction = reader.numbers(o.bids), reader.identifiers(o.auction)
    about = sdmc.auction_rows(bids, auction, pair=o.pair, nan_policy="omit").attrs
    if about["bids_dropped"]:
        reader.notes.append(
            f"{counted(about['bids_dropped'], 'bid', 'were')} dropped first for missing values."
        )
    reader.notes.append("Here a row is an auction.")
    arguments = {"bids": bids, "auction": auction, "given": given, "draws": o.draws or 1}
    arguments |= {"pair": o.pair, "procurement": o.procurement}
    return FileCall(arguments, reader, about["auctions_dropped"], "auction_test")


def independence(o: Namespace) -> FileCall:
    reader = open_file(o, *o.x, *o.w)
    x, w = (pd.concat([reader.ordered(name) for name in names], axis=1) for names in (o.x, o.w))
    return FileCall({"x": x, "w": w} | _design(o, reader, *o.x, *o.w), reader)


def moments(o: Namespace) -> FileCall:
    negated = marked_among("--negate", o.negate, o.columns)
    equal = marked_among("--equalities", o.equalities, o.columns)
    reader, names = open_file(o, *o.columns), list(dict.fromkeys(o.columns))
    columns = [_negated(reader.numbers(n)) if n in negated else reader.numbers(n) for n in names]
    arguments = {"moments": pd.concat(columns, axis=1), "equalities": list(map(names.index, equal))}
    return FileCall(
        arguments | _design(o, reader, *names), reader, function="moment_inequality_test"
    )


def describe(o: Namespace) -> FileCall:
    reader = open_file(o, o.described, o.by)
    arguments = {"values": reader.numbers(o.described), "by": o.by and reader.groups(o.by)}
    taken = filter(None, (o.described, o.by))
    return FileCall(arguments | _design(o, reader, *taken), reader, function="describe")
