"""How the rows were drawn. The user's data and a study's samples both come to `build_design`.

A design says nothing of how to resample. Any of its arrays may be traced.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sdmc.compiler.arrays import inverse_permutation
from sdmc.compiler.padding import Count
from sdmc.compiler.types import EitherArray, Scalar
from sdmc.core.columns import ColumnLike
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.core.heuristics import BOOTSTRAP_CLUSTERS, BOOTSTRAP_LARGEST_SHARE
from sdmc.core.ranks import tie_bounds
from sdmc.core.validation import check_choice, check_parameter
from sdmc.sampling import replicates
from sdmc.sampling.arguments import DesignArguments, check_combination, per_sample
from sdmc.sampling.block_length import block_count, memory, most_blocks

Weights = Sequence[EitherArray]  # one array for each sample

# More rows or clusters than this are assigned at random to so many groups, which are still
# independent. The resamples then cost the same for any number of rows.
MOST_GROUPS = 1536
# From so many rows on, the wild bootstrap also takes its statistic on a grid of points.
MANY_ROWS = 50_000


class Groups(NamedTuple):
    """G sets of rows that are independent of each other: single rows, clusters or blocks."""

    of_row: EitherArray  # (R,)
    real: EitherArray  # (G,) true for the first groups; the rest are padding


@dataclass(frozen=True)
class Design:
    """Independent rows. The other designs are its subclasses."""

    weights: Weights

    @property
    def sizes(self) -> list[int]:
        return [len(of_sample) for of_sample in self.weights]

    @cached_property
    def groups(self) -> Groups:
        rows = sum(self.sizes)
        return groups_of(np.arange(rows), rows, rows)

    @property
    def is_uneven(self) -> Any:
        """Whether the groups are too few or too unequal for a bootstrap of them."""
        return False

    def shares(self, of_row: EitherArray, count: int) -> Any:
        """Return each of ``count`` groups' share of each sample's weight: (samples, count)."""
        xp = library_of(of_row, *self.weights)
        length = {"minlength" if xp is np else "length": count}
        parts = zip(xp.split(of_row, self.sizes[:1]), self.weights, strict=False)
        return xp.stack([xp.bincount(group, w, **length) / w.sum() for group, w in parts])

    @property
    def group_shares(self) -> Any:
        return self.shares(self.groups.of_row, len(self.groups.real))


@dataclass(frozen=True)
class ClusterDesign(Design):
    """C clusters, numbered so that those of one stratum are consecutive."""

    of_row: EitherArray  # (R,)
    first: EitherArray  # (C,) the first cluster of this cluster's stratum
    stratum_size: EitherArray  # (C,) in clusters, or 0 for padding
    # (C,) the share of the stratum's clusters that was not sampled, if the population is finite
    unsampled: EitherArray | None

    @cached_property
    def groups(self) -> Groups:
        return groups_of(self.of_row, (self.stratum_size > 0).sum(), len(self.first))

    @cached_property
    def cluster_shares(self) -> Any:
        return self.shares(self.of_row, len(self.first))

    @property
    def is_uneven(self) -> Any:
        return _are_uneven(self.cluster_shares, self.unsampled)


@dataclass(frozen=True)
class ReplicateDesign(Design):
    """A survey's replicate weights, which stand for clusters that it does not disclose."""

    tables: list[EitherArray]  # each sample's, (its rows, replicates)
    # (R, replicates): sqrt(scale) (a row's share of the replicate's weight / its usual share - 1)
    changes: EitherArray
    survey_freedom: Scalar
    scale: Any  # one number, or one for each replicate

    @cached_property
    def freedom(self) -> Scalar:
        """The degrees of freedom of these rows, which may be a small part of the survey."""
        usual = _stacked([of_sample / of_sample.sum() for of_sample in self.weights])[:, None]
        return replicates.degrees_of_freedom(self.changes * usual, self.survey_freedom)

    @cached_property
    def groups(self) -> Groups:
        direction = _stacked(list(map(replicates.directions, self.tables)))
        cluster, count = replicates.hidden_clusters(direction)
        return groups_of(cluster, count, len(cluster) if is_traced(count) else int(count))

    @cached_property
    def is_uneven(self) -> Any:
        if library_of(*self.tables, *self.weights) is np:
            # Finding many clusters is slow, and needless if none can be large.
            directions = map(replicates.directions, self.tables)
            bounds = map(replicates.bound_on_shares, directions, self.weights)
            if max(bounds) < 1 / BOOTSTRAP_CLUSTERS:
                return False
        return _are_uneven(self.group_shares)


@dataclass(frozen=True)
class SeriesDesign(Design):
    """Rows in time order."""

    series: Sequence[EitherArray]  # the columns whose dependence sets an automatic block length
    block_length: Any  # None if it is automatic

    @cached_property
    def groups(self) -> Groups:
        """Each sample's blocks are of equal length. The second's are numbered after the first's."""
        sizes, length = self.sizes, self.block_length
        if length is None:
            longest = memory(self.series)
            counts, padded_length = (
                [block_count(n, longest) for n in sizes],
                sum(map(most_blocks, sizes)),
            )
        else:
            counts = [(jnp if is_traced(length) else np).maximum(n // length, 2) for n in sizes]
            padded_length = sum(sizes) if is_traced(length) else int(sum(counts))
        numbered = zip(sizes, counts, [0, counts[0]], strict=False)
        group = _stacked([np.arange(n) * count // n + before for n, count, before in numbered])
        return groups_of(group.astype(int), sum(counts), padded_length)

    @property
    def is_uneven(self) -> Any:
        """Blocks that are long enough for any series are few."""
        return self.block_length is None


@dataclass(frozen=True)
class SeparateSurveys(Design):
    """Two independent surveys, whose designs may be of different kinds."""

    surveys: Sequence[Design]

    @cached_property
    def groups(self) -> Groups:
        x, y = (survey.groups for survey in self.surveys)
        count = len(x.real) + len(y.real)
        return groups_of(np.append(x.of_row, y.of_row + len(x.real)), count, count)

    @property
    def is_uneven(self) -> Any:
        return any(survey.is_uneven for survey in self.surveys)


def build_design(given: DesignArguments, weights: Weights, series: Weights = ()) -> Design:
    """Return the design of samples with these ``weights``. ``series`` are their columns.

    Labels must be numbers, and ``fpc`` must be sampled shares.
    """
    check_combination(given)
    sizes = [len(of_sample) for of_sample in weights]
    if given.has_labels:
        cluster, strata = (
            absent if labels is None else _stacked(_parts(role, labels, sizes))
            for role, labels, absent in [
                ("cluster", given.cluster, np.arange(sum(sizes))),
                ("strata", given.strata, np.zeros(sum(sizes))),
            ]
        )
        return cluster_design(cluster, strata, given.fpc, weights)
    if given.replicate_weights is not None:
        return _replicate_design(given, weights)
    if isinstance(given.block_length, str):
        check_choice("block_length, unless it is a number,", given.block_length, ["auto"])
        return SeriesDesign(weights, series, None)
    if given.block_length is not None:
        check_parameter("block_length", given.block_length, 1, min(sizes), "[)")
        return SeriesDesign(weights, series, given.block_length)
    return Design(weights)


def _replicate_design(given: DesignArguments, weights: Weights) -> ReplicateDesign:
    sizes = [len(of_sample) for of_sample in weights]
    tables = [
        t.astype(float) for t in _parts("replicate_weights", given.replicate_weights, sizes, 2)
    ]
    replicates.check_counts(tables)
    kind, whole = replicates.check_replicate_type(given.replicate_type), _stacked(tables)
    scale = replicates.replicate_scale(kind, whole, given.fay_rho, given.replicate_scale)
    usual = _stacked([of_sample / of_sample.sum() for of_sample in weights])[:, None]
    shares = _stacked([table / table.sum(axis=0, keepdims=True) for table in tables])
    changes = scale**0.5 * (shares / usual - 1)
    return ReplicateDesign(weights, tables, changes, replicates.survey_freedom(kind, whole), scale)


def _are_uneven(shares: Any, unsampled: Any = None) -> Any:
    """A certainty unit adds no error, however large it is."""
    few = (shares > 0).sum(axis=1) < BOOTSTRAP_CLUSTERS
    uncertain = shares if unsampled is None else shares * (unsampled > 0)
    return few.any() | (uncertain.max() > BOOTSTRAP_LARGEST_SHARE)


def groups_of(group: EitherArray, count: Count, padded_length: int) -> Groups:
    """Return the rows' ``count`` groups, numbered from 0. ``padded_length`` is a bound."""
    xp = group.__array_namespace__()
    real = xp.arange(min(padded_length, MOST_GROUPS)) < count
    if padded_length <= MOST_GROUPS:
        return Groups(group, real)
    # Rows arrive sorted. Assigned in turn, each group would span all values evenly, and hardly
    # vary.
    assigned = (scrambled(group) % np.uint64(MOST_GROUPS)).astype(group.dtype)
    return Groups(xp.where(count > MOST_GROUPS, assigned, group), real)


def scrambled(numbers: Any) -> Any:
    """The SplitMix64 hash, of NumPy's or JAX's integers."""
    z = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z ^ (z >> np.uint64(31))


def are_many(sizes: Sequence[int]) -> bool:
    return sum(sizes) >= MANY_ROWS and min(sizes) >= MOST_GROUPS


def is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def _parts(role: str, given: ColumnLike, sizes: list[int], dimensions: int = 1) -> list[Any]:
    """Return an argument's array for each sample."""
    parts = []
    for (name, column), size in zip(per_sample(role, given, len(sizes) == 1), sizes, strict=True):
        part = column if is_traced(column) else np.asarray(column)
        if part.ndim != dimensions or len(part) != size or part.dtype.kind not in "biuf":
            raise InputError(
                f"{name} must hold numbers, with {size:,} rows and "
                f"{counted(dimensions, 'dimension')}, but has shape {part.shape} and type "
                f"{part.dtype}."
            )
        parts.append(part)
    return parts


def library_of(*arrays: EitherArray) -> ModuleType:
    """Return NumPy, unless an array is JAX's. What NumPy computes needs no compiling."""
    return np if all(isinstance(array, np.ndarray) for array in arrays) else jnp


def _stacked(parts: list[EitherArray]) -> Any:
    return library_of(*parts).concatenate(parts)


def cluster_design(cluster: Any, stratum: Any, fpc: Any, weights: Weights) -> ClusterDesign:
    """Number the clusters in the order of their labels, within strata.

    Labels beyond the samples' rows stand for clusters that hold none of them.
    """
    xp = library_of(cluster, stratum)
    order = xp.lexsort((cluster, stratum))
    cluster, stratum = xp.asarray(cluster)[order], xp.asarray(stratum)[order]
    new_stratum = xp.append(False, stratum[1:] != stratum[:-1])
    number = xp.cumsum(new_stratum | xp.append(False, cluster[1:] != cluster[:-1]))
    # The count of traced labels is unknown, so there is room for one cluster in each row.
    units = xp.arange(number[-1] + 1 if xp is np else len(order))
    stratum_of_unit = xp.append(xp.cumsum(new_stratum), len(order))[xp.searchsorted(number, units)]
    first, stop = tie_bounds(stratum_of_unit)
    stratum_size = xp.where(units <= number[-1], stop - first, 0)
    unsampled = None
    if fpc is not None:
        one_row = order[xp.searchsorted(number, units).clip(max=len(order) - 1)]
        unsampled = 1.0 - xp.broadcast_to(fpc, order.shape)[one_row]
    of_row = number[inverse_permutation(order)][: sum(map(len, weights))]
    return ClusterDesign(weights, of_row, first, stratum_size, unsampled)
