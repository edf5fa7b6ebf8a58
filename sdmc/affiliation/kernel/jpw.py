"""The test of Jun, Pinkse and Wan (2010), equations (2) to (4).

A *node* is two points a and b and a side length. It has four cubes: A at a, B at b, C at max(a, b)
and D at min(a, b). Affiliation implies Q = P(A) P(B) - P(C) P(D) <= 0. The statistic tau averages
the estimates of Q that exceed -beta, and studentises that average.

A and B overlap exactly where C and D do. So in the U-statistic for Q the terms with i = j cancel,
and it needs only the four cubes' counts.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr

from sdmc.affiliation.kernel.boxes import (
    Incidence,
    count_rows,
    inside,
    locate,
    locate_among_edges,
    split_rows,
    sum_over_boxes,
)
from sdmc.affiliation.kernel.nodes import Nodes
from sdmc.choices import AffiliationCritical, AffiliationVariance, values_of
from sdmc.compiler.arrays import in_blocks, matmul
from sdmc.compiler.loops import map_each
from sdmc.compiler.padding import Count, masked
from sdmc.compiler.types import EitherArray
from sdmc.core.draws import resample_keys, shuffle

VARIANCES = values_of(AffiliationVariance)
CRITICALS = values_of(AffiliationCritical)
_NODES_AT_ONCE = 1024
# A column counts as heavily tied if one value fills this share of it, and at least so many rows.
_MASS_POINT_SHARE, _MASS_POINT_ROWS = 0.1, 4

Locate = Callable[[Array, Array, Array], tuple[Array, Array]]


class Cubes(NamedTuple):
    incidence: Incidence  # all the A, then the B, the C and the D
    counts: Array  # (4, M)
    padded_length: int  # the number of rows, including padding
    n: Count


class Tau(NamedTuple):
    statistic: Array  # NaN unless the variance is positive
    pvalue: Array
    variance: Array
    ordered: Array  # the statistic, but defined at zero variance too, to compare permutations
    sees_rows: Array


def default_beta(n: int) -> float:
    return 0.02 / n ** (1 / 3)


def _locate_cubes(data: Array, nodes: Nodes, locate: Locate) -> tuple[Array, Array]:
    """Locate the cubes A and B. On each axis, C and D have the same edges as one of those."""
    centres, half = jnp.concatenate([nodes.a, nodes.b]), jnp.tile(nodes.side / 2, 2)[:, None]
    positions, boxes = locate(data, centres - half, centres + half)
    at_a, at_b = jnp.split(boxes, 2, axis=-1)
    a_larger = jnp.tile(jnp.asarray(nodes.a > nodes.b).T, (2, 1))
    at_c, at_d = jnp.where(a_larger, at_a, at_b), jnp.where(a_larger, at_b, at_a)
    return positions, jnp.concatenate([at_a, at_b, at_c, at_d], axis=-1)


def _counted(incidence: Incidence, padded_length: int, n: Count) -> Cubes:
    return Cubes(
        incidence,
        count_rows(incidence).reshape(4, -1),
        padded_length,
        padded_length if n is None else n,
    )


def count_cubes(data: Array, nodes: Nodes, n: Count = None) -> Cubes:
    """Count the observations in every cube. The counts serve any value of beta."""
    return _counted(Incidence(*_locate_cubes(data, nodes, locate)), len(data), n)


def tau(cubes: Cubes, beta: Array | float, variance: str) -> Tau:
    """Return the studentised statistic, and its p-value by the normal distribution."""
    n, count = cubes.n, cubes.counts.shape[1]
    a, b, c, d = cubes.counts
    kept = (a * b - c * d) / (n * (n - 1.0)) > -beta
    partners = jnp.where(kept[None, :], jnp.stack([b, a, -d, -c]), 0)
    whole_sums = sum_over_boxes(cubes.incidence, partners.ravel(), cubes.padded_length)
    row_sums = whole_sums.astype(jnp.float64) / (2 * count)
    t = whole_sums.sum(dtype=jnp.float64) / (2.0 * count * n * (n - 1))  # equation (2)
    row_means = row_sums / (n - 1)
    if variance == "projection":
        v2 = jnp.sum(masked(row_means - t, n) ** 2) / (n - 1)
    else:
        triples = jnp.sum(row_sums**2) - _sum_of_squared_h(cubes, kept) / (2.0 * count) ** 2
        v2 = triples / (n * (n - 1.0) * (n - 2)) - t**2
    rounding = 1e-12 * jnp.sum(row_means**2) / n
    ordered = jnp.where(t == 0, 0, jnp.sqrt(n / jnp.maximum(v2, rounding)) * t / 2)
    statistic = jnp.where(v2 > rounding, ordered, jnp.nan)
    return Tau(
        statistic,
        jnp.maximum(ndtr(-statistic), jnp.finfo(jnp.float64).tiny),
        v2,
        ordered,
        cubes.counts.any(),
    )


def heavily_tied(data: EitherArray) -> Any:
    """Whether a column has too many ties for tau's table. It takes NumPy or JAX arrays."""
    ascending = data.__array_namespace__().sort(data, axis=0)
    reach = max(math.ceil(_MASS_POINT_SHARE * len(data)), _MASS_POINT_ROWS) - 1
    return (ascending[reach:] == ascending[:-reach]).any()


def permuted_taus(
    key: Array,
    resamples: Array,
    data: Array,
    nodes: Nodes,
    beta: Array | float,
    variance: str,
    n: Count = None,
) -> Array:
    """Return tau after permuting every column but the first, in each resample."""
    positions, boxes = _locate_cubes(data, nodes, locate_among_edges)

    def one(key: Array) -> Array:
        shuffled = jnp.concatenate([positions[:1], shuffle(key, positions[1:], n)])
        return tau(_counted(split_rows(shuffled, boxes), len(data), n), beta, variance).ordered

    size = len(data) * (len(data) if variance == "unbiased" else boxes.shape[1])
    return map_each(one, resample_keys(key, resamples), size)


def _sum_of_squared_h(cubes: Cubes, kept: Array) -> Array:
    """Return the sum of squares of 2 M h(i, j), with h the U-statistic's kernel over M nodes.

    The n x n entries are whole numbers, which float32 holds exactly.
    """
    (positions,), (boxes,) = cubes.incidence  # the rows are few enough to be one block
    by_node = jnp.where(kept[:, None, None], boxes.reshape(len(boxes), 4, -1).T, 0)

    def add(total: Array, block: Array) -> tuple[Array, None]:
        a, b, c, d = inside(positions[:, None, None, :], block.T[..., None]).astype(jnp.float32)
        return total + matmul(jnp.vstack([a, c]).T, jnp.vstack([b, -d])), None

    n = positions.shape[1]
    half, _ = lax.scan(add, jnp.zeros((n, n), jnp.float32), in_blocks(by_node, _NODES_AT_ONCE))
    return jnp.sum((half + half.T).astype(jnp.float64) ** 2)
