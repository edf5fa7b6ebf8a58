"""The user's cluster and stratum labels, as numbers that depend on the clusters' contents alone.

Resampling draws clusters by their numbers. Numbering them by what they hold gives the same p-value
under any names of the clusters and any order of the rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdmc.compiler.arrays import inverse_permutation
from sdmc.core import columns
from sdmc.core.columns import ColumnLike, Floats
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.core.frames import as_labels
from sdmc.sampling.arguments import DesignArguments, per_sample
from sdmc.sampling.designs import scrambled
from sdmc.sampling.reading.samples import Sample

_MOST_IN_STRATUM = 3  # clusters, in surveys that number them within their strata


class SampledClusters(NamedTuple):
    """The C clusters of one survey or of two, with those that hold none of the rows used."""

    of_row: np.ndarray  # the cluster of each row that the samples use, in their order
    stratum: np.ndarray  # (C,)
    sampled: Floats  # (C,) the share of its stratum's clusters that was sampled, or 0
    partners: int  # how many of the C are empty ones, added to the strata that had only one


def number_labels(given: DesignArguments, samples: list[Sample]) -> tuple[DesignArguments, int]:
    """Return the numbered ``cluster``, ``strata`` and ``fpc``, and the count of lonely clusters.

    Each has an entry for every row that the samples use, in their order. One more entry follows for
    each cluster without such a row, as it still counts in its stratum.
    """
    if given.apart:
        x, y = (
            _frame(survey, [sample]) for survey, sample in zip(given.apart, samples, strict=True)
        )
        y = y._replace(of_row=y.of_row + len(x.stratum), stratum=y.stratum + x.stratum.max() + 1)
        used, stratum, sampled = map(np.append, x[:3], y[:3])
        partners = x.partners + y.partners
    else:
        used, stratum, sampled, partners = _frame(given, samples)
    distinct = np.cumsum(np.concatenate([s.differs_from_previous() for s in samples]))
    of_cluster = _signatures(used, distinct, len(stratum))
    of_stratum = _signatures(stratum, of_cluster, stratum.max() + 1)
    entries = np.append(used, np.flatnonzero(np.bincount(used, minlength=len(stratum)) == 0))
    numbers = _ranks(of_cluster)[entries], _ranks(of_stratum)[stratum[entries]]
    return DesignArguments(*numbers, fpc=sampled[entries] if sampled.any() else None), partners


def count_labels(cluster: ColumnLike, strata: ColumnLike) -> tuple[int, int, int]:
    """Return how many clusters there are, how many strata, and how many strata of one cluster."""
    rows = len(strata if cluster is None else cluster)
    code = np.arange(rows) if cluster is None else _codes([_table("cluster", cluster)])
    stratum = np.zeros(rows, int) if strata is None else _codes([_table("strata", strata)])
    counts = np.bincount(_clusters_within(code, stratum)[1])
    return int(counts.sum()), int(np.count_nonzero(counts)), int(np.sum(counts == 1))


def label_numbers(role: str, given: ColumnLike) -> np.ndarray:
    """Number the labels in the order in which they first appear. None may be missing."""
    if (lacking := (codes := _codes([_table(role, given)])) < 0).any():
        raise InputError(
            f"{columns.named(role, given)} has missing labels in {counted(lacking.sum(), 'row')}, "
            f"first {columns.place(given, int(lacking.argmax()))}. Fill them in, or remove those "
            "rows."
        )
    return codes


def crossed_label_warnings(given: DesignArguments, samples: list[Sample]) -> list[str]:
    """Warn if the columns of ``cluster`` look like a request for two-way clustering.

    A survey that numbers two or three clusters afresh in each stratum looks much the same, but
    its clusters hold several rows each.
    """
    if given.apart:
        surveys = zip(given.apart, samples, strict=True)
        return [
            text for survey, sample in surveys for text in crossed_label_warnings(survey, [sample])
        ]
    if given.cluster is None:
        return []
    parts = [part for _, part in per_sample("cluster", given.cluster, len(samples) == 1)]
    if np.shape(parts[0])[1:] in ((), (1,)):
        return []
    table = pd.concat(_tables("cluster", given.cluster, samples)).dropna()
    counts, cells = table.nunique(), len(table.drop_duplicates())
    if given.strata is not None:  # a column that only repeats the strata is not crossed
        strata = _codes(_tables("strata", given.strata, samples))
        within = pd.concat(_tables("cluster", given.cluster, samples)).groupby(strata).nunique()
        counts = counts.where(within.max() > 1, 1)
    counts = np.sort(counts[counts > 1])
    single_rows = cells >= len(samples[0].complete)
    if (
        len(counts) < 2
        or cells <= counts[-1]
        or (counts[-2] <= _MOST_IN_STRATUM and not single_rows)
    ):
        return []
    return [
        f"The columns of cluster were joined into one label, which makes {cells:,} clusters. That "
        "is not two-way clustering: rows that share only one of the columns count as independent, "
        "and the test can reject far too often. Give only the column within which rows depend "
        "most, such as the state. If one label is meant, give the outer column as strata, or join "
        "the columns into one."
    ]


def _frame(given: DesignArguments, samples: list[Sample]) -> SampledClusters:
    lengths = [len(sample.complete) for sample in samples]
    code, stratum, strata = np.arange(sum(lengths)), np.zeros(sum(lengths), int), []
    if given.cluster is not None:
        code = _codes(_tables("cluster", given.cluster, samples))
    if given.strata is not None:
        stratum = _codes(strata := _tables("strata", given.strata, samples))
    of_row, stratum_of = _clusters_within(code, stratum)
    starts = zip([0, lengths[0]], samples, strict=False)
    used = np.concatenate([of_row[start + sample.rows] for start, sample in starts])

    def name_of(number: int) -> str:
        labels = pd.concat(strata).iloc[np.argmax(stratum == number)] if strata else ["all rows"]
        return repr(", ".join(map(str, labels)))

    counts, sampled = np.bincount(stratum_of), np.zeros(stratum_of.max() + 1)
    if given.fpc is not None:
        sampled = _sampled_shares(_fpc(given.fpc, samples), stratum, counts, name_of)
    # A lonely cluster does no harm if it holds none of the rows used, or is the whole population.
    lonely, in_use = counts == 1, np.bincount(stratum_of[used], minlength=len(counts)) > 0
    if given.lonely == "certainty":
        sampled[lonely] = 1
    elif given.lonely == "refuse" and strata and (harmful := lonely & in_use & (sampled < 1)).any():
        _refuse_lonely_clusters(name_of(int(harmful.argmax())), int(harmful.sum()))
    # Beside an empty partner a cluster gets the bootstrap weight 0 or 2, which measures it from the
    # mean.
    stratum_of = np.append(stratum_of, np.flatnonzero(lonely))
    return SampledClusters(used, stratum_of, sampled[stratum_of], int(lonely.sum()))


def _clusters_within(code: np.ndarray, stratum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's cluster, which is a pair of labels, and each cluster's stratum."""
    labelled, of_row = (code >= 0) & (stratum >= 0), np.zeros(len(code), int)
    of_row[labelled], pairs = pd.factorize((stratum * len(code) + code)[labelled])
    return of_row, pairs // len(code)


def _ranks(values: np.ndarray) -> np.ndarray:
    return inverse_permutation(np.argsort(values, kind="stable"))


def _refuse_lonely_clusters(name: str, count: int) -> None:
    others = f", as do {count - 1:,} more" if count > 1 else ""
    raise InputError(
        f"The stratum {name} has only one cluster{others}, so its variance cannot be estimated. If "
        "you removed rows, put them back and pick yours with Survey.where or --where. If the "
        "survey itself has such strata, set lonely to 'certainty' or 'adjust' (in a Survey, or "
        "with --lonely). Merge them with their neighbours only if the survey's guide says so."
    )


def _fpc(given: ColumnLike, samples: list[Sample]) -> Floats:
    """Return the value of fpc for each row given."""
    of_samples = [given] * len(samples) if len(samples) == 1 or np.isscalar(given) else given
    parts = []
    for part, sample in zip(of_samples, samples, strict=True):
        values = columns.as_vector(
            "fpc", [part] * len(sample.complete) if np.isscalar(part) else part
        )
        if not (values[sample.complete] >= 0).all():
            raise InputError(f"{columns.named('fpc', part)} has missing or negative values.")
        parts.append(values)
    return np.concatenate(parts)


def _sampled_shares(
    fpc: Floats, stratum: np.ndarray, counts: np.ndarray, name_of: Callable[[int], str]
) -> Floats:
    """Return each stratum's sampled share. If any fpc is over 1, all are counts of clusters."""
    ends = pd.Series(fpc).groupby(stratum).agg(["min", "max"]).reindex(range(len(counts)))
    low, high = ends.to_numpy().T
    if (varies := high - low > 1e-6 * high).any():
        first = int(varies.argmax())
        raise InputError(
            f"fpc must be the same throughout a stratum, but in {name_of(first)} it runs from "
            f"{low[first]:g} to {high[first]:g}."
        )
    if not (high > 1).any():
        return np.nan_to_num(high)
    if (short := high < counts).any():
        first = int(short.argmax())
        raise InputError(
            f"fpc says that the population of {name_of(first)} has {high[first]:g} clusters, but "
            f"the sample has {counts[first]:,}. Give counts of clusters, or shares of at most 1."
        )
    return np.nan_to_num(counts / high)


def _table(name: str, given: ColumnLike) -> pd.DataFrame:
    """Return a column for each part of the label. An empty text counts as missing."""
    if isinstance(given, pd.DataFrame):
        parts = [as_labels(column) for _, column in given.items()]
    elif (values := as_labels(given)).ndim in (1, 2):
        parts = [values] if values.ndim == 1 else list(values.T)
    else:
        raise InputError(f"{name} must have one label for each row, but has shape {values.shape}.")
    table = {}
    for position, values in enumerate(parts):
        absent = pd.isna(values)
        if values.dtype.kind in "OU":
            absent[~absent] = values[~absent] == ""
        table[position] = pd.Series(values).mask(absent) if absent.any() else pd.Series(values)
    return pd.DataFrame(table)


def _tables(role: str, given: ColumnLike, samples: list[Sample]) -> list[pd.DataFrame]:
    """Return each sample's labels. Only a row that is not used may lack one."""
    tables = []
    for (name, column), sample in zip(
        per_sample(role, given, len(samples) == 1), samples, strict=True
    ):
        name = columns.named(name, column)
        table = _table(name, column)
        if len(table) != len(sample.complete):
            raise InputError(
                f"{name} must have one label for each of the {len(sample.complete):,} rows, but "
                f"its shape is {np.shape(column)}."
            )
        if (lacking := table.isna().any(axis=1).to_numpy() & sample.complete).any():
            raise InputError(
                f"{name} has missing labels in {counted(lacking.sum(), 'row')}, first "
                f"{columns.place(column, int(lacking.argmax()))}. Every row needs its place in the "
                "design: fill them in, or remove those rows."
            )
        tables.append(table)
    if tables[0].shape[1] != tables[-1].shape[1]:
        raise InputError(f"{role} must have as many columns for x as for y.")
    return tables


def _codes(tables: list[pd.DataFrame]) -> np.ndarray:
    """Return a code for each row's label, or -1 if a part of it is missing."""
    code = np.zeros(sum(map(len, tables)), int)
    for position in tables[0]:
        parts = [table[position] for table in tables]
        alike = len({part.dtype for part in parts}) == 1
        of_column, _ = pd.factorize(
            pd.concat([part if alike else part.astype(object) for part in parts])
        )
        known = (code >= 0) & (of_column >= 0)
        code[known], code[~known] = pd.factorize((code * len(code) + of_column)[known])[0], -1
    return code


def _signatures(group_of: np.ndarray, members: np.ndarray, groups: int) -> np.ndarray:
    """Return for each group a hash of its members, whatever their order."""
    sums = np.zeros(groups, np.uint64)
    np.add.at(sums, group_of, scrambled(members))
    return sums
