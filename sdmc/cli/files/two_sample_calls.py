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
    call = _samples(o)
    return call._replace(arguments=call.arguments | {"test": "lorenz"}) if call.function else call


def quantiles(o: Namespace) -> FileCall:
    return _samples(o)._replace(function="quantile_differences")


def _samples(o: Namespace) -> FileCall:
    if o.columns:
        reader = open_file(o, *o.columns)
        table = pd.concat([reader.ordered(name, dates=False) for name in o.columns], axis=1)
        survey = survey_of(o, survey_columns(o, reader, o.columns))
        return FileCall({"values": table, "design": survey}, reader, function="compare_groups")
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
        design = survey_columns(
            o, reader, [*plain, *(name for named_by_flag in lists for name in named_by_flag)]
        )
    call = _long(o, reader, design, *values) if o.value else _wide(o, reader, design, *values)
    if (table := covariate_table(reader, o.controls, categorical)) is None:
        return call
    return call._replace(arguments=call.arguments | {"controls": table})


def _read_values(reader: Reader, names: list[str]) -> Values:
    if len(names) == 1:
        return reader.ordered(names[0], dates=False)
    return pd.concat(map(reader.numbers, names), axis=1)


def _as_argument(values: Values) -> Any:
    if isinstance(values, pd.Series):
        return values
    return sdmc.Imputed(values, name=values.attrs.get("name"))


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


def _long(o: Namespace, reader: Reader, design: dict[str, Any], values: Values) -> FileCall:
    arguments = {"design": survey_of(o, design), "id": o.id and reader.identifiers(o.id)}
    arguments |= {"paired": None}
    if not o.groups:
        arguments |= {"values": _as_argument(values), "by": _all_groups(o, reader)}
        return FileCall(arguments, reader, function="compare_groups")
    # The reader matches a group however it is spelled, so give all its rows one label.
    members, texts = [rows_with(reader, o.by, group) for group in o.groups], reader.texts(o.by)
    if (members[0] & members[1]).any():
        raise InputError("--groups names the same group twice. Give two different ones.")
    by, groups = texts.where(reader.categories(o.by).notna()), []
    for rows in members:
        groups.append(texts[rows].iloc[0])
        by[rows] = groups[-1]
    return FileCall(
        arguments | {"x": _as_argument(values), "y": None, "by": by, "groups": tuple(groups)},
        reader,
    )


def _all_groups(o: Namespace, reader: Reader) -> pd.Series:
    keys = reader.categories(o.by)
    by = reader.texts(o.by).groupby(keys).transform("first").reindex(keys.index)
    numbers = pd.to_numeric(by, errors="coerce")
    if numbers.count() < by.count():
        return by
    in_order = by[numbers.sort_values().index].dropna().unique()  # so that 10 comes after 9
    return by.astype(pd.CategoricalDtype(in_order))
