"""Check the user's columns for `bootstrap`, and choose the scheme for them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from sdmc.core import columns
from sdmc.core.columns import ColumnLike, Floats
from sdmc.core.errors import InputError
from sdmc.inference.one_sample import OneSample, with_scheme
from sdmc.inference.scheme import Grouped, Scheme
from sdmc.intervals.kernel.resamples import Weighted, size_variance_of
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import Imputed, name_of, refuse_partly_missing, unwrapped
from sdmc.sampling.reading.samples import MIN_SAMPLE_ROWS, Sample, read_rows


class BootstrapInputs(NamedTuple):
    """The rows that are complete and in the domain, in the order given."""

    imputations: list[list[Floats]]  # the columns, once for each imputation
    weights: Floats  # in the units given; some may be zero
    numbers: np.ndarray  # each row's number in the scheme, whose rows are sorted
    rows: OneSample
    size_variance: float | None  # as in `Weighted`

    def design(self, scheme: Scheme) -> Weighted:
        sample = self.rows.sample
        # A survey's own resampling draws the units outside the domain too.
        missed = None if scheme is self.rows.sampling.for_errors else self.size_variance
        as_given = self.weights, self.numbers
        return Weighted(sample.weights * sample.largest_weight, scheme, as_given, missed)

    def without_weightless(self) -> "BootstrapInputs":
        kept = self.weights > 0
        return self._replace(
            imputations=[[column[kept] for column in given] for given in self.imputations],
            weights=self.weights[kept],
            numbers=self.numbers[kept],
        )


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
    rows = rows._replace(sampling=replace(sampling, imputations=str(count) * (count > 1)))
    return BootstrapInputs(
        each_imputation(given, [values[sample.complete] for values in table.values()]),
        sample.in_given_order(sample.weights * sample.largest_weight),
        sample.in_given_order(np.arange(len(sample.rows), dtype=float)).astype(np.int32),
        rows,
        missed_size_variance(
            sample, sampling.scheme, sampling.for_errors, design, weights is not None
        ),
    )


def missed_size_variance(
    sample: Sample, scheme: Scheme, surveys_own: Any, design: DesignArguments, is_weighted: bool
) -> float | None:
    """Return the relative variance of the sample's total weight that the scheme leaves out.

    As in R's survey package, a survey's rows with missing values count as outside the domain.
    Clusters and replicates already allow for all those rows. A series' dates are not random.
    """
    is_survey = is_weighted or design.domain is not None
    if not is_survey or design.has_labels or design.in_time:
        return None
    if not design.has_replicates:
        return size_variance_of(len(sample.rows), len(sample.complete))
    if surveys_own is None or sample.complete.all():
        return None
    # The jackknife has only those clusters that hold some of the domain.
    shares = np.bincount(cast(Grouped, scheme).of_row, sample.weights) / sample.weights.sum()
    missed = surveys_own.scales @ (surveys_own.growth - 1) ** 2 - len(shares) * shares.var(ddof=1)
    return float(missed) if missed > 0 else None
