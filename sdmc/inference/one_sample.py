"""Check the rows of one sample of a person's, and choose the scheme for them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sdmc.core import columns, remarks
from sdmc.core.columns import ColumnLike, Floats
from sdmc.inference.described import DescribedScheme, read_scheme
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.reading.samples import MIN_SAMPLE_ROWS, Sample, read_rows


class OneSample(NamedTuple):
    sample: Sample
    sampling: DescribedScheme
    notes: list[str]
    warnings: list[str]

    def result_fields(self, notes: Sequence[str], warnings: Sequence[str]) -> dict[str, Any]:
        """Return the fields of a `SampledResult`, with these further notes and warnings."""
        return self.sampling.result_fields | {
            "rows_used": len(self.sample.rows),
            "rows_dropped": self.sample.n_incomplete + self.sample.n_weightless,
            "notes": (*self.notes, *self.sampling.notes, *notes),
            "warnings": (*self.warnings, *self.sampling.warnings, *warnings),
        }


def read_one_sample(
    table: dict[str, Floats],
    given: dict[str, ColumnLike],
    weights: ColumnLike,
    design: DesignArguments,
    nan_policy: str,
    may_hold_codes: bool = True,
) -> OneSample:
    """``table`` has as numbers the columns that were ``given``."""
    sample = read_rows(table, weights, nan_policy, design.block_length is not None, design.domain)
    columns.require_rows(next(iter(table)), len(sample.rows), MIN_SAMPLE_ROWS)
    sampling = read_scheme(design, [sample if may_hold_codes else replace(sample, warnings=[])])
    given = given | {"weights": weights}
    notes = remarks.column_notes(remarks.within(given, design.domain), sample.n_incomplete)
    return OneSample(sample, sampling, notes, remarks.order_warnings(given | design.per_row()))
