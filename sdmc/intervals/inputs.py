"""Check a person's columns for `bootstrap`, and choose the scheme for them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sdmc.core import columns
from sdmc.core.columns import ColumnLike, Floats
from sdmc.core.errors import InputError
from sdmc.inference.one_sample import OneSample, with_scheme
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import Imputed, name_of, refuse_partly_missing, unwrapped
from sdmc.sampling.reading.samples import MIN_SAMPLE_ROWS, read_rows


class BootstrapInputs(NamedTuple):
    imputations: list[list[Floats]]  # the columns, once for each imputation
    weights: Floats  # in the units given
    rows: OneSample


def each_imputation(given: Sequence[Any], values: Sequence[Any]) -> list[list[Any]]:
    """Return the ``values`` once for each imputation of the columns that were ``given`` imputed."""
    if not given:
        raise InputError("Give the statistic's columns after it: bootstrap(statistic, x, ...).")
    pairs = [(column, isinstance(of, Imputed)) for of, column in zip(given, values, strict=True)]
    counts = {column.shape[1] for column, is_imputed in pairs if is_imputed} or {1}
    if len(counts) > 1:
        raise InputError(f"The columns need one number of imputations, not {sorted(counts)}.")
    return [
        [column[:, m] if is_imputed else column for column, is_imputed in pairs]
        for m in range(*counts)
    ]


def read_columns(
    given: Sequence[ColumnLike], weights: ColumnLike, design: DesignArguments, nan_policy: str
) -> BootstrapInputs:
    table, originals = {}, {}
    for number, column in enumerate(given, start=1):
        name = name_of(column, f"column {number}")
        name = f"{name} (column {number})" if name in table else name
        originals[name] = data = unwrapped(column)
        values = columns.as_matrix(name, data)
        is_table = (
            isinstance(column, Imputed) or getattr(data, "ndim", 1) > 1 or values.shape[1] > 1
        )
        table[name] = values if is_table else values[:, 0]
        if isinstance(column, Imputed):
            refuse_partly_missing(name, values, design.domain)
    count = len(each_imputation(given, list(table.values())))
    if count > 1 and design.in_time:
        raise InputError("Imputed values cannot combine with block_length.")
    sample = read_rows(table, weights, nan_policy, design)
    columns.require_rows(next(iter(table)), len(sample.rows), MIN_SAMPLE_ROWS)
    rows = with_scheme(sample, originals | {"weights": weights}, design)
    sampling = rows.sampling.for_intervals()
    in_words = sampling.in_words + f", with {count} imputations" * (count > 1)
    rows = rows._replace(sampling=replace(sampling, in_words=in_words))
    used = each_imputation(given, [values[sample.rows] for values in table.values()])
    return BootstrapInputs(used, sample.weights * sample.largest_weight, rows)
