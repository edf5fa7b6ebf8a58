"""Turn a file into the arguments of a test of two samples: wide, long, or all pairs of groups."""

from argparse import Namespace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

import sdmc
from sdmc.cli.files.calls import FileCall, covariate_table, marked_among, open_file
from sdmc.cli.files.stacked import unstacked
from sdmc.cli.files.survey_flags import (
    matching,
    rows_with,
    survey_columns,
    survey_of,
    wanted_columns,
)
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.data.table import Pattern
from sdmc.data.values import Reader

Values: TypeAlias = pd.Series | pd.DataFrame  # a table holds several imputations


def dominance(o: Namespace) -> FileCall:
    call = _samples(o)
    if call.function is None and o.establish:
        interval = getattr(o, "interval", None)  # if it is missing, the test suggests one
        return call._replace(
            arguments=call.arguments | {"interval": interval}, function="nondominance_test"
        )
    return call._replace(function="almost_dominance_test") if "tolerance" in o else call


def lorenz(o: Namespace) -> FileCall:
    return _samples(o)


def quantiles(o: Namespace) -> FileCall:
    return _samples(o)._replace(function="quantile_differences")


def _samples(o: Namespace) -> FileCall:
    named = [*o.x, *o.y, *o.value]
    categorical = marked_among("--categorical", o.categorical, o.controls)
    plain = [o.by, o.id, o.imputation, *o.controls]
    reader = open_file(o, *(map(Pattern, named) if o.imputed else named), *plain)
    others = [*plain, *(name for name in wanted_columns(o) if not isinstance(name, Pattern))]
    lists = [names for names in (o.x, o.y, o.value) if names]
    lists = [matching(reader, names, others) if o.imputed else names[:1] for names in lists]
    if o.imputed and (max(map(len, lists)) < 2 or not all(lists)):
        raise InputError("--imputed needs several columns, or a pattern such as 'PV*MATH'.")
    values: list[Any]
    if o.imputation:
        o, values, design = unstacked(o, reader, [names[0] for names in lists])
    else:
        values = [_read_values(reader, names) for names in lists]
        design = survey_columns(o, reader, [*plain, *(name for own in lists for name in own)])
    if o.value and not o.groups:
        return _all_groups(o, reader, design, *values)
    call = _long(o, reader, design, *values) if o.value else _wide(o, reader, design, *values)
    if (table := covariate_table(reader, o.controls, categorical)) is None:
        return call
    samples = [call.arguments[role] for role in ("x", "y")]
    rows = [(own.columns if o.imputed else own).index for own in samples]
    controls = tuple(table.loc[own] for own in rows)
    return call._replace(arguments=call.arguments | {"controls": controls})


def _read_values(reader: Reader, names: list[str]) -> Values:
    if len(names) == 1:
        return reader.ordered(names[0], dates=False)
    return pd.concat(map(reader.numbers, names), axis=1)


def _as_argument(values: Values, group: str = "") -> Any:
    """Return the column or the imputations, with the name of their ``group`` added to their own."""
    if isinstance(values, pd.Series):
        return values.rename(f"{values.name}{group}")
    return sdmc.Imputed(
        values, name=f"{values.attrs.get('name') or sdmc.Imputed(values).name}{group}"
    )


def _wide(o: Namespace, reader: Reader, design: dict[str, Any], x: Values, y: Values) -> FileCall:
    survey = survey_of(o, design)
    if survey is not None and not o.paired:
        # Only its labels tie a row's x to its y. So the survey has each row twice, once for each.
        twice = {role: pd.concat([column, column]) for role, column in design.items()}
        if len(o.weights) == 2:
            twice["weights"] = pd.concat([design["weights"], reader.numbers(o.weights[1])])
        whole, of_x = survey_of(o, twice), np.arange(2 * len(x)) < len(x)
        x, y, survey = pd.concat([x, x]), pd.concat([y, y]), (whole.where(of_x), whole.where(~of_x))
    arguments = {"x": _as_argument(x), "y": _as_argument(y), "paired": o.paired, "design": survey}
    return FileCall(arguments, reader)


def _all_groups(o: Namespace, reader: Reader, design: dict[str, Any], values: Values) -> FileCall:
    keys = reader.categories(o.by)
    by = reader.texts(o.by).groupby(keys).transform("first").reindex(keys.index)
    numbers = pd.to_numeric(by, errors="coerce")
    if numbers.count() == by.count():  # so that 10 comes after 9
        by = by.astype(pd.CategoricalDtype(by[numbers.sort_values().index].dropna().unique()))
    arguments = {"values": _as_argument(values), "by": by, "design": survey_of(o, design)}
    return FileCall(arguments, reader, function="compare_groups")


def _long(o: Namespace, reader: Reader, design: dict[str, Any], values: Values) -> FileCall:
    members, groups = [rows_with(reader, o.by, group) for group in o.groups], reader.texts(o.by)
    if (members[0] & members[1]).any():
        raise InputError("--groups names the same group twice. Give two different ones.")
    others, inside = ~members[0] & ~members[1], np.asarray(design.get("where", True))
    dropped = _unlabelled(reader, reader.categories(o.by), others & inside)
    for group, rows in zip(o.groups, members, strict=True):
        if not (rows & inside).any():
            raise InputError(f"--where leaves no row of the group {group!r}.")
    if o.id:
        ids = reader.identifiers(o.id)
        dropped += _unlabelled(reader, ids, ~others & inside)
        samples, survey = _paired(o, reader, values, design, ids, members)
    elif (survey := survey_of(o, design)) is None:
        samples = [values[rows] for rows in members]
    elif o.separate:
        samples = [values[rows] for rows in members]
        survey = tuple(_own_survey(o, design, rows) for rows in members)
    else:
        samples, survey = [values, values], tuple(survey.where(rows) for rows in members)
    x, y = (
        _as_argument(own, f" ({groups.name} = {groups[rows].iloc[0]})")
        for own, rows in zip(samples, members, strict=True)
    )
    return FileCall({"x": x, "y": y, "paired": bool(o.id), "design": survey}, reader, dropped)


def _own_survey(o: Namespace, design: dict[str, Any], rows: np.ndarray) -> Any:
    """The other survey may have more replicates, whose columns are then empty in these rows."""
    own = {role: column[rows] for role, column in design.items()}
    if "replicate_weights" in own:
        own["replicate_weights"] = own["replicate_weights"].dropna(axis=1, how="all")
    return survey_of(o, own)


def _unlabelled(reader: Reader, labels: pd.Series, among: np.ndarray) -> int:
    if count := int((labels.isna() & among).sum()):
        reader.notes.append(
            f"{counted(count, 'row', 'were')} dropped because {labels.name} is missing."
        )
    return count


def _paired(
    o: Namespace,
    reader: Reader,
    values: Values,
    design: dict[str, Any],
    ids: pd.Series,
    members: list[np.ndarray],
) -> tuple[list[Values], Any]:
    """Return x and y with a row for each unit, and the units' Survey."""
    own = [
        _unique(ids[rows].dropna(), group) for rows, group in zip(members, o.groups, strict=True)
    ]
    first, second = (pd.Index(part) for part in own)
    if alone := len(first.symmetric_difference(second)):
        reader.notes.append(f"Only one of the groups has {counted(alone, 'value')} of {ids.name}.")
    units = first.union(second, sort=False)
    if getattr(o, "block_length", None) is not None and not first.intersection(second).equals(
        second.intersection(first)
    ):
        raise InputError(f"--block-length needs both groups in the same order of {ids.name}.")

    def by_unit(column: pd.Series | pd.DataFrame) -> list[Any]:
        return [column.loc[part.index].set_axis(pd.Index(part)).reindex(units) for part in own]

    shared = {
        role: _one_per_unit(role, *by_unit(column))
        for role, column in design.items()
        if role != "where"
    }
    if "where" in design:  # a unit lies in the domain if all its rows do
        shared["where"] = pd.concat(by_unit(design["where"].astype(float)), axis=1).min(axis=1)
    return by_unit(values), survey_of(o, shared)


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
        what = {"strata": "stratum", "cluster": "cluster", "fpc": "fpc"}.get(role, "weight")
        like = ", such as a panel's longitudinal weight" if what == "weight" else ""
        raise InputError(
            f"The {what} of id {differs.index[differs][0]!r} differs between the groups. Pairs "
            f"need one {what} for each unit{like}."
        )
    return first.where(first.notna(), second)
