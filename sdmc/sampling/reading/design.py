"""Read the user's design: check it, build it, and gather what a result should say of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.sampling.arguments import TIED_ROWS, DesignArguments, check_combination
from sdmc.sampling.designs import Design, SeparateSurveys, build_design, cluster_design
from sdmc.sampling.reading.labels import crossed_label_warnings, number_labels
from sdmc.sampling.reading.mistakes import stacking_warnings
from sdmc.sampling.reading.replicate_tables import read_replicates
from sdmc.sampling.reading.samples import Sample


@dataclass(frozen=True)
class ReadDesign:
    design: Design
    in_words: str
    fields: dict[str, Any]  # of the result
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    surveys: Sequence["ReadDesign"] = ()  # if they are separate
    units: str = "rows"  # what is drawn whole, as the caller would name it


def read_design(given: DesignArguments, samples: list[Sample]) -> ReadDesign:
    check_combination(given)
    weights = [sample.weights for sample in samples]
    if given.apart and given.has_replicates:
        parts = [read_design(survey, [s]) for survey, s in zip(given.apart, samples, strict=True)]
        design = SeparateSurveys(weights, [part.design for part in parts])
        return ReadDesign(
            design,
            "separate surveys",
            {"design": "separate surveys"},
            surveys=parts,
            units="replicates",
        )
    if given.has_labels:
        read = _read_clusters(given, samples)
    elif given.replicate_weights is not None:
        checked, count, notes, warnings = read_replicates(given, samples)
        name = f"replicate weights ({checked.replicate_type})"
        fields = {"design": name, "n_replicates": count}
        read = ReadDesign(
            build_design(checked, weights),
            f"{count:,} {name}",
            fields,
            notes,
            warnings,
            units="replicates",
        )
    elif given.block_length is not None:
        read = _read_series(given, samples)
    else:
        read = ReadDesign(Design(weights), "independent rows", {"design": "independent rows"})
    warnings = [text for sample in samples for text in sample.warnings]
    if not _has_clusters(given) and given.block_length is None:
        warnings += [text for sample in samples for text in stacking_warnings(sample.values)]
    return replace(read, warnings=list(dict.fromkeys(warnings + read.warnings)))


def _has_clusters(given: DesignArguments) -> bool:
    return (
        any(survey.cluster is not None for survey in (given, *given.apart)) and not given.ties_rows
    )


def _read_clusters(given: DesignArguments, samples: list[Sample]) -> ReadDesign:
    numbered, n_lonely = number_labels(given, samples)
    weights = [sample.weights for sample in samples]
    design = cluster_design(numbered.cluster, numbered.strata, numbered.fpc, weights)
    shares, count = design.cluster_shares, len(design.first) - n_lonely
    units = "clusters" if _has_clusters(given) else "rows"
    if (shares > 0).sum(axis=1).min() < 2:
        raise InputError(
            "All the rows of a sample lie in one cluster, so its variance cannot be estimated. "
            "Check that cluster names the survey's primary sampling units."
        )
    if design.unsampled is not None and not (shares * design.unsampled).any():
        raise InputError(
            f"By this design every {units[:-1]} is a certainty unit, so there is no sampling "
            "error. Check fpc and lonely."
        )
    notes = []
    if len(samples) == 2 and (shared := int(np.sum((shares > 0).all(axis=0)))):
        drawn_once = f"The samples share {counted(shared, 'cluster')}. Each is drawn once for both."
        notes.append(TIED_ROWS if given.ties_rows else drawn_once)
    fields = {"design": "clusters", "n_clusters": count, "n_strata": len(np.unique(design.first))}
    in_words = f"{count:,} {units}" + " of two separate surveys" * bool(given.apart)
    return ReadDesign(
        design, in_words, fields, notes, crossed_label_warnings(given, samples), units=units
    )


def _read_series(given: DesignArguments, samples: list[Sample]) -> ReadDesign:
    series, notes = [values for sample in samples for values in sample.values], []
    if gaps := sum(map(_gaps, samples)):
        notes.append(
            f"{counted(gaps, 'row', 'were')} dropped from the time series, and the rows on either "
            "side of each gap were taken as neighbours."
        )
    design = build_design(given, [sample.weights for sample in samples], series)
    return ReadDesign(design, "a time series", {}, notes, units="blocks")


def _gaps(sample: Sample) -> int:
    """Count the rows that were dropped, and those amid the series that lie outside its domain."""
    amid: Any = [] if sample.domain is None else ~sample.domain[sample.rows[0] : sample.rows[-1]]
    return sample.n_given - len(sample.rows) + int(np.sum(amid))
