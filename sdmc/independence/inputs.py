"""Checks of the user's two tables, and of what the "mgf" family can do with them."""

from typing import NamedTuple

import numpy as np

from sdmc.core import columns
from sdmc.core.columns import ColumnLike, Floats
from sdmc.core.errors import InputError
from sdmc.core.validation import MIN_ROWS
from sdmc.independence.kernel.families import Family
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.reading.samples import Sample, read_rows

MAX_COLUMNS = 100
_LARGEST_EXPONENT = 650  # exp(709) overflows float64, and the rows must still be summed


class NamedColumns(NamedTuple):
    values: Floats
    names: list[str]


def read_tables(
    data: dict[str, ColumnLike], nan_policy: str, weights: ColumnLike, design: DesignArguments
) -> tuple[list[NamedColumns], Sample]:
    """Return the tables' usable rows in a fixed order, and their `Sample`."""
    matrices = {name: columns.as_matrix(name, given) for name, given in data.items()}
    for name, matrix in matrices.items():
        if matrix.shape[1] > MAX_COLUMNS:
            raise InputError(
                f"{name} has {matrix.shape[1]:,} columns, and the limit is {MAX_COLUMNS}. Give one "
                "row for each observation."
            )
    sample = read_rows(matrices, weights, nan_policy, design)
    rows = sample.rows
    columns.require_rows("the sample", len(rows), MIN_ROWS)
    tables = [
        NamedColumns(m[rows], columns.labels(data[name], name, m.shape[1]))
        for name, m in matrices.items()
    ]
    return tables, sample


def require_variation(table: NamedColumns) -> None:
    for name, column in zip(table.names, table.values.T, strict=True):
        columns.require_variation(name, column)


def scale_warnings(family: Family, *sides: Floats) -> list[str]:
    """Refuse transformed data whose scale would overflow or vanish, and warn if they come near."""
    if (
        not family.standardize
        and family.name != "cdf"
        and min(s.std(axis=0).max() for s in sides) < 1e-3
    ):
        raise InputError(
            f"The data vary too little for family={family.name!r} on their raw scale, and rounding "
            "would decide the test. Use standardize=True."
        )
    if family.name != "mgf":
        return []
    exponents = [2 * family.bound * np.abs(side).sum(axis=1) for side in sides]
    remedy = "Use family='cf'" + ("" if family.standardize else " or standardize=True")
    if (largest := sum(e.max() for e in exponents)) > _LARGEST_EXPONENT:
        raise InputError(
            f"family='mgf' would overflow: it needs exp({largest:.0f}), because it is meant for "
            f"bounded data of moderate size. {remedy}."
        )
    if len(sides[0]) >= 50 and any(np.exp(e - e.max()).sum() < 2 for e in exponents):
        return [f"One extreme row outweighs the rest under 'mgf', which costs power. {remedy}."]
    return []
