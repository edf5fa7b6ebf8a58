"""The scan test: the largest likelihood ratio among 2 x 2 blocks whose odds ratio is below 1."""

from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.core.arrays import larger, matmul
from sdmc.core.resampling import map_in_chunks, resample_keys

# Finer towards the ends, where a violation can be small and still plain to see.
CUTS = np.array([0, 1 / 128, 1 / 32, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 7 / 8, 31 / 32, 127 / 128, 1])
BINS = len(CUTS) - 1
SPLITS = np.array(list(combinations(range(BINS + 1), 3)))  # a block's three cuts on one axis

_INTERVALS = list(combinations(range(BINS + 1), 2))
_COVERS = np.array([[low <= b < high for b in range(BINS)] for low, high in _INTERVALS], float)
# For each split, its lower interval, its upper one and their union.
_PARTS = np.array(
    [[_INTERVALS.index(pair) for pair in ((i, j), (j, k), (i, k))] for i, j, k in SPLITS.tolist()]
)
_BIN_BITS = 4
_ROWS_AT_ONCE = 2**22
_CPU_LANES = 32


def bins_of(ranks: Array) -> Array:
    """Return the bin of each mid-rank. Ties share one."""
    return jnp.sum(ranks[..., None] >= CUTS[1:-1].reshape(*[1] * ranks.ndim, -1), -1).astype(
        jnp.uint32
    )


def column_pairs(d: int) -> list[tuple[int, int]]:
    return list(combinations(range(d), 2))


def tables(bins: Array) -> Array:
    """Cross-tabulate each pair of columns: (d, n) -> (pairs, BINS, BINS)."""
    first, second = np.array(column_pairs(len(bins))).T

    def table(pair: tuple[Array, Array]) -> Array:
        cells = bins[pair[0]] * BINS + bins[pair[1]]
        return jnp.zeros(BINS**2, jnp.int32).at[cells].add(1).reshape(BINS, BINS)

    return lax.map(table, (first, second)).astype(jnp.float64)


def _split_first_axis(tables: Array) -> tuple[Array, Array, Array]:
    """Return, with shape (intervals, splits, lanes), what ``_ratios`` needs of (BINS, BINS, lanes).

    Half the likelihood ratio is a signed sum of c log c over a block's four cells, four margins
    and total. All nine are rectangles, and the signs factor by axis: lower + upper - union.
    """
    lanes = tables.shape[-1]
    strips = matmul(_COVERS, tables.reshape(BINS, -1)).reshape(-1, BINS, lanes).swapaxes(0, 1)
    counts = matmul(_COVERS, strips.reshape(BINS, -1)).reshape(len(_COVERS), -1, lanes)
    entropy = counts * jnp.log(jnp.maximum(counts, 1))
    lower, upper, union = _PARTS.T
    signed = entropy[:, lower] + entropy[:, upper] - entropy[:, union]
    return signed, counts[:, lower], counts[:, union]


def _ratios(split: tuple[Array, Array, Array], parts: Array) -> Array:
    """Return the likelihood ratio, or 0 if the odds ratio is at least 1, for one second-axis split."""
    signed, first_lower, first_union = split
    lower, upper, union = parts
    below_one = first_lower[lower] * first_union[union] < first_lower[union] * first_union[lower]
    return jnp.where(below_one, 2 * (signed[lower] + signed[upper] - signed[union]), 0)


def block_ratios(table: Array) -> Array:
    """Return every block's ratio for one table, with shape (first axis's splits, second's)."""
    split = _split_first_axis(table[:, :, None])
    return jax.vmap(lambda parts: _ratios(split, parts)[:, 0], out_axes=1)(jnp.asarray(_PARTS))


def largest_ratios(tables: Array) -> Array:
    """Return the largest ratio of each of (count, BINS, BINS) tables."""

    def in_lanes(some: Array) -> Array:
        split = _split_first_axis(jnp.moveaxis(some, 0, -1))

        def keep_best(best: Array, parts: Array) -> tuple[Array, None]:
            return larger(best, _ratios(split, parts)), None

        return lax.scan(keep_best, jnp.zeros_like(split[0][0]), _PARTS.astype(np.uint32))[0].max(
            axis=0
        )

    return lax.platform_dependent(
        cpu=lambda: map_in_chunks(in_lanes, tables, _CPU_LANES),
        default=lambda: map_in_chunks(
            lambda t: jax.vmap(block_ratios)(t).max((1, 2)), tables, 1024
        ),
    )


def statistic(ranks: Array) -> Array:
    """Return the statistic of mid-ranks with shape (n, d)."""
    return jax.vmap(block_ratios)(tables(bins_of(ranks).T)).max()


def permutation_null(key: Array, resamples: Array, ranks: Array) -> Array:
    """Return the statistic after permuting every column but the first, in each resample."""
    bins = bins_of(ranks).T

    def permuted_tables(key: Array) -> Array:
        # Sorting on random leading bits shuffles the bins that ride in the last four.
        noise = jax.random.bits(key, bins[1:].shape, jnp.uint32) << _BIN_BITS
        shuffled = lax.sort(noise | bins[1:], is_stable=False) & (2**_BIN_BITS - 1)
        return tables(jnp.concatenate([bins[:1], shuffled]))

    def chunk(numbers: Array) -> Array:
        found = jax.vmap(permuted_tables)(resample_keys(key, numbers))
        return largest_ratios(found.reshape(-1, BINS, BINS)).reshape(len(numbers), -1).max(axis=1)

    return map_in_chunks(chunk, resamples, chunk_limit(ranks))


def chunk_limit(ranks: Array) -> int:
    return max(1, min(512, _ROWS_AT_ONCE // ranks.size))
