"""A variance floor for sparse tails, where a sample has few observations on one side of t.

There the sample's variance is too small, and so is that of its resamples. But where the null binds,
both samples have the same distribution. So the variance that D would have if both were drawn from
their mixture serves as a floor.

A studentised statistic needs more. If k observations all favour one sample, the squared t ratio is
about k, which resamples rarely reach. So where k is under ten, the variance is multiplied by 10 /
k. `sdmc.core.heuristics` has the constants.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import prefix_sum
from sdmc.core.heuristics import (
    RESAMPLE_VARIANCE_FLOOR,
    SCARCE_ROWS,
    SPARSE_RESAMPLE_VARIANCE_FLOOR,
    SPARSE_ROWS,
    SPARSE_VARIANCE_SHARE,
    SPARSE_WEIGHTED_VARIANCE_FLOOR,
    TINY_SAMPLE,
    UNEQUAL_RATIO,
    VERY_UNEQUAL_RATIO,
)
from sdmc.dominance.kernel.moments import Curves
from sdmc.dominance.kernel.polynomials import accumulate
from sdmc.dominance.kernel.pooled import Pooled, moment_curve, squared_moment_jumps


class SparseTails(NamedTuple):
    variance: Array  # (E,) the floor under sigma^2(t)
    shortfall: Array  # (E,) the further factor, 10 / k, for a studentised statistic
    somewhere: Array  # whether a sample is sparse anywhere in the interval
    widely: Array  # whether it is sparse over a range with much of the variance
    tiny: Array  # whether it is so small as to be sparse everywhere


def sparse_tails(pooled: Pooled, variance: Array) -> SparseTails:
    """Find the sparse tails. Weighted rows count by Kish's effective size, (sum w)^2 / sum w^2."""
    return _of_pairs(pooled, variance) if pooled.paired else _of_two_samples(pooled)


def differing_pairs(pooled: Pooled) -> Array:
    """Count at each evaluation point the pairs whose g(t) is not zero. The count is at least 1."""
    # g leaves zero at a pair's smaller value, and at order 1 it returns to zero at the larger.
    first = pooled.t == jnp.minimum(pooled.x, pooled.y)[pooled.row]
    change = jnp.abs(pooled.sign) * jnp.where(first, 1, -1 if pooled.order == 1 else 0)
    total, squares = (prefix_sum(change * pooled.weights[pooled.row] ** p) for p in (1, 2))
    differing = jnp.maximum(total**2 / jnp.maximum(squares, 1e-9) / pooled.copies[0], 1)
    if pooled.order > 1:  # g is still zero at the point itself
        differing = jnp.append(1, differing)[jnp.searchsorted(pooled.t, pooled.t)]
    return differing


def mixture_of(pooled: Pooled) -> tuple[Array, Array]:
    """Return two samples' effective sizes, and each row's probability in the samples' mixture."""
    w = pooled.weights
    sizes = jnp.stack(
        [jnp.sum(w, where=rows) ** 2 / jnp.sum(w**2, where=rows) for rows in pooled.members]
    ) / jnp.array(pooled.copies)
    share = jnp.where(pooled.members[0], sizes[0], sizes[1]) / sizes.sum()
    return sizes, share * w / pooled.sample_total(w)


def _of_pairs(pooled: Pooled, variance: Array) -> SparseTails:
    differing = differing_pairs(pooled)
    few = jnp.max(differing, where=pooled.inside, initial=0) < SCARCE_ROWS
    never = jnp.array(False)
    return SparseTails(
        variance, SPARSE_ROWS / differing, few | pooled.has_uneven_weights, never, never
    )


def mixture_variance(pooled: Pooled) -> Array:
    """Return the sigma^2(t) of independent rows, if both samples came from their mixture."""
    sizes, mixture = mixture_of(pooled)
    mean = moment_curve(pooled, jnp.where(pooled.members[0], mixture, -mixture))
    spread = accumulate(pooled.step, squared_moment_jumps(pooled, mixture))[0] - mean**2
    return jnp.maximum(spread, 0) * pooled.effective_size * jnp.sum(1 / sizes)


def _of_two_samples(pooled: Pooled) -> SparseTails:
    (sizes, mixture), variance = mixture_of(pooled), mixture_variance(pooled)

    below = prefix_sum(jnp.abs(pooled.sign) * mixture[pooled.row])
    rows = sizes.min() * jnp.minimum(below, 1 - below)
    few = pooled.inside & (rows < SPARSE_ROWS)
    importance = pooled.width * below * (1 - below)
    unequal, tiny = sizes.max() > UNEQUAL_RATIO * sizes.min(), sizes.min() < TINY_SAMPLE
    widely = (sizes.max() > VERY_UNEQUAL_RATIO * sizes.min()) & (
        jnp.sum(importance, where=few) > SPARSE_VARIANCE_SHARE * importance.sum()
    )
    varies = (below > 1e-12) & (below < 1 - 1e-12)
    scarce = jnp.max(rows, where=pooled.inside, initial=0) < SCARCE_ROWS
    somewhere = (unequal | scarce | pooled.has_uneven_weights) & jnp.any(few & varies)
    beyond = sizes.sum() * (jnp.minimum(below, 1 - below) if pooled.order == 1 else below)
    shortfall = jnp.where(scarce, SPARSE_ROWS / jnp.clip(beyond, 1, SPARSE_ROWS), 1)
    return SparseTails(variance, shortfall, somewhere | tiny, widely | tiny, tiny)


def with_floors(curves: Curves, sparse: SparseTails) -> Curves:
    """Raise the variances to the floor.

    One point with too small a variance is enough to inflate a supremum of ratios, so that variance
    has its floor if a sample is sparse anywhere. And with so few observations an apparent violation
    may be noise, so it stays in the contact set. In a tiny sample every point does.
    """
    floor, studentising = sparse.variance * curves.design_effect, curves.studentising_variance
    for_ratios = floor * sparse.shortfall * (sparse.somewhere & (studentising > 0))
    return curves._replace(
        contact_variance=jnp.maximum(curves.variance, floor * sparse.widely),
        studentising_variance=jnp.maximum(studentising, for_ratios),
        keeps_violations=sparse.widely,
        keeps_all=sparse.tiny,
    )


def inflation_to_floor(pooled: Pooled, floored: Curves, sparse: SparseTails) -> Array:
    """Return the factor that scales two samples' resamples up to the floored variance."""
    ratio = floored.contact_variance / jnp.where(floored.variance > 0, floored.variance, jnp.inf)
    # Estimating the variance from few rows fattens the tail, as in a t test.
    fewest = jnp.minimum(*pooled.observations)
    small = jnp.where(sparse.tiny, fewest / (fewest - 2), 1)
    return jnp.sqrt(jnp.where(sparse.widely, ratio * small, 1))


def least_variance_share(pooled: Pooled, sparse: SparseTails) -> Array:
    """Return the least variance of a resample of two samples, as a share of the samples' own."""
    if_sparse: Array | float = SPARSE_RESAMPLE_VARIANCE_FLOOR
    if pooled.weighted:
        if_sparse = jnp.where(pooled.has_uneven_weights, SPARSE_WEIGHTED_VARIANCE_FLOOR, if_sparse)
    return jnp.where(sparse.somewhere, if_sparse, RESAMPLE_VARIANCE_FLOOR)
