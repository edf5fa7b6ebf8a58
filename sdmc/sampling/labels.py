"""A person's cluster and stratum labels, as numbers that depend on the clusters' contents alone.

Resampling draws clusters by their numbers. Numbering them by what they hold gives the same p-value
under any names of the clusters and any order of the rows.
"""

import numpy as np
import pandas as pd

from sdmc.compiler.arrays import inverse_permutation
from sdmc.core import columns
from sdmc.core.columns import ColumnLike
from sdmc.core.errors import InputError
from sdmc.core.frames import as_labels
from sdmc.sampling.samples import Sample, per_sample


def number_labels(
    cluster: ColumnLike, strata: ColumnLike, samples: list[Sample]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cluster and the stratum of each row that the samples use, in their order.

    One more entry follows for each cluster without such a row, as it still counts in its stratum.
    """
    lengths = [len(sample.complete) for sample in samples]
    code, stratum, names = np.arange(sum(lengths)), np.zeros(sum(lengths), int), None
    if cluster is not None:
        code, _ = _codes("cluster", cluster, samples)
    if strata is not None:
        stratum, names = _codes("strata", strata, samples)
    # A cluster's label is read within its stratum, so a cluster is a pair of labels.
    labelled, of_row = (code >= 0) & (stratum >= 0), np.zeros(len(code), int)
    of_row[labelled], pairs = pd.factorize((stratum * len(code) + code)[labelled])
    stratum_of = pairs // len(code)
    counts = np.bincount(stratum_of)
    if names is not None:
        _refuse_lonely_clusters(names[np.flatnonzero(counts == 1)])

    starts = zip([0, lengths[0]], samples, strict=False)
    used = np.concatenate([of_row[start + sample.rows] for start, sample in starts])
    distinct = np.cumsum(np.concatenate([s.differs_from_previous() for s in samples]))
    of_cluster = _signatures(used, distinct, len(pairs))
    of_stratum = _signatures(stratum_of, of_cluster, len(counts))
    entries = np.append(used, np.flatnonzero(np.bincount(used, minlength=len(pairs)) == 0))
    return _ranks(of_cluster)[entries], _ranks(of_stratum)[stratum_of[entries]]


def _ranks(values: np.ndarray) -> np.ndarray:
    return inverse_permutation(np.argsort(values, kind="stable"))


def _refuse_lonely_clusters(strata: pd.Index) -> None:
    if len(strata):
        others = f", as do {len(strata) - 1:,} more" if len(strata) > 1 else ""
        raise InputError(
            f"The stratum {str(strata[0])!r} has only one cluster{others}, so its variance "
            "cannot be estimated. Merge it with a neighbouring stratum."
        )


def _codes(role: str, given: ColumnLike, samples: list[Sample]) -> tuple[np.ndarray, pd.Index]:
    """Return a code for the label of each row given, and the labels behind the codes.

    Only a row with a missing value may lack a label. Its code is -1.
    """
    parts = []
    for (name, own), sample in zip(
        per_sample(role, given, len(samples) == 1), samples, strict=True
    ):
        values = as_labels(own)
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
    """Return for each group a hash of its members, whatever their order."""
    sums = np.zeros(groups, np.uint64)
    np.add.at(sums, group_of, _scrambled(members))
    return sums
