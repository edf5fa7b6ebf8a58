"""How the rows came to be in the sample. Each design draws factors on the rows' weights.

``factors`` returns a table of shape (lines, resamples). A line is a row, or else a cluster.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import inverse_permutation, matmul
from sdmc.compiler.loops import map_in_batches
from sdmc.compiler.padding import Count, masked
from sdmc.core.draws import bootstrap_counts, draw_normals, draw_rows, resample_keys
from sdmc.core.ranks import tie_bounds
from sdmc.dominance.pooled import Pooled


def _each_sample(key: Array, pooled: Pooled, draw: Any) -> Array:
    sizes = enumerate(zip(pooled.slots, pooled.sizes, strict=True))
    return jnp.concatenate([draw(jax.random.fold_in(key, s), *size) for s, size in sizes])


class Independent(NamedTuple):
    """The rows of each sample are independent draws."""

    def factors(self, key: Array, resamples: Array, pooled: Pooled) -> Array:
        return _each_sample(key, pooled, lambda k, *size: bootstrap_counts(k, resamples, *size))


class Clusters(NamedTuple):
    """Rao and Wu (1988): of a stratum's m clusters, draw m - 1. They are numbered by stratum."""

    of_row: Array  # (R,)
    first: Array  # (C,) the first cluster of this one's stratum
    total: Array  # (C,) m, or 0 for a line that pads

    def factors(self, key: Array, resamples: Array, pooled: Pooled) -> Array:
        lines = len(self.first)
        draws = jnp.arange(lines) - self.first < self.total - 1

        def times_drawn(key: Array) -> Array:
            drawn = self.first + draw_rows(key, self.total, lines)
            return jnp.zeros(lines, jnp.uint8).at[drawn].add(draws.astype(jnp.uint8))

        def chunk(numbers: Array) -> Array:
            return jax.vmap(times_drawn)(resample_keys(key, numbers))

        growth = self.total / jnp.maximum(self.total - 1.0, 1)
        return map_in_batches(chunk, resamples, lines).T * growth[:, None]


class Replicates(NamedTuple):
    """A resample moves D by sqrt(scale) sum_r g_r (D_r - D), with standard normal g.

    D_r - D is linear in the rows' shares of their sample's weight, so that too is a set of factors.
    """

    changes: Array  # (R, replicates) sqrt(scale) (a row's share in the replicate / its own - 1)

    def factors(self, key: Array, resamples: Array, pooled: Pooled) -> Array:
        normals = draw_normals(key, resamples, self.changes.shape[1])
        return 1 + matmul(self.changes, normals.T.astype(jnp.float64))


class Blocks(NamedTuple):
    """Politis and Romano (1994): each row starts a new block with chance 1 / length."""

    length: Array

    def factors(self, key: Array, resamples: Array, pooled: Pooled) -> Array:
        def of_series(key: Array, slots: int, n: Count) -> Array:
            def times_drawn(key: Array) -> Array:
                start_key, break_key = jax.random.split(key)
                rows = jnp.arange(slots, dtype=jnp.int32)
                breaks = jax.random.uniform(break_key, (slots,), jnp.float32) < 1 / self.length
                since = lax.cummax(jnp.where(breaks, rows, 0))
                drawn = draw_rows(start_key, n, slots).astype(jnp.int32)[since] + rows - since
                drawn = jnp.where(drawn < n, drawn, drawn - n)  # a block wraps around
                ones = masked(jnp.ones(slots, jnp.uint8), n)
                return jnp.zeros(slots, jnp.uint8).at[drawn].add(ones)

            def chunk(numbers: Array) -> Array:
                return jax.vmap(times_drawn)(resample_keys(key, numbers))

            return map_in_batches(chunk, resamples, slots).T

        return _each_sample(key, pooled, of_series)


Design = Independent | Clusters | Replicates | Blocks
INDEPENDENT = Independent()


def line_of_row(design: Design, rows: Array) -> Array:
    return design.of_row[rows] if isinstance(design, Clusters) else rows


def bytes_per_resample(design: Design, pooled: Pooled) -> int:
    if isinstance(design, Clusters):
        return 8 * len(design.first)
    return sum(pooled.slots) * (8 if isinstance(design, Replicates) else 1)


def line_weights(design: Design, pooled: Pooled) -> Array:
    """Return each line's sums of w and of w^2 in each sample, with shape (samples, 2, lines)."""
    w = pooled.weights
    of_rows = jnp.array([[w * own, w**2 * own] for own in pooled.members])
    if not isinstance(design, Clusters):
        return of_rows
    return jnp.zeros((*of_rows.shape[:2], len(design.first))).at[..., design.of_row].add(of_rows)


def degrees_of_freedom(design: Design, pooled: Pooled) -> Array:
    """Return about how many independent pieces the variance is estimated from.

    For clusters that is Satterthwaite's figure, as if each one's variance went with its weight.
    """
    if isinstance(design, Clusters):
        shares = line_weights(design, pooled)[:, 0] / jnp.array(pooled.sizes)[:, None]
        parts = jnp.sum(shares**2, axis=0)
        free = 1 - 1 / jnp.maximum(design.total, 2.0)
        return parts.sum() ** 2 / jnp.sum(parts**2 / free)
    if isinstance(design, Blocks):
        return sum(pooled.sizes) / design.length
    return jnp.asarray(design.changes.shape[1] - 1.0 if isinstance(design, Replicates) else jnp.inf)


def widening(design: Design, pooled: Pooled, freedom: Array) -> tuple[Array, Array]:
    """Return a and b: near the normal quantile z, the bootstrap process is a + b z^2 too narrow."""
    # A variance from few pieces fattens the statistic's tail: Student's quantile over the normal.
    b = 1 / (4 * jnp.maximum(freedom, 1))
    a = 1 + b
    if isinstance(design, Clusters):
        # Small strata thin the resamples' tail (Cornish and Fisher), as a factor's excess kurtosis
        # falls from Poisson's 1 to -2 in a stratum of two.
        m = jnp.maximum(design.total, 2.0)
        lacking = jnp.mean(1 - ((m / (m - 1)) ** 2 - 6 / (m - 1)), where=design.total > 0)
        return a - 1.5 * lacking * b, b + 0.5 * lacking * b
    if isinstance(design, Blocks):
        # At the optimal length, the blocks miss the share sqrt(length / n) of the variance.
        return a + jnp.sqrt(design.length / jnp.min(jnp.array(pooled.sizes))) / 2, b
    return a, b


def is_unusable(design: Design, pooled: Pooled) -> Array:
    """Whether a stratum or a sample has just one cluster, which shows no variance."""
    if not isinstance(design, Clusters):
        return jnp.array(False)
    held = jnp.sum(line_weights(design, pooled)[:, 0] > 0, axis=1)
    return jnp.any(design.total == 1) | jnp.any(held < 2)


def clusters_of(cluster: Array, stratum: Array, most: int) -> Clusters:
    """Number at ``most`` so many clusters, given each row's labels as numbers."""
    order = jnp.lexsort((cluster, stratum))
    new_stratum = jnp.diff(stratum[order], prepend=stratum[order[:1]]) != 0
    number = jnp.cumsum(new_stratum | (jnp.diff(cluster[order], prepend=cluster[order[:1]]) != 0))
    strata = jnp.full(most, len(order)).at[number].set(jnp.cumsum(new_stratum))
    first, stop = tie_bounds(strata)
    return Clusters(number[inverse_permutation(order)], first, masked(stop - first, number[-1] + 1))


def replicate_changes(weights: Any, replicates: Any, scale: Any) -> Any:
    """Return one sample's `Replicates.changes`. It takes NumPy or JAX arrays."""
    shares = replicates / replicates.sum(axis=0, keepdims=True)
    return scale**0.5 * (shares / (weights / weights.sum())[:, None] - 1)
