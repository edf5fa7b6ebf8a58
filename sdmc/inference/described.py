"""The scheme for the user's design, with what a result should say of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from sdmc.core import remarks
from sdmc.core.columns import ColumnLike
from sdmc.core.display.words import counted, listed
from sdmc.core.heuristics import (
    FEW_CLUSTERS,
    FEW_EFFECTIVE_GROUPS,
    FEW_EFFECTIVE_ROWS,
    WORRYING_MISSED_VARIANCE,
)
from sdmc.inference.bootstraps import BlockBootstrap, ReplicateBootstrap
from sdmc.inference.choice import bootstrap_for, scheme_for, without_bootstrap
from sdmc.inference.imputations import with_imputations
from sdmc.inference.scheme import Scheme
from sdmc.inference.wild import Multipliers
from sdmc.sampling.arguments import DesignArguments, per_sample
from sdmc.sampling.block_length import automatic_length, effective_rows, memory
from sdmc.sampling.designs import (
    ClusterDesign,
    Design,
    ReplicateDesign,
    SeparateSurveys,
    SeriesDesign,
    are_many,
)
from sdmc.sampling.reading.design import ReadDesign, read_design
from sdmc.sampling.reading.samples import Sample, read_rows
from sdmc.sampling.replicates import JACKKNIVES

_SLOW_ROWS = 200_000  # their bootstrap takes some seconds
_SHARED_FIELDS = ("design", "resampling", "n_clusters", "block_length")


class SurveyInWords(NamedTuple):
    design: str  # such as "40 clusters in 4 strata"
    scheme: Scheme
    units: str
    n_units: int = 0  # of those that hold rows

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.design, self.scheme.in_words]))

    @property
    def notes(self) -> list[str]:
        least = self.scheme.least_pvalue(self.n_units)
        note = f"With {self.n_units} {self.units}, no p-value can be much below {least:.2g}."
        return [note] * (least > 0.001)


@dataclass(frozen=True)
class DescribedScheme:
    """A scheme before padding, with the fields, notes and warnings that it gives a result."""

    scheme: Scheme
    surveys: tuple[SurveyInWords, ...]  # two, if the samples come from separate surveys
    fields: dict[str, Any]
    design_notes: list[str]
    warnings: list[str]
    # A survey's own resampling gives the standard errors, even under the wild bootstrap.
    for_errors: Scheme | None = None
    imputations: str = ""  # their numbers, in words

    @property
    def in_words(self) -> str:
        whole = "separate surveys: " * (len(self.surveys) > 1) + "; and ".join(
            map(str, self.surveys)
        )
        return f"{whole}, with {self.imputations} imputations" if self.imputations else whole

    @property
    def notes(self) -> list[str]:
        of_schemes = [note for survey in self.surveys for note in survey.notes]
        return list(dict.fromkeys(self.design_notes + of_schemes))

    @property
    def multipliers(self) -> Multipliers | None:
        return cast(Multipliers, self.scheme) if self.scheme.is_multiplier else None

    @property
    def is_jackknife(self) -> bool:
        """Whether intervals come from a jackknife: of the groups, or the survey's replicates."""
        names = [f"replicate weights ({kind})" for kind in JACKKNIVES]
        return self.scheme.is_multiplier or self.fields["design"] in names

    @property
    def result_fields(self) -> dict[str, Any]:
        """The fields that every test's result has."""
        shared = {name: value for name, value in self.fields.items() if name in _SHARED_FIELDS}
        return shared | {"_design": self.in_words}

    def on_speed(self, sizes: Sequence[int]) -> list[str]:
        """Return a note that the wild bootstrap is faster, if resampling the rows takes long."""
        is_slow = self.scheme.rows_are_independent and are_many(sizes) and sum(sizes) >= _SLOW_ROWS
        note = "With so many rows, resampling='signs' (--resampling signs) is many times faster."
        return [note] if is_slow else []

    def for_intervals(self) -> "DescribedScheme":
        """Describe the scheme of a method that imposes no null."""
        surveys = [each._replace(scheme=each.scheme.for_intervals()) for each in self.surveys]
        return replace(self, surveys=tuple(surveys))

    def changed(self, change: Callable[[Scheme], Scheme], **fields: Any) -> "DescribedScheme":
        """Apply ``change`` to both schemes, and give the result these further fields."""
        for_errors = self.for_errors and change(self.for_errors)
        return replace(
            self, scheme=change(self.scheme), for_errors=for_errors, fields=self.fields | fields
        )

    def with_imputations(self, copies: list[int], separate: bool) -> "DescribedScheme":
        """Return the scheme of samples with so many imputations each; 1 stands for plain values."""
        if max(copies) == 1:
            return self
        counts = " and ".join(str(count) for count in dict.fromkeys(copies) if count > 1)
        imputing = partial(with_imputations, copies=copies, separate=separate)
        found = self.changed(imputing, n_imputations=max(copies))
        return replace(found, imputations=counts)


def read_scheme(given: DesignArguments, samples: list[Sample]) -> DescribedScheme:
    return _described(read_design(given, samples), given.resampling, bool(given.apart))


def read_multipliers(given: DesignArguments, samples: list[Sample]) -> DescribedScheme:
    """As `read_scheme`, for a test whose own resampling needs independent rows of equal weight."""
    (sample,) = samples
    found = read_scheme(without_bootstrap(given, sample.is_weighted) or given, samples)
    notes, warnings = [], remarks.rounded_label_warnings("cluster", given.cluster)
    if sample.n_weightless:
        dropped = counted(sample.n_weightless, "row", "were")
        notes.append(f"{dropped} dropped because the weight is zero.")
    return replace(
        found, design_notes=notes + found.design_notes, warnings=warnings + found.warnings
    )


def _described(read: ReadDesign, resampling: str, apart: bool = False) -> DescribedScheme:
    scheme, design = scheme_for(read.design, resampling), read.design
    words = SurveyInWords(read.in_words, scheme, read.units)
    found = DescribedScheme(scheme, (words,), dict(read.fields), [*read.notes], [*read.warnings])
    if read.surveys:  # if one needs the wild bootstrap, both take it
        x, y = (
            _described(survey, scheme.name if scheme.is_multiplier else resampling)
            for survey in read.surveys
        )
        found = replace(
            found,
            surveys=x.surveys + y.surveys,
            design_notes=x.design_notes + y.design_notes,
            warnings=list(dict.fromkeys(x.warnings + y.warnings)),
        )
    if not scheme.is_multiplier:
        return found if read.surveys else _of_bootstrap(found, design)
    if isinstance(design, ClusterDesign | ReplicateDesign | SeparateSurveys):
        found = replace(found, for_errors=bootstrap_for(design))
    found.fields["resampling"] = scheme.name
    return found if read.surveys else _of_multipliers(found, design, apart)


def _of_multipliers(found: DescribedScheme, design: Design, apart: bool) -> DescribedScheme:
    count, (in_words, scheme, units, _) = int(design.groups.real.sum()), found.surveys[0]
    match design:
        case ClusterDesign():
            given = ["strata"] * (found.fields["n_strata"] > 1 + apart)
            if given := given + ["fpc"] * (design.unsampled is not None):
                found.design_notes.append(
                    f"The wild bootstrap ignores the {listed(given)}, which is conservative."
                )
        case ReplicateDesign():
            units, in_words = "clusters", f"{count:,} clusters, found in {in_words}"
            found.fields["n_clusters"] = count
        case SeriesDesign():
            length = sum(design.sizes) / (np.count_nonzero(np.diff(design.groups.of_row)) + 1)
            in_words = f"{count:,} blocks of about {length:.0f} consecutive rows"
            found.fields.update(design="blocks", block_length=length)
            if memory(design.series) > WORRYING_MISSED_VARIANCE * length:
                remedy = "Only longer blocks, from a longer series, can cure that."
                if design.block_length is not None:
                    remedy = "Use a larger block_length, or 'auto'."
                found.warnings.append(
                    f"A series is so persistent that blocks of {length:.0f} rows still depend on "
                    f"each other. This test can then reject too often. {remedy}"
                )
    shares = design.group_shares
    if (effective := _effective_count(shares)) < FEW_EFFECTIVE_GROUPS - 0.05:
        found.warnings.append(
            f"The {units} are so few, or so unequal in weight, that their effective number is "
            f"about {effective:.2g}. That leaves little power. If the data are skewed, a test "
            "can reject too often, and an interval miss too often."
        )
    used = int(shares.any(axis=0).sum())
    return replace(found, surveys=(SurveyInWords(in_words, scheme, units, used),))


def _of_bootstrap(found: DescribedScheme, design: Design) -> DescribedScheme:
    in_words, scheme, units, _ = found.surveys[0]
    match design:
        case ClusterDesign():
            fewest, strata = (design.cluster_shares > 0).sum(axis=1).min(), found.fields["n_strata"]
            if design.is_uneven:
                found.warnings.append(_too_uneven(design.cluster_shares, units))
            elif fewest < FEW_CLUSTERS:
                found.warnings.append(_too_few(f"A sample has only {fewest} {units}"))
            in_words += " in 1 stratum" if strata == 1 else f" in {strata:,} strata"
            in_words += "" if design.unsampled is None else " of a finite population"
        case ReplicateDesign():
            count, freedom = design.changes.shape[1], cast(ReplicateBootstrap, found.scheme).freedom
            if design.is_uneven:
                found.warnings.append(
                    _too_uneven(design.group_shares, "clusters, found in the replicates,")
                )
            elif count < FEW_CLUSTERS:
                found.warnings.append(_too_few(f"There are only {count} replicates"))
            elif freedom < FEW_CLUSTERS / 2:
                few = f"These rows leave about {freedom:.0f} degrees of freedom"
                found.warnings.append(_too_few(few))
        case SeriesDesign():
            length = float(cast(BlockBootstrap, found.scheme).length)
            found.warnings.extend(_block_warnings(design.series, length))
            found.fields.update(design="stationary bootstrap", block_length=length)
            in_words = f"stationary bootstrap, with a mean block length of {length:.3g}"
            found = replace(found, scheme=BlockBootstrap(length))
    return replace(found, surveys=(SurveyInWords(in_words, scheme, units),))


def _effective_count(shares: np.ndarray) -> float:
    """Return Kish's effective number of groups, in the sample where it is smaller."""
    return float(1 / np.sum(shares**2, axis=1).max())


def _too_uneven(shares: np.ndarray, units: str) -> str:
    return (
        f"A sample's effective number of {units} is about {_effective_count(shares):.2g}, and "
        "their bootstrap can reject far too often. Use resampling='signs'."
    )


def _too_few(case: str) -> str:
    return (
        f"{case}. With so few, the standard errors are rough. A test can "
        "then reject too often, and an interval be too short."
    )


def _block_warnings(series: Sequence[Any], length: float) -> list[str]:
    warnings, automatic = [], float(automatic_length(series))
    if (effective := min(map(effective_rows, series))) < FEW_EFFECTIVE_ROWS:
        warnings.append(
            f"A series is so persistent or short that its effective size is about {effective:.0f}. "
            "This test can then reject too often."
        )
    if not automatic / 3 <= length <= max(3 * automatic, len(series[0]) / 10):
        warnings.append(
            f"block_length is far from the automatic choice, {automatic:.3g}. This test can then "
            "reject too often."
        )
    elif memory(series) > length:
        warnings.append(
            "The volatility is more persistent than these blocks allow for, as in daily "
            "returns. This test can then reject far too often. Use block_length='auto' and "
            "resampling='signs'."
        )
    return warnings


def read_for_kernel(
    given: DesignArguments, weights: ColumnLike, lengths: list[int]
) -> tuple[list[Sample], Scheme | None]:
    """Read a Survey whose values will be traced. Each sample says which of the rows to take.

    The scheme is None if there are neither labels nor replicates, as it may depend on the values.
    """
    paired = len(lengths) == 1
    in_order = DesignArguments(block_length=1)  # read as a time series, whose rows are not sorted
    parts = per_sample("weights", weights, paired), per_sample("domain", given.domain, paired)
    samples = [
        read_rows(
            {"the data": np.arange(1.0 * n)}, of_sample, "raise", in_order._replace(domain=domain)
        )
        for n, (_, of_sample), (_, domain) in zip(lengths, *parts, strict=True)
    ]
    is_fixed = given.has_labels or given.has_replicates
    return samples, read_scheme(given, samples).scheme if is_fixed else None
