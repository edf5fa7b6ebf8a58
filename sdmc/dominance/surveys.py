"""A person's sampling design, checked and numbered in an order that ignores its labels."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdmc.core import columns
from sdmc.core.errors import InputError
from sdmc.core.validation import check_choice, check_number
from sdmc.dominance.block_length import effective_rows, optimal_length
from sdmc.dominance.inputs import Sample, per_sample
from sdmc.dominance.replicates import REPLICATE_TYPES, check_replicate_type, read_replicates
from sdmc.dominance.sampling import INDEPENDENT, Blocks, Clusters, Design, Replicates

_FEW_CLUSTERS = 20
_FEW_EFFECTIVE_ROWS = 90


class DesignArguments(NamedTuple):
    """As `dominance_test` takes them."""

    cluster: Any = None
    strata: Any = None
    replicate_weights: Any = None
    replicate_type: Any = None
    fay_rho: Any = None
    replicate_scale: Any = None
    block_length: Any = None

    @property
    def has_labels(self) -> bool:
        return self.cluster is not None or self.strata is not None


@dataclass(frozen=True)
class Survey:
    """A design before padding, and what a result says of it."""

    design: Design = INDEPENDENT
    fields: dict[str, Any] = field(default_factory=lambda: {"design": "independent rows"})
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_combination(given: DesignArguments) -> None:
    names = [name for name, value in given._asdict().items() if value is not None]
    kinds = [{"cluster", "strata"}, {"replicate_weights"}, {"block_length"}]
    if len(used := [min(kind & set(names)) for kind in kinds if kind & set(names)]) > 1:
        why = "Replicate weights already allow for clusters and strata, and blocks are for series"
        raise InputError(f"{used[0]} and {used[1]} cannot combine. {why}; give one design.")
    if "replicate_weights" in names and "replicate_type" not in names:
        raise InputError(
            f"replicate_weights need a replicate_type, one of {', '.join(REPLICATE_TYPES)}. The "
            "survey's documentation says which."
        )
    for name in {"replicate_type", "fay_rho", "replicate_scale"}.intersection(names):
        if "replicate_weights" not in names:
            raise InputError(f"{name} is given, but no replicate_weights.")


def read_survey(given: DesignArguments, samples: list[Sample]) -> Survey:
    if given.has_labels:
        return _clusters(given, samples)
    if given.replicate_weights is not None:
        return _replicates(given, samples)
    return Survey() if given.block_length is None else _blocks(given.block_length, samples)


def _codes(role: str, given: Any, samples: list[Sample]) -> tuple[np.ndarray, Any]:
    """Number the labels of all the rows given. An incomplete row may lack one, and gets -1."""
    parts = []
    for (name, own), sample in zip(
        per_sample(role, given, len(samples) == 1), samples, strict=True
    ):
        values = np.asarray(own, object if isinstance(own, list | tuple) else None)
        values = values[:, 0] if values.shape[1:] == (1,) else values
        name = columns.named(name, own)
        if values.shape != sample.complete.shape:
            raise InputError(
                f"{name} must have one label for each of the {len(sample.complete):,} rows, but "
                f"its shape is {values.shape}."
            )
        absent = pd.isna(values)
        if values.dtype.kind in "OU":
            absent[~absent] = values[~absent] == ""
        if (lacking := absent & sample.complete).any():
            raise InputError(
                f"{name} has missing labels in {lacking.sum():,} row(s), first "
                f"{columns.place(own, int(lacking.argmax()))}. Every row needs its place in the "
                "design: fill them in, or remove those rows."
            )
        parts.append(pd.Series(values).mask(absent) if absent.any() else pd.Series(values))
    alike = len({part.dtype for part in parts}) == 1
    return pd.factorize(pd.concat([part if alike else part.astype(object) for part in parts]))


def _scrambled(numbers: np.ndarray) -> np.ndarray:
    """The SplitMix64 hash."""
    z = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z ^ (z >> np.uint64(31))


def _signatures(group_of: np.ndarray, members: np.ndarray, groups: int) -> np.ndarray:
    """Return for each group a number that depends on its members alone."""
    sums = np.zeros(groups, np.uint64)
    np.add.at(sums, group_of, _scrambled(members))
    return sums


def _clusters(given: DesignArguments, samples: list[Sample]) -> Survey:
    lengths = [len(sample.complete) for sample in samples]
    cluster, stratum, names = np.arange(sum(lengths)), np.zeros(sum(lengths), int), None
    if given.cluster is not None:
        cluster, _ = _codes("cluster", given.cluster, samples)
    if given.strata is not None:
        stratum, names = _codes("strata", given.strata, samples)
    placed, of_row = (cluster >= 0) & (stratum >= 0), np.zeros(sum(lengths), int)
    of_row[placed], pairs = pd.factorize((stratum * len(cluster) + cluster)[placed])
    stratum_of = pairs // len(cluster)
    counts = np.bincount(stratum_of)
    used = [of_row[start + s.rows] for start, s in zip([0, lengths[0]], samples, strict=False)]
    held = [np.bincount(own, minlength=len(pairs)) > 0 for own in used]
    _refuse_single_clusters(counts, names, held)

    # Ordered by what they hold, the clusters get the same draws under any labels and row order.
    distinct = np.cumsum(np.concatenate([s.differs_from_previous() for s in samples]))
    of_cluster = _signatures(np.concatenate(used), distinct, len(pairs))
    of_stratum = _signatures(stratum_of, of_cluster, len(counts))
    order = np.lexsort([of_cluster, stratum_of, of_stratum[stratum_of]])
    starts = np.diff(stratum_of[order], prepend=-1) != 0
    first = np.flatnonzero(starts)[np.cumsum(starts) - 1]
    parts: Any = np.argsort(order)[np.concatenate(used)], first, counts[stratum_of[order]]

    strata, notes, warnings = int(np.count_nonzero(counts)), [], []
    if len(held) == 2 and (shared := int(np.sum(held[0] & held[1]))):
        notes.append(
            f"{shared:,} cluster(s) hold rows of both samples, and are drawn once for both."
        )
    if (fewest := min(int(own.sum()) for own in held)) < _FEW_CLUSTERS:
        warnings.append(_too_few(f"A sample has only {fewest} clusters"))
    fields = {"design": "clusters", "n_clusters": len(pairs), "n_strata": strata}
    return Survey(Clusters(*parts), fields, notes, warnings)


def _refuse_single_clusters(counts: np.ndarray, names: Any, held: list[np.ndarray]) -> None:
    if names is not None and len(lonely := np.flatnonzero(counts == 1)):
        others = f", as do {len(lonely) - 1:,} more" if len(lonely) > 1 else ""
        raise InputError(
            f"The stratum {str(names[lonely[0]])!r} has only one cluster{others}, so its variance "
            "cannot be estimated. Merge it with a neighbouring stratum."
        )
    if min(own.sum() for own in held) < 2:
        raise InputError(
            "All the rows of a sample lie in one cluster, so its variance cannot be estimated. "
            "Check that cluster names the survey's primary sampling units."
        )


def _too_few(case: str) -> str:
    return (
        f"{case}. With so few clusters or replicates (under {_FEW_CLUSTERS}), the standard errors "
        "are rough and this test can reject too often."
    )


def _replicates(given: DesignArguments, samples: list[Sample]) -> Survey:
    kind = check_replicate_type(given.replicate_type)
    changes, notes, warnings = read_replicates(
        given.replicate_weights, kind, given.fay_rho, given.replicate_scale, samples
    )
    if (count := changes.shape[1]) < _FEW_CLUSTERS:
        warnings.append(_too_few(f"There are only {count} replicates"))
    fields = {"design": f"replicate weights ({kind})", "n_replicates": count}
    return Survey(Replicates(changes), fields, notes, warnings)


def _blocks(length: Any, samples: list[Sample]) -> Survey:
    series = [values for sample in samples for values in sample.values]
    automatic = max(float(optimal_length(values)) for values in series)
    if isinstance(length, str):
        check_choice("block_length, unless it is a number,", length, ["auto"])
        length = automatic
    length = check_number("block_length", length, 1, min(map(len, series)), "[)")
    notes, warnings = [], []
    if gaps := sum(len(sample.complete) - len(sample.rows) for sample in samples):
        notes.append(
            f"{gaps:,} row(s) were dropped from the time series, and the rows on either side of "
            "each gap were taken as neighbours."
        )
    if (worth := min(map(effective_rows, series))) < _FEW_EFFECTIVE_ROWS:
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
    return Survey(Blocks(length), fields, notes, warnings)
