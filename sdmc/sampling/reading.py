"""Read a person's design: check it, build it, and say what a result should report of it."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from sdmc.core import remarks
from sdmc.core.columns import ColumnLike
from sdmc.core.errors import InputError
from sdmc.core.heuristics import (
    FEW_CLUSTERS,
    FEW_EFFECTIVE_GROUPS,
    FEW_EFFECTIVE_ROWS,
    WORRYING_MISSED_VARIANCE,
)
from sdmc.sampling import replicates
from sdmc.sampling.block_length import automatic_length, effective_rows, memory
from sdmc.sampling.building import (
    DesignArguments,
    are_uneven,
    build_design,
    check_combination,
    chosen_for,
    group_shares,
    needs_signs,
)
from sdmc.sampling.designs import Blocks, Clusters, Design, Replicates
from sdmc.sampling.labels import number_labels
from sdmc.sampling.samples import Sample
from sdmc.sampling.signs import Signs


@dataclass(frozen=True)
class DescribedDesign:
    """A design before padding, with the fields, notes and warnings that it gives a result."""

    design: Design
    in_words: str
    fields: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def signs(self) -> Signs | None:
        return cast(Signs, self.design) if self.design.imposes_null else None

    @property
    def result_fields(self) -> dict[str, Any]:
        """Return the fields that every test's result has."""
        return {name: own for name, own in self.fields.items() if name != "n_strata"} | {
            "_design": self.in_words
        }


def read_design(given: DesignArguments, samples: list[Sample]) -> DescribedDesign:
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
    if weightless := int(sample.complete.sum()) - len(sample.rows):
        notes.append(f"{weightless:,} row(s) were dropped because their weight is zero.")
    return replace(described, notes=notes + described.notes, warnings=warnings + described.warnings)


def refuse_design(what: str, remedy: str, given: DesignArguments, weights: ColumnLike) -> None:
    """Refuse a design for a method that needs independent rows of equal weight."""
    check_combination(given)
    asked = {"weights": weights, "cluster": given.cluster, "block_length": given.block_length}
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
    if (worth := _effective_count(shares)) < FEW_EFFECTIVE_GROUPS - 1e-9:
        warnings.append(
            f"The {units} are so few, or so unequal in weight, that they are worth about "
            f"{worth:.2g} equal ones. The test then has little power, and it can reject too often "
            "if the data are skewed."
        )
    fields = described.fields | {"resampling": "signs"}
    in_words = f"{described.in_words}, by sign flips"
    return replace(described, in_words=in_words, fields=fields, warnings=warnings)


def _read_clusters(given: DesignArguments, samples: list[Sample]) -> DescribedDesign:
    cluster, strata = number_labels(given.cluster, given.strata, samples)
    sizes = [len(sample.rows) for sample in samples]
    # Labels are shared by both samples, so the builder takes all the entries as one.
    built = cast(Clusters, build_design(DesignArguments(cluster, strata), [np.ones(len(cluster))]))
    design, count = replace(built, of_row=built.of_row[: sum(sizes)]), len(built.first)
    of_samples = np.split(design.of_row, np.cumsum(sizes)[:-1])
    held = [np.bincount(own, minlength=count) > 0 for own in of_samples]
    if (fewest := min(int(own.sum()) for own in held)) < 2:
        raise InputError(
            "All the rows of a sample lie in one cluster, so its variance cannot be estimated. "
            "Check that cluster names the survey's primary sampling units."
        )
    notes, warnings = [], []
    if len(held) == 2 and (shared := int(np.sum(held[0] & held[1]))):
        notes.append(
            f"{shared:,} cluster(s) hold rows of both samples, and are drawn once for both."
        )
    n_strata = len(np.unique(built.first))
    fields = {"design": "clusters", "n_clusters": count, "n_strata": n_strata}
    weights = [sample.weights for sample in samples]
    if (chosen := chosen_for(design, weights, given.resampling)).imposes_null:
        if n_strata > 1:
            notes.append("Sign flips ignore the strata, which errs on the safe side.")
        described = DescribedDesign(chosen, f"{count:,} clusters", fields, notes)
        return _with_signs(described, samples, "clusters")
    shares = group_shares(design, weights)
    if are_uneven(shares):
        warnings.append(
            f"A sample's clusters are worth about {_effective_count(shares):.2g} equal ones, and "
            "their bootstrap can reject far too often. Use resampling='signs'."
        )
    elif fewest < FEW_CLUSTERS:
        warnings.append(_too_few(f"A sample has only {fewest} clusters"))
    strata_in_words = "1 stratum" if n_strata == 1 else f"{n_strata:,} strata"
    in_words = f"{count:,} clusters in {strata_in_words}, by the Rao-Wu bootstrap"
    return DescribedDesign(design, in_words, fields, notes, warnings)


def _too_few(case: str) -> str:
    return (
        f"{case}. With so few clusters or replicates (under {FEW_CLUSTERS}), the standard errors "
        "are rough and this test can reject too often."
    )


def _read_replicates(given: DesignArguments, samples: list[Sample]) -> DescribedDesign:
    kind, notes = replicates.check_replicate_type(given.replicate_type), []
    tables = replicates.read_tables(given.replicate_weights, samples)
    given = given._replace(replicate_weights=tables if len(tables) == 2 else tables[0])
    if kind == "fay" and given.fay_rho is None and given.replicate_scale is None:
        rho = replicates.infer_fay_rho(tables[0] / samples[0].weights[:, None])
        given = given._replace(fay_rho=rho)
        notes.append(f"Fay's coefficient was read from the weights as {rho:g}; fay_rho sets it.")
    design = cast(Replicates, build_design(given, [sample.weights for sample in samples]))
    changes = np.asarray(design.changes)
    replicates.refuse_off_centre(changes)
    warnings = replicates.scale_warnings(kind, changes) if given.replicate_scale is None else []
    if (count := changes.shape[1]) < FEW_CLUSTERS:
        warnings.append(_too_few(f"There are only {count} replicates"))
    fields = {"design": f"replicate weights ({kind})", "n_replicates": count}
    return DescribedDesign(design, f"{count:,} {fields['design']}", fields, notes, warnings)


def _read_blocks(given: DesignArguments, samples: list[Sample]) -> DescribedDesign:
    series = [values for sample in samples for values in sample.values]
    design = build_design(given, [sample.weights for sample in samples], series)
    notes, warnings = [], []
    if gaps := sum(len(sample.complete) - len(sample.rows) for sample in samples):
        notes.append(
            f"{gaps:,} row(s) were dropped from the time series, and the rows on either side of "
            "each gap were taken as neighbours."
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
