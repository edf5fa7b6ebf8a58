"""Read a person's design: check it, build it, and say what a result should report of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from sdmc.core import remarks
from sdmc.core.columns import ColumnLike
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.core.heuristics import (
    FEW_CLUSTERS,
    FEW_EFFECTIVE_GROUPS,
    FEW_EFFECTIVE_ROWS,
    WORRYING_MISSED_VARIANCE,
)
from sdmc.sampling.arguments import TIED_ROWS, DesignArguments, check_combination
from sdmc.sampling.block_length import automatic_length, effective_rows, memory
from sdmc.sampling.building import (
    are_uneven,
    build_design,
    chosen_for,
    group_shares,
    needs_signs,
    replicates_for,
    signs_in_place_of,
)
from sdmc.sampling.designs import INDEPENDENT, Blocks, Clusters, Design
from sdmc.sampling.imputed import with_imputations
from sdmc.sampling.reading.labels import crossed_label_warnings, number_labels
from sdmc.sampling.reading.replicate_tables import read_replicates
from sdmc.sampling.reading.samples import Sample, per_sample, read_rows
from sdmc.sampling.reading.slips import stacking_warnings
from sdmc.sampling.separate import Separate
from sdmc.sampling.signs import Signs, are_many, signs_for

_SLOW_ROWS = 200_000  # their bootstrap takes some seconds
_BY_SIGNS, _LEAST_PVALUE = "by sign flips", "no p-value can be much below"
_SHARED_FIELDS = ("design", "resampling", "n_clusters", "block_length")


@dataclass(frozen=True)
class DescribedDesign:
    """A design before padding, with the fields, notes and warnings that it gives a result."""

    design: Design
    in_words: str
    fields: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # If signs have replaced a survey's own resampling, that still gives the standard errors.
    for_errors: Design | None = None

    @property
    def signs(self) -> Signs | None:
        return cast(Signs, self.design) if self.design.imposes_null else None

    def on_speed(self, sizes: Sequence[int]) -> list[str]:
        """Return a note that signs are faster, if a bootstrap of such samples takes long."""
        if self.design.rows_are_independent and are_many(sizes) and sum(sizes) >= _SLOW_ROWS:
            return [
                "With so many rows, resampling='signs' (--resampling signs) is many times faster."
            ]
        return []

    def for_intervals(self) -> "DescribedDesign":
        """Describe the design for a method that imposes no null, and so flips no signs."""
        return replace(
            self,
            in_words=self.in_words.replace(_BY_SIGNS, "by the jackknife"),
            notes=[note for note in self.notes if _LEAST_PVALUE not in note],
        )

    def with_imputations(self, copies: list[int], separate: bool) -> "DescribedDesign":
        """Return the design of samples with so many imputations each; 1 stands for plain values."""
        if max(copies) == 1:
            return self
        counts = " and ".join(str(count) for count in dict.fromkeys(copies) if count > 1)
        return replace(
            self,
            design=with_imputations(self.design, copies, separate),
            for_errors=self.for_errors and with_imputations(self.for_errors, copies, separate),
            in_words=f"{self.in_words}, with {counts} imputations",
            fields=self.fields | {"n_imputations": max(copies)},
        )

    @property
    def result_fields(self) -> dict[str, Any]:
        """Return the fields that every test's result has."""
        return {name: own for name, own in self.fields.items() if name in _SHARED_FIELDS} | {
            "_design": self.in_words
        }


def read_design(given: DesignArguments, samples: list[Sample]) -> DescribedDesign:
    check_combination(given)
    described, warnings = _read_kind(given, samples), []
    is_plain = given.block_length is None and all(s.cluster is None for s in (given, *given.apart))
    for sample in samples:
        warnings += sample.warnings
        warnings += stacking_warnings(sample.values) if is_plain or given.ties_rows else []
    return replace(described, warnings=list(dict.fromkeys(warnings + described.warnings)))


def _read_kind(given: DesignArguments, samples: list[Sample]) -> DescribedDesign:
    if given.apart and given.has_replicates:
        return _read_separate(given, samples)
    if given.has_labels:
        return _read_clusters(given, samples)
    if given.replicate_weights is not None:
        return _read_replicates(given, samples)
    if given.block_length is not None:
        return _read_blocks(given, samples)
    design = build_design(given, [sample.weights for sample in samples])
    described = DescribedDesign(design, "independent rows", {"design": "independent rows"})
    return _with_signs(described, samples, "rows") if design.imposes_null else described


def read_signs(given: DesignArguments, sample: Sample) -> DescribedDesign:
    """As `read_design`, for a test that flips signs unless its rows are independent and equal."""
    resampling = "signs" if needs_signs(given, sample.is_weighted) else "bootstrap"
    described = read_design(given._replace(resampling=resampling), [sample])
    notes, warnings = [], remarks.rounded_label_warnings("cluster", given.cluster)
    if sample.n_weightless:
        notes.append(
            f"{counted(sample.n_weightless, 'row', 'were')} dropped because the weight is zero."
        )
    return replace(described, notes=notes + described.notes, warnings=warnings + described.warnings)


def refuse_design(
    what: str, remedy: str, given: DesignArguments, weights: ColumnLike, takes_domain: bool = True
) -> None:
    """Refuse a design for a method that needs independent rows of equal weight."""
    check_combination(given)
    asked = {"weights": weights, **given.per_row(), "block_length": given.block_length}
    asked["domain"] = None if takes_domain else given.domain
    asked["resampling='signs'"] = given.resampling == "signs" or None
    if names := [name for name, value in asked.items() if value is not None]:
        raise InputError(
            f"{what} needs independent rows of equal weight, and takes no {names[0]}. {remedy}"
        )


def _effective_count(shares: np.ndarray) -> float:
    """Return how many equal groups are worth as much, by Kish's formula, in the poorer sample."""
    return float(1 / np.sum(shares**2, axis=1).max())


def _with_signs(described: DescribedDesign, samples: list[Sample], units: str) -> DescribedDesign:
    """Add what a result should say of sign flips. ``units`` names the groups."""
    shares = group_shares(cast(Signs, described.design), [sample.weights for sample in samples])
    warnings = list(described.warnings)
    if (worth := _effective_count(shares)) < FEW_EFFECTIVE_GROUPS - 0.05:
        warnings.append(
            f"The {units} are so few, or so unequal in weight, that they are worth about "
            f"{worth:.2g} equal ones. The test then has little power, and it can reject too often "
            "if the data are skewed."
        )
    notes = list(described.notes)
    if (count := int(shares.any(axis=0).sum())) < 10:
        notes.append(f"With {count} {units}, {_LEAST_PVALUE} {2.0**-count:.2g}.")
    fields = described.fields | {"resampling": "signs"}
    in_words = f"{described.in_words}, {_BY_SIGNS}"
    return replace(described, in_words=in_words, fields=fields, notes=notes, warnings=warnings)


def _read_clusters(given: DesignArguments, samples: list[Sample]) -> DescribedDesign:
    numbered, n_lonely = number_labels(given, samples)
    sizes = [len(sample.rows) for sample in samples]
    # Labels are shared by both samples, so the builder takes all the entries as one.
    built = cast(Clusters, build_design(numbered, [np.ones(len(numbered.cluster))]))
    design, count = replace(built, of_row=built.of_row[: sum(sizes)]), len(built.first) - n_lonely
    weights = [sample.weights for sample in samples]
    shares = group_shares(design, weights)
    if (fewest := int((shares > 0).sum(axis=1).min())) < 2:
        raise InputError(
            "All the rows of a sample lie in one cluster, so its variance cannot be estimated. "
            "Check that cluster names the survey's primary sampling units."
        )
    if design.unsampled is not None and not (shares * design.unsampled).any():
        raise InputError(
            "By this design every cluster was sure to be chosen, so there is no sampling error. "
            "Check fpc and lonely, and that cluster names the survey's primary sampling units."
        )
    notes, warnings = [], crossed_label_warnings(given, samples)
    if len(samples) == 2 and (shared := int(np.sum((shares > 0).all(axis=0)))):
        drawn_once = f"The samples share {counted(shared, 'cluster')}. Each is drawn once for both."
        notes.append(TIED_ROWS if given.ties_rows else drawn_once)
    n_strata = len(np.unique(built.first))
    fields = {"design": "clusters", "n_clusters": count, "n_strata": n_strata}
    in_words = f"{count:,} clusters" + " of two separate surveys" * bool(given.apart)
    if (chosen := chosen_for(design, weights, given.resampling)).imposes_null:
        if n_strata > 1 + bool(given.apart) or design.unsampled is not None:
            notes.append("Sign flips ignore any strata and fpc, which errs on the safe side.")
        described = DescribedDesign(chosen, in_words, fields, notes, warnings, design)
        return _with_signs(described, samples, "clusters")
    if are_uneven(shares, design.unsampled):
        warnings.append(_too_uneven(shares))
    elif fewest < FEW_CLUSTERS:
        warnings.append(_too_few(f"A sample has only {fewest} clusters"))
    in_words += " in 1 stratum" if n_strata == 1 else f" in {n_strata:,} strata"
    in_words += "" if design.unsampled is None else " of a finite population"
    return DescribedDesign(design, f"{in_words}, by the Rao-Wu bootstrap", fields, notes, warnings)


def _too_uneven(shares: np.ndarray) -> str:
    return (
        f"A sample's clusters are worth about {_effective_count(shares):.2g} equal ones, and "
        "their bootstrap can reject far too often. Use resampling='signs'."
    )


def _too_few(case: str) -> str:
    return (
        f"{case}. With so few clusters or replicates (under {FEW_CLUSTERS}), the standard errors "
        "are rough and this test can reject too often."
    )


def _read_replicates(given: DesignArguments, samples: list[Sample]) -> DescribedDesign:
    given, count, notes, warnings = read_replicates(given, samples)
    weights = [sample.weights for sample in samples]
    tables = given.replicate_weights if len(samples) == 2 else [given.replicate_weights]
    design = replicates_for(given, weights, tables)
    fields = {"design": f"replicate weights ({given.replicate_type})", "n_replicates": count}
    in_words = f"{count:,} {fields['design']}"
    # Even if the bootstrap is asked for, this shows whether it is fit for these rows.
    asked = "signs" if given.resampling == "signs" else "auto"
    if (signs := signs_in_place_of(design, weights, tables, asked)).imposes_null:
        if given.resampling != "bootstrap":
            fields["n_clusters"] = found = int(cast(Signs, signs).real.sum())
            in_words = f"{found:,} clusters, found in {in_words}"
            described = DescribedDesign(signs, in_words, fields, notes, warnings, design)
            return _with_signs(described, samples, "clusters")
        warnings.append(_too_uneven(group_shares(cast(Signs, signs), weights)))
    elif count < FEW_CLUSTERS:
        warnings.append(_too_few(f"There are only {count} replicates"))
    elif design.freedom < FEW_CLUSTERS / 2:
        warnings.append(_too_few(f"These rows leave about {design.freedom:.0f} degrees of freedom"))
    return DescribedDesign(design, in_words, fields, notes, warnings)


def _read_separate(given: DesignArguments, samples: list[Sample]) -> DescribedDesign:
    """Read two surveys of which one or both have replicates. If one needs signs, both take them."""

    def read(resampling: str) -> list[DescribedDesign]:
        surveys = [own._replace(resampling=resampling) for own in given.apart]
        return [read_design(own, [sample]) for own, sample in zip(surveys, samples, strict=True)]

    parts = read(given.resampling)
    design: Design = Separate(tuple(part.design for part in parts))
    fields, for_errors = {"design": "separate surveys"}, None
    if any(part.design.imposes_null for part in parts):
        parts = read("signs")
        x, y = (cast(Signs, part.design) for part in parts)
        count = x.slots + y.slots
        design = signs_for(np.append(x.of_row, y.of_row + x.slots), count, count)
        for_errors = Separate(tuple(part.for_errors or INDEPENDENT for part in parts))
        fields["resampling"] = "signs"
    return DescribedDesign(
        design,
        f"separate surveys: {parts[0].in_words}; and {parts[1].in_words}",
        fields,
        list(dict.fromkeys(parts[0].notes + parts[1].notes)),
        list(dict.fromkeys(parts[0].warnings + parts[1].warnings)),
        for_errors,
    )


def _gaps(sample: Sample) -> int:
    """Count the rows that were dropped, and those amid the series that lie outside its domain."""
    amid: Any = [] if sample.domain is None else ~sample.domain[sample.rows[0] : sample.rows[-1]]
    return sample.n_given - len(sample.rows) + int(np.sum(amid))


def _read_blocks(given: DesignArguments, samples: list[Sample]) -> DescribedDesign:
    series = [values for sample in samples for values in sample.values]
    design = build_design(given, [sample.weights for sample in samples], series)
    notes, warnings = [], []
    if gaps := sum(map(_gaps, samples)):
        notes.append(
            f"{counted(gaps, 'row', 'were')} dropped from the time series, and the rows on either "
            "side of each gap were taken as neighbours."
        )
    if design.imposes_null:
        return _blocks_with_signs(cast(Signs, design), samples, float(memory(series)), notes)
    length, automatic = float(cast(Blocks, design).length), float(automatic_length(series))
    if (worth := min(map(effective_rows, series))) < FEW_EFFECTIVE_ROWS:
        warnings.append(
            f"A series is so persistent or short that it is worth about {worth:.0f} independent "
            "rows. This test can then reject too often."
        )
    if not automatic / 3 <= length <= max(3 * automatic, len(series[0]) / 10):
        warnings.append(
            f"block_length is far from the automatic choice, {automatic:.3g}. This test can then "
            "reject too often."
        )
    elif memory(series) > length:
        warnings.append(
            "The sizes of the values are more persistent than these blocks allow for, as in daily "
            "returns. This test can then reject far too often. Use block_length='auto' with signs."
        )
    fields = {"design": "stationary bootstrap", "block_length": length}
    in_words = f"stationary bootstrap, with a mean block length of {length:.3g}"
    return DescribedDesign(Blocks(length), in_words, fields, notes, warnings)


def _blocks_with_signs(
    design: Signs, samples: list[Sample], memory: float, notes: list[str]
) -> DescribedDesign:
    count = int(design.real.sum())
    length = (sum(len(sample.rows) for sample in samples)) / (
        np.count_nonzero(np.diff(design.of_row)) + 1
    )
    warnings = []
    if memory > WORRYING_MISSED_VARIANCE * length:
        warnings.append(
            f"A series is so persistent that blocks of {length:.0f} rows still depend on each "
            "other. This test can then reject too often; only longer blocks, from a longer "
            "series, can cure that."
        )
    fields = {"design": "blocks", "block_length": length}
    in_words = f"{count:,} blocks of about {length:.0f} consecutive rows"
    return _with_signs(
        DescribedDesign(design, in_words, fields, notes, warnings), samples, "blocks"
    )


def read_for_kernel(
    given: DesignArguments, weights: ColumnLike, lengths: list[int]
) -> tuple[list[Sample], Design | None]:
    """Read a Survey whose values will be traced. Each sample says which of the rows to take.

    The design is None if it has neither labels nor replicates, as it may depend on the values.
    """
    paired = len(lengths) == 1
    parts = per_sample("weights", weights, paired), per_sample("domain", given.domain, paired)
    samples = [
        read_rows({"the data": np.arange(n, dtype=float)}, own, "raise", True, domain)
        for n, (_, own), (_, domain) in zip(lengths, *parts, strict=True)
    ]
    is_fixed = given.has_labels or given.has_replicates
    return samples, read_design(given, samples).design if is_fixed else None
