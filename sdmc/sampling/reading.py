"""Read a person's design: check it, build it, and say what a result should report of it."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from sdmc.core.errors import InputError
from sdmc.core.heuristics import FEW_CLUSTERS, FEW_EFFECTIVE_ROWS
from sdmc.sampling import replicates
from sdmc.sampling.block_length import automatic_length, effective_rows
from sdmc.sampling.building import DesignArguments, build_design
from sdmc.sampling.designs import INDEPENDENT, Blocks, Clusters, Design, Replicates
from sdmc.sampling.labels import number_labels
from sdmc.sampling.samples import Sample


@dataclass(frozen=True)
class DescribedDesign:
    """A design before padding, with the fields, notes and warnings that it gives a result."""

    design: Design
    in_words: str
    fields: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_design(given: DesignArguments, samples: list[Sample]) -> DescribedDesign:
    if given.has_labels:
        return _read_clusters(given, samples)
    if given.replicate_weights is not None:
        return _read_replicates(given, samples)
    if given.block_length is not None:
        return _read_blocks(given, samples)
    return DescribedDesign(INDEPENDENT, "independent rows", {"design": "independent rows"})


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
    if fewest < FEW_CLUSTERS:
        warnings.append(_too_few(f"A sample has only {fewest} clusters"))
    n_strata = len(np.unique(built.first))
    strata_in_words = "1 stratum" if n_strata == 1 else f"{n_strata:,} strata"
    in_words = f"{count:,} clusters in {strata_in_words}, by the Rao-Wu bootstrap"
    fields = {"design": "clusters", "n_clusters": count, "n_strata": n_strata}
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
    design = cast(Blocks, build_design(given, [sample.weights for sample in samples], series))
    length, automatic = float(design.length), float(automatic_length(series))
    notes, warnings = [], []
    if gaps := sum(len(sample.complete) - len(sample.rows) for sample in samples):
        notes.append(
            f"{gaps:,} row(s) were dropped from the time series, and the rows on either side of "
            "each gap were taken as neighbours."
        )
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
    fields = {"design": "stationary bootstrap", "block_length": length}
    in_words = f"stationary bootstrap, with a mean block length of {length:.3g}"
    return DescribedDesign(Blocks(length), in_words, fields, notes, warnings)
