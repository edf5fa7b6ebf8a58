"""Read a file in which each unit has a row for each imputation."""

from argparse import Namespace
from typing import Any

import pandas as pd

import sdmc
from sdmc.cli.files.survey_flags import survey_columns
from sdmc.core.errors import InputError
from sdmc.data.values import Reader


def unstacked(
    o: Namespace, reader: Reader, names: list[str]
) -> tuple[Namespace, list[pd.DataFrame], dict[str, Any]]:
    """Return the flags, the named values and the design, as if the file had a row for each unit.

    The ``reader`` keeps only one row of each.
    """
    imputation, unit = reader.identifiers(o.imputation), reader.identifiers(o.id)
    # In a panel or in separate surveys, the same id has rows in several groups.
    in_several = bool(o.by) and bool(pd.concat([unit, imputation], axis=1).duplicated().any())
    if in_several:
        unit = (unit.astype(str) + " in " + reader.texts(o.by)).where(unit.notna()).rename(o.id)
    tables = [
        sdmc.Imputed.from_long(reader.numbers(name), imputation=imputation, id=unit).columns
        for name in names
    ]
    completed = imputation.isin(tables[0].columns)
    for name in filter(None, [o.by, *o.controls, *o.cluster, *o.strata, *dict(o.where)]):
        _require_one_value(reader.texts(name)[completed], unit)

    # Each unit is read from its first completed row, or else from its only one.
    first = unit.loc[completed.sort_values(ascending=False, kind="stable").index].drop_duplicates()
    first = first.sort_index()
    weights = reader.numbers(o.weights[0]).groupby(unit) if o.weights else None
    reader.keep_rows(unit.index.get_indexer(first.index))
    design = survey_columns(o, reader, [o.by, o.id, o.imputation, *names, *o.controls])
    if weights is not None and (weights.nunique(dropna=False) > 1).any():
        reader.notes.append("A unit's weight differs between imputations, so its mean was used.")
        design["weights"] = weights.transform("mean").loc[first.index]
    values = [table.loc[first].set_axis(first.index) for table in tables]
    for table, name in zip(values, names, strict=True):
        table.attrs["name"] = str(reader.texts(name).name)
    pairs = in_several and o.groups and not (o.independent or o.separate)
    if o.paired and o.value and not pairs:
        raise InputError(f"--paired needs each {o.id} to have rows in both groups.")
    if in_several and not (o.groups or o.independent or o.separate):
        raise InputError(
            f"The same {o.id} has rows in several groups. Pair two of them with --groups, or add "
            "--separate if each group numbers its own units."
        )
    flags = vars(o) | {"imputed": True, "id": o.id if pairs else None}
    return Namespace(**flags), values, design


def _require_one_value(column: pd.Series, unit: pd.Series) -> None:
    if (varies := column.groupby(unit).nunique() > 1).any():
        raise InputError(
            f"{column.name} differs between the imputations of {unit.name} {varies.idxmax()}. Only "
            "the values that are compared may be imputed. Use groups and covariates that are "
            "known, or test each imputation on its own."
        )
