"""Build a design from its arguments. A person's data and a study's samples both come here."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from sdmc.compiler.arrays import inverse_permutation
from sdmc.compiler.types import EitherArray
from sdmc.core.columns import ColumnLike
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.core.heuristics import BOOTSTRAP_CLUSTERS, BOOTSTRAP_LARGEST_SHARE
from sdmc.core.ranks import tie_bounds
from sdmc.core.validation import check_choice, check_parameter
from sdmc.sampling import replicates
from sdmc.sampling.arguments import DesignArguments, check_combination
from sdmc.sampling.block_length import automatic_length, block_count, memory, most_blocks
from sdmc.sampling.designs import INDEPENDENT, Blocks, Clusters, Design, Grouped, Replicates
from sdmc.sampling.reading.samples import per_sample
from sdmc.sampling.signs import Signs, SignsIfUneven, signs_for, signs_for_rows


def build_design(
    given: DesignArguments,
    weights: Sequence[EitherArray],
    series: Sequence[EitherArray] = (),
) -> Design:
    """Return the design of samples with these ``weights``, one array for each sample.

    Labels must be numbers, ``fpc`` must be sampled shares, and any array may be traced. ``series``
    are the columns from which an automatic block length is chosen.
    """
    check_combination(given)
    sizes = [len(own) for own in weights]
    if given.has_labels:
        cluster, strata = np.arange(sum(sizes)), np.zeros(sum(sizes))
        clusters = _clusters(
            cluster if given.cluster is None else _stacked(_parts("cluster", given.cluster, sizes)),
            strata if given.strata is None else _stacked(_parts("strata", given.strata, sizes)),
            given.fpc,
        )
        return chosen_for(clusters, weights, given.resampling)
    if given.replicate_weights is not None:
        tables = _parts("replicate_weights", given.replicate_weights, sizes, dimensions=2)
        design = replicates_for(given, weights, tables)
        return signs_in_place_of(design, weights, tables, given.resampling)
    if given.block_length is not None:
        return _blocks(given, sizes, series)
    if given.resampling == "signs":
        return signs_for_rows(sizes)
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
    has_design = (
        weighted or given.has_labels or given.has_replicates or given.block_length is not None
    )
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
    return _by_evenness(signs, clusters, group_shares(clusters, weights), clusters.unsampled)


def signs_in_place_of(
    design: Replicates, weights: Sequence[EitherArray], tables: list[EitherArray], resampling: str
) -> Design:
    """Return the replicates, or signs on the clusters that they hide, as ``resampling`` asks."""
    if resampling == "bootstrap":
        return design
    directions = [replicates.directions(table.astype(float)) for table in tables]
    if resampling == "auto" and _library(*directions, *weights) is np:
        # Finding many clusters is slow, and needless if none can be large.
        bounds = map(replicates.bound_on_shares, directions, weights)
        if max(bounds) < 1 / BOOTSTRAP_CLUSTERS:
            return design
    direction = _stacked(directions)
    cluster, count = replicates.hidden_clusters(direction)
    signs = signs_for(cluster, count, len(cluster) if _is_traced(count) else int(count))
    if resampling == "signs":
        return signs
    return _by_evenness(signs, design, group_shares(signs, weights))


def _by_evenness(signs: Signs, bootstrap: Design, shares: Any, unsampled: Any = None) -> Design:
    if _is_traced(uneven := are_uneven(shares, unsampled)):
        return SignsIfUneven(uneven, signs, bootstrap)
    return signs if uneven else bootstrap


def _is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def group_shares(design: Grouped, weights: Sequence[EitherArray]) -> Any:
    """Return each group's share of each sample's weight: (samples, groups)."""
    xp = _library(design.of_row, *weights)
    length = {"minlength" if xp is np else "length": design.slots}
    groups = xp.split(design.of_row, [len(weights[0])])
    totals = [xp.bincount(g, w, **length) / w.sum() for g, w in zip(groups, weights, strict=False)]
    return xp.stack(totals)


def are_uneven(shares: Any, unsampled: Any = None) -> Any:
    """Whether a sample's clusters are too few or too unequal for their bootstrap.

    A cluster that was sure to be chosen adds no error, however large it is.
    """
    few = (shares > 0).sum(axis=1) < BOOTSTRAP_CLUSTERS
    uncertain = shares if unsampled is None else shares * (unsampled > 0)
    return few.any() | (uncertain.max() > BOOTSTRAP_LARGEST_SHARE)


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
        is_traced = _is_traced(length)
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
        part = own if _is_traced(own) else np.asarray(own)
        if part.ndim != dimensions or len(part) != size or part.dtype.kind not in "biuf":
            raise InputError(
                f"{name} must hold numbers, with {size:,} rows and "
                f"{counted(dimensions, 'dimension')}, but has shape {part.shape} and type "
                f"{part.dtype}."
            )
        parts.append(part)
    return parts


def _library(*arrays: EitherArray) -> ModuleType:
    """Return NumPy, unless an array is JAX's. What NumPy computes needs no compiling."""
    return np if all(isinstance(array, np.ndarray) for array in arrays) else jnp


def _stacked(parts: list[EitherArray]) -> Any:
    return _library(*parts).concatenate(parts)


def _clusters(cluster: EitherArray, stratum: EitherArray, fpc: Any) -> Clusters:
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
    unsampled = None
    if fpc is not None:
        one_row = order[xp.searchsorted(number, units).clip(max=len(order) - 1)]
        unsampled = 1.0 - xp.broadcast_to(fpc, order.shape)[one_row]
    return Clusters(number[inverse_permutation(order)], first, stratum_size, unsampled)


def replicates_for(
    given: DesignArguments, weights: Sequence[EitherArray], tables: list[EitherArray]
) -> Replicates:
    replicates.check_counts(tables)
    kind = replicates.check_replicate_type(given.replicate_type)
    tables = [table.astype(float) for table in tables]
    scale = replicates.replicate_scale(kind, _stacked(tables), given.fay_rho, given.replicate_scale)
    usual = _stacked([own / own.sum() for own in weights])[:, None]
    shares = _stacked([table / table.sum(axis=0, keepdims=True) for table in tables])
    changes = scale**0.5 * (shares / usual - 1)
    freedom = replicates.survey_freedom(kind, _stacked(tables))
    if given.resampling == "bootstrap":
        return Replicates(changes, freedom)
    return Replicates(changes, replicates.degrees_of_freedom(changes * usual, freedom))
