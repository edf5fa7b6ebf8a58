"""Build a design from its arguments. A person's data and a study's samples both come here."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from sdmc.compiler.arrays import inverse_permutation
from sdmc.compiler.types import EitherArray, Scalar
from sdmc.core.columns import ColumnLike
from sdmc.core.errors import InputError
from sdmc.core.heuristics import BOOTSTRAP_CLUSTERS, BOOTSTRAP_LARGEST_SHARE
from sdmc.core.ranks import tie_bounds
from sdmc.core.validation import check_choice, check_parameter
from sdmc.sampling import replicates
from sdmc.sampling.block_length import automatic_length, block_count, memory, most_blocks
from sdmc.sampling.designs import INDEPENDENT, Blocks, Clusters, Design, Grouped, Replicates
from sdmc.sampling.samples import per_sample
from sdmc.sampling.signs import Signs, SignsIfUneven, signs_for


class DesignArguments(NamedTuple):
    """The keywords that describe a design, as the public functions take them.

    The first three have an entry for each row. With two samples, each of those is a pair.
    """

    cluster: ColumnLike = None
    strata: ColumnLike = None
    replicate_weights: ColumnLike = None
    replicate_type: str | None = None
    fay_rho: float | None = None
    replicate_scale: float | None = None
    block_length: Scalar | str | None = None
    resampling: str = "bootstrap"

    @property
    def has_labels(self) -> bool:
        return self.cluster is not None or self.strata is not None

    def per_row(self) -> dict[str, ColumnLike]:
        """Return those of the first three that were given."""
        return {
            name: own for name, own in zip(self._fields[:3], self, strict=False) if own is not None
        }


def check_combination(given: DesignArguments) -> None:
    check_choice("resampling", given.resampling, ("auto", "bootstrap", "signs"))
    if given.resampling == "signs" and given.replicate_weights is not None:
        raise InputError(
            "resampling='signs' flips whole clusters, which replicate weights hide. Give cluster "
            "in their place, or leave resampling out."
        )
    names = [name for name, value in given._asdict().items() if value is not None]
    kinds = [{"cluster", "strata"}, {"replicate_weights"}, {"block_length"}]
    if len(used := [min(kind & set(names)) for kind in kinds if kind & set(names)]) > 1:
        why = "Replicate weights already allow for clusters and strata, and blocks are for series"
        raise InputError(f"{used[0]} and {used[1]} cannot combine. {why}; give one design.")
    if "replicate_weights" in names and "replicate_type" not in names:
        types = ", ".join(replicates.REPLICATE_TYPES)
        raise InputError(
            f"replicate_weights need a replicate_type, one of {types}. The survey's documentation "
            "says which."
        )
    for name in {"replicate_type", "fay_rho", "replicate_scale"}.intersection(names):
        if "replicate_weights" not in names:
            raise InputError(f"{name} is given, but no replicate_weights.")


def build_design(
    given: DesignArguments,
    weights: Sequence[EitherArray],
    series: Sequence[EitherArray] = (),
) -> Design:
    """Return the design of samples with these ``weights``, one array for each sample.

    Labels must be numbers, and any array may be traced. ``series`` are the columns from which an
    automatic block length is chosen.
    """
    check_combination(given)
    sizes = [len(own) for own in weights]
    if given.has_labels:
        cluster, strata = np.arange(sum(sizes)), np.zeros(sum(sizes))
        clusters = _clusters(
            cluster if given.cluster is None else _stacked(_parts("cluster", given.cluster, sizes)),
            strata if given.strata is None else _stacked(_parts("strata", given.strata, sizes)),
        )
        return chosen_for(clusters, weights, given.resampling)
    if given.replicate_weights is not None:
        tables = _parts("replicate_weights", given.replicate_weights, sizes, dimensions=2)
        return _replicates(given, weights, tables)
    if given.block_length is not None:
        return _blocks(given, sizes, series)
    if given.resampling == "signs":
        return signs_for(np.arange(sum(sizes)), sum(sizes), sum(sizes))
    return INDEPENDENT


def signs_or_none(
    given: DesignArguments, weights: EitherArray | None, series: Sequence[EitherArray]
) -> Signs | None:
    """Return the design for a test whose own bootstrap needs unweighted, independent rows.

    Such a test flips signs under any other design. None stands for its own bootstrap.
    """
    if not needs_signs(given, weights is not None):
        return None
    ones = np.ones(len(series[0]))
    return cast(Signs, build_design(given._replace(resampling="signs"), [ones], series))


def needs_signs(given: DesignArguments, weighted: bool) -> bool:
    """Whether such a test flips signs. Asking for its own bootstrap with a design is refused."""
    check_combination(given)
    has_design = weighted or given.has_labels or given.block_length is not None
    if has_design and given.resampling == "bootstrap":
        raise InputError(
            "This test's bootstrap needs independent rows of equal weight. With weights, cluster "
            "or block_length, use resampling='signs' or leave it out."
        )
    return has_design or given.resampling == "signs"


def chosen_for(clusters: Clusters, weights: Sequence[EitherArray], resampling: str) -> Design:
    """Return these clusters' bootstrap or their signs, as ``resampling`` asks."""
    if resampling == "bootstrap":
        return clusters
    signs = signs_for(clusters.of_row, (clusters.stratum_size > 0).sum(), clusters.slots)
    if resampling == "signs":
        return signs
    uneven = are_uneven(group_shares(clusters, weights))
    if isinstance(uneven, jax.core.Tracer):
        return SignsIfUneven(uneven, signs, clusters)
    return signs if uneven else clusters


def group_shares(design: Grouped, weights: Sequence[EitherArray]) -> Any:
    """Return each group's share of each sample's weight: (samples, groups)."""
    xp = _library(design.of_row, *weights)
    length = {"minlength" if xp is np else "length": design.slots}
    groups = xp.split(design.of_row, [len(weights[0])])
    totals = [xp.bincount(g, w, **length) / w.sum() for g, w in zip(groups, weights, strict=False)]
    return xp.stack(totals)


def are_uneven(shares: Any) -> Any:
    """Whether a sample's clusters are too few or too unequal for their bootstrap."""
    few = (shares > 0).sum(axis=1) < BOOTSTRAP_CLUSTERS
    return few.any() | (shares.max() > BOOTSTRAP_LARGEST_SHARE)


def _blocks(given: DesignArguments, sizes: list[int], series: Sequence[EitherArray]) -> Design:
    length: Any = given.block_length
    if isinstance(length, str):
        check_choice("block_length, unless it is a number,", length, ["auto"])
        if given.resampling == "bootstrap":
            return Blocks(automatic_length(series))
        longest = memory(series)
        counts, slots = [block_count(n, longest) for n in sizes], sum(map(most_blocks, sizes))
    else:
        check_parameter("block_length", length, 1, min(sizes), "[)")
        if given.resampling != "signs":
            return Blocks(1.0 * length)
        is_traced = isinstance(length, jax.core.Tracer)
        counts = [(jnp if is_traced else np).maximum(n // length, 2) for n in sizes]
        slots = sum(sizes) if is_traced else int(sum(counts))
    # Each sample's blocks are of equal length. The second's are numbered after the first's.
    blocks = [np.arange(n) * count // n for n, count in zip(sizes, counts, strict=True)]
    group = _stacked([own + before for own, before in zip(blocks, [0, counts[0]], strict=False)])
    return signs_for(group.astype(int), sum(counts), slots)


def _parts(role: str, given: ColumnLike, sizes: list[int], dimensions: int = 1) -> list[Any]:
    """Return an argument's array for each sample."""
    parts = []
    for (name, own), size in zip(per_sample(role, given, len(sizes) == 1), sizes, strict=True):
        part = own if isinstance(own, jax.core.Tracer) else np.asarray(own)
        if part.ndim != dimensions or len(part) != size or part.dtype.kind not in "biuf":
            raise InputError(
                f"{name} must hold numbers, with {size:,} rows and {dimensions} dimension(s), "
                f"but has shape {part.shape} and type {part.dtype}."
            )
        parts.append(part)
    return parts


def _library(*arrays: EitherArray) -> ModuleType:
    """Return NumPy, unless an array is JAX's. What NumPy computes needs no compiling."""
    return np if all(isinstance(array, np.ndarray) for array in arrays) else jnp


def _stacked(parts: list[EitherArray]) -> Any:
    return _library(*parts).concatenate(parts)


def _clusters(cluster: EitherArray, stratum: EitherArray) -> Clusters:
    """Number the clusters in the order of their labels, within strata."""
    xp = _library(cluster, stratum)
    order = xp.lexsort((cluster, stratum))
    cluster, stratum = xp.asarray(cluster)[order], xp.asarray(stratum)[order]
    new_stratum = xp.append(False, stratum[1:] != stratum[:-1])
    number = xp.cumsum(new_stratum | xp.append(False, cluster[1:] != cluster[:-1]))
    # The count of traced labels is unknown, so there is room for one cluster in each row.
    units = xp.arange(number[-1] + 1 if xp is np else len(order))
    stratum_of_unit = xp.append(xp.cumsum(new_stratum), len(order))[xp.searchsorted(number, units)]
    first, stop = tie_bounds(stratum_of_unit)
    stratum_size = xp.where(units <= number[-1], stop - first, 0)
    return Clusters(number[inverse_permutation(order)], first, stratum_size)


def _replicates(
    given: DesignArguments, weights: Sequence[EitherArray], tables: list[EitherArray]
) -> Replicates:
    if not 2 <= (count := tables[0].shape[1]) == tables[-1].shape[1]:
        raise InputError(
            "replicate_weights must have two or more columns, and the same number of columns for "
            f"both samples, but their shapes are {' and '.join(str(t.shape) for t in tables)}."
        )
    kind = replicates.check_replicate_type(given.replicate_type)
    scale = replicates.replicate_scale(kind, count, given.fay_rho, given.replicate_scale)
    changes = []
    for own, table in zip(weights, tables, strict=True):
        table = table.astype(float)
        shares = table / table.sum(axis=0, keepdims=True)
        changes.append(scale**0.5 * (shares / (own / own.sum())[:, None] - 1))
    return Replicates(_stacked(changes))
