"""The scan test: the largest likelihood ratio among 2 x 2 blocks whose odds ratio is below 1."""

from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import xlogy

from sdmc.compiler.forms import as_one_cpu_kernel, by_platform, stored
from sdmc.core.arrays import in_blocks, larger
from sdmc.core.resampling import map_in_chunks, resample_keys

# Finer towards the ends, where a violation can be small and still plain to see.
CUTS = np.array([0, 1 / 128, 1 / 32, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 7 / 8, 31 / 32, 127 / 128, 1])
BINS = len(CUTS) - 1
SPLITS = np.array(list(combinations(range(BINS + 1), 3)))  # a block's three cuts on one axis

_INTERVALS = list(combinations(range(BINS + 1), 2))
_COVERS = np.array([[low <= b < high for b in range(BINS)] for low, high in _INTERVALS], float)
# For each split, its lower interval, its upper one and their union.
_PARTS = np.array(
    [[_INTERVALS.index(pair) for pair in ((i, j), (j, k), (i, k))] for i, j, k in SPLITS.tolist()],
    dtype=np.uint32,
)
_BIN_BITS = 4
_ROWS_AT_ONCE = 2**22
_CPU_LANES = 64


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

    cells = (np.arange(len(first))[:, None] * BINS + bins[first]) * BINS + bins[second]
    counts = jnp.zeros(len(first) * BINS**2, jnp.int32).at[cells.astype(jnp.uint32).ravel()].add(1)
    return counts.reshape(-1, BINS, BINS).astype(jnp.float64)


def _rectangles(tables: Array, n: int) -> Array:
    """Return each rectangle's count c and c log c: (BINS, BINS, lanes) -> (I, I, 2, lanes)."""
    counts = jnp.einsum("ia,jb,abl->ijl", _COVERS, _COVERS, tables, precision="highest")
    possible = jnp.arange(n + 1.0)
    entropy = stored(xlogy(possible, possible))[counts.astype(jnp.uint32)]
    return stored(jnp.stack([counts, stored(entropy)], axis=2))


def _strips(rectangles: Array, parts: Array | np.ndarray) -> Array:
    """Split the first axis, and return (I, 3, lanes) for ``_ratio`` to split the second.

    Half the likelihood ratio is a signed sum of c log c over a block's four cells, four margins
    and total. All nine are rectangles, and the signs factor by axis: lower + upper - union.
    """
    lower, upper, union = (rectangles[part] for part in parts)
    return jnp.stack([lower[:, 1] + upper[:, 1] - union[:, 1], lower[:, 0], union[:, 0]], axis=1)


def _ratio(strips: Array, parts: Array | np.ndarray) -> Array:
    """Return a block's likelihood ratio, or 0 if its odds ratio is at least 1."""
    lower, upper, union = (strips[part] for part in parts)
    below_one = lower[1] * union[2] < union[1] * lower[2]
    return jnp.where(below_one, 2 * (lower[0] + upper[0] - union[0]), 0)


def block_ratios(table: Array, n: int) -> Array:
    """Return every block's ratio for one table, with shape (first axis's splits, second's)."""
    strips = stored(jax.vmap(_strips, (None, 0))(_rectangles(table[:, :, None], n), _PARTS))
    return jax.vmap(jax.vmap(_ratio, (None, 0)), (0, None))(strips, _PARTS)[..., 0]


@as_one_cpu_kernel
def _largest_in_lanes(rectangles: Array, splits: Array) -> Array:
    def over_second_axis(best: Array, first: Array) -> tuple[Array, None]:
        strips = _strips(rectangles, first)
        return lax.scan(lambda b, second: (larger(b, _ratio(strips, second)), None), best, splits)

    return lax.scan(over_second_axis, jnp.zeros(rectangles.shape[-1]), splits)[0]


def largest_ratios(tables: Array, n: int) -> Array:
    """Return the largest ratio of each of (count, BINS, BINS) tables."""

    def in_lanes(some: Array) -> Array:
        return _largest_in_lanes(_rectangles(jnp.moveaxis(some, 0, -1), n), jnp.asarray(_PARTS))

    def all_blocks(some: Array) -> Array:
        return jax.vmap(block_ratios, (0, None))(some, n).max(axis=(1, 2))

    return by_platform(
        cpu=lambda: lax.map(in_lanes, in_blocks(tables, _CPU_LANES)).ravel()[: len(tables)],
        gpu=lambda: map_in_chunks(all_blocks, tables, 1024),
    )


def all_ratios(ranks: Array) -> Array:
    """Return the ratios of mid-ranks (n, d), with shape (pairs of columns, splits, splits)."""
    return jax.vmap(block_ratios, (0, None))(tables(bins_of(ranks).T), len(ranks))


def statistic(ranks: Array) -> Array:
    return all_ratios(ranks).max()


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
        return (
            largest_ratios(found.reshape(-1, BINS, BINS), len(ranks))
            .reshape(len(numbers), -1)
            .max(axis=1)
        )

    return map_in_chunks(chunk, resamples, chunk_limit(ranks))


def chunk_limit(ranks: Array | np.ndarray) -> int:
    return max(1, min(512, _ROWS_AT_ONCE // (ranks.size * ranks.shape[1] // 2)))
