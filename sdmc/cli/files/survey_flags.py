"""From the flags that describe a survey to its columns, and to a `sdmc.Survey`."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import sdmc
from sdmc.core.errors import InputError
from sdmc.data.table import Pattern, find_column, listing
from sdmc.data.values import Reader

_OPTIONS = ("lonely", "replicate_type", "replicate_scale", "fay_rho", "replicate_factors")
# The test gets all these within its Survey, and none as an argument of its own.
FLAGS = ("weights", "cluster", "strata", "fpc", "replicate_weights", "where", *_OPTIONS)


def wanted_columns(o: Namespace) -> list[str]:
    named = [*o.weights, *o.cluster, *o.strata, *(name for name, _ in o.where)]
    return [*named, *[o.fpc] * isinstance(o.fpc, str), *map(Pattern, o.replicate_weights)]


def matching(reader: Reader, patterns: list[str], taken: list[str]) -> list[str]:
    """Return the columns that match any pattern, but for those ``taken`` by other roles."""
    read = reader.table.columns
    taken = [read[name].name for name in taken if name in read]
    names = [list(read)[i] for text in patterns for i in find_column(list(read), Pattern(text))]
    return list({read[name].name: name for name in names if read[name].name not in taken}.values())


def rows_with(reader: Reader, name: str, value: str) -> np.ndarray:
    if not (rows := reader.rows_equal_to(name, value)).any():
        column = reader.texts(name)
        raise InputError(
            f"No row has {value!r} in {column.name!r}. "
            f"Its values are {listing(sorted(column.unique()))}."
        )
    return rows


def survey_columns(o: Namespace, reader: Reader, taken: list[str]) -> dict[str, Any]:
    """Return the columns that the flags name, for all the rows. "where" marks the domain."""
    found: dict[str, Any] = {"weights": reader.numbers(o.weights[0])} if o.weights else {}
    for role in ("cluster", "strata"):
        if parts := [reader.identifiers(name) for name in getattr(o, role)]:
            found[role] = parts[0] if len(parts) == 1 else pd.concat(parts, axis=1)
    if isinstance(o.fpc, str):
        found["fpc"] = reader.numbers(o.fpc)
    if o.replicate_weights:
        others = [*taken, *(name for name in wanted_columns(o) if not isinstance(name, Pattern))]
        if len(names := matching(reader, o.replicate_weights, others)) < 2:
            raise InputError("--replicate-weights must name two or more columns of their own.")
        found["replicate_weights"] = pd.concat(map(reader.numbers, names), axis=1)
        reader.notes.append(
            f"--replicate-weights names {len(names):,} columns, {names[0]} to {names[-1]}."
        )
    if o.where:
        either: dict[Any, Any] = {}
        for name, value in o.where:
            heading = reader.texts(name).name  # as the file spells it
            either[heading] = either.get(heading, False) | rows_with(reader, name, value)
        inside = np.all(list(either.values()), axis=0)
        found["where"] = pd.Series(inside, reader.texts(o.where[0][0]).index)
        reader.notes.append(f"--where keeps {inside.sum():,} of the {len(inside):,} rows.")
    return found


def survey_of(o: Namespace, columns: dict[str, Any]) -> Any:
    """Return the Survey of these columns and the other flags, or None if there are none."""
    given = {name: getattr(o, name) for name in _OPTIONS if name in o} | columns
    if len(scales := given.get("replicate_scale", [])) == 1:
        given["replicate_scale"] = scales[0]
    if isinstance(o.fpc, float):
        given["fpc"] = o.fpc
    if not given:
        return None
    inside = given.pop("where", None)
    survey = sdmc.Survey(**given)
    return survey if inside is None else survey.where(inside)
