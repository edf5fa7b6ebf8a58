"""One of the user's samples, with its scheme and what a result should say of both."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sdmc.core import remarks
from sdmc.core.columns import ColumnLike
from sdmc.inference.described import DescribedScheme, read_scheme
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.reading.samples import Sample


class OneSample(NamedTuple):
    sample: Sample
    sampling: DescribedScheme
    notes: list[str]
    warnings: list[str]

    def result_fields(
        self, notes: Sequence[str] = (), warnings: Sequence[str] = (), used: int | None = None
    ) -> dict[str, Any]:
        """Return the fields of a `SampledResult`, with these further notes and warnings.

        ``used`` counts the rows, if the test has left out some more.
        """
        used = used or len(self.sample.rows)
        return self.sampling.result_fields | {
            "rows_used": used,
            "rows_dropped": self.sample.n_given - used,
            "notes": (*self.notes, *self.sampling.notes, *notes),
            "warnings": (*self.warnings, *self.sampling.warnings, *warnings),
        }


def with_scheme(
    sample: Sample,
    given: dict[str, ColumnLike],
    design: DesignArguments,
    read: Callable[[DesignArguments, list[Sample]], DescribedScheme] = read_scheme,
) -> OneSample:
    """``given`` has the user's columns and weights, from which the sample was read."""
    notes = remarks.column_notes(remarks.within(given, design.domain), sample.n_incomplete)
    warnings = remarks.order_warnings(given | design.per_row())
    return OneSample(sample, read(design, [sample]), notes, warnings)
