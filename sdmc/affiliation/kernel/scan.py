"""The scan test: the largest likelihood ratio among 2 x 2 blocks whose odds ratio is below 1.

Each column's ranks are cut into bins. Three cuts on each of two axes make a 2 x 2 block, and
affiliation implies that its odds ratio is at least 1.
"""

from functools import partial
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy

from sdmc.affiliation.kernel.loops import (
    BlockRatios,
    all_blocks,
    largest_of_blocks,
    rectangle_sums,
    with_values,
)
from sdmc.compiler.loops import map_in_chunks
from sdmc.compiler.padding import Count, masked
from sdmc.core.draws import resample_keys, shuffle

# The bins are narrower in the tails, where a violation can be confined to a small region.
CUTS = np.array([0, 1 / 128, 1 / 32, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 7 / 8, 31 / 32, 127 / 128, 1])
BINS = len(CUTS) - 1
SPLITS = np.array(list(combinations(range(BINS + 1), 3)))  # a block's three cuts on one axis

_INTERVALS = list(combinations(range(BINS + 1), 2))
# For each of the SPLITS: which of the intervals are its lower part, its upper part and their union.
_PARTS = np.array(
    [[_INTERVALS.index(pair) for pair in ((i, j), (j, k), (i, k))] for i, j, k in SPLITS.tolist()],
    dtype=np.uint32,
)
_BIN_BITS = 4
_ROWS_AT_ONCE = 2**22


def bins_of(ranks: Array) -> Array:
    """Return the bin of each mid-rank. Ties share one."""
    return jnp.sum(ranks[..., None] >= CUTS[1:-1].reshape(*[1] * ranks.ndim, -1), -1).astype(
        jnp.uint32
    )


def column_pairs(d: int) -> list[tuple[int, int]]:
    return list(combinations(range(d), 2))


def tables(bins: Array, n: Count) -> Array:
    """Cross-tabulate the first n rows of each pair of columns: (d, rows) -> (pairs, BINS, BINS)."""
    first, second = np.array(column_pairs(len(bins))).T

    places: Any = (np.arange(len(first))[:, None] * BINS + bins[first]) * BINS + bins[second]
    places = masked(places, n, len(first) * BINS**2, axis=1)  # beyond the table, and so left out
    counts = jnp.zeros(len(first) * BINS**2, jnp.int32).at[places.astype(jnp.uint32).ravel()].add(1)
    return counts.reshape(-1, BINS, BINS).astype(jnp.float64)


def _rectangles(tables: Array, most: int) -> Array:
    """Return each rectangle's count c, and c log c: (BINS, BINS, tables) -> (I, I, 2, tables).

    A rectangle is one of the I intervals on each axis.
    """
    counts = rectangle_sums(tables, np.array(_INTERVALS))
    return with_values(counts, lambda c: xlogy(c, c), most)


def _strips(rectangles: Array, parts: Array | np.ndarray) -> Array:
    """Split the first axis, and return shape (I, 3, tables) for `_ratio` to split the second.

    Half the likelihood ratio is a signed sum of c log c over a block's four cells, four margins and
    total. All nine are rectangles, and along each axis the signs are lower + upper - union.
    """
    lower, upper, union = (rectangles[part] for part in parts)
    return jnp.stack([lower[:, 1] + upper[:, 1] - union[:, 1], lower[:, 0], union[:, 0]], axis=1)


def _ratio(strips: Array, parts: Array | np.ndarray) -> Array:
    """Return a block's likelihood ratio, or 0 if its odds ratio is at least 1."""
    lower, upper, union = (strips[part] for part in parts)
    below_one = lower[1] * union[2] < union[1] * lower[2]
    return jnp.where(below_one, 2 * (lower[0] + upper[0] - union[0]), 0)


def all_ratios(ranks: Array, n: Count = None) -> Array:
    """Return the ratios of mid-ranks (rows, d), with shape (pairs of columns, splits, splits)."""
    blocks = BlockRatios(partial(_rectangles, most=len(ranks)), _strips, _ratio, _PARTS)
    return jax.vmap(partial(all_blocks, blocks))(tables(bins_of(ranks).T, n))


def statistic(ranks: Array, n: Count = None) -> Array:
    return all_ratios(ranks, n).max()


def permutation_null(key: Array, resamples: Array, ranks: Array, n: Count = None) -> Array:
    """Return the statistic after permuting every column but the first, in each resample."""
    bins = bins_of(ranks).T
    blocks = BlockRatios(partial(_rectangles, most=len(ranks)), _strips, _ratio, _PARTS)

    def permuted_tables(key: Array) -> Array:
        return tables(jnp.concatenate([bins[:1], shuffle(key, bins[1:], n, _BIN_BITS)]), n)

    def chunk(numbers: Array) -> Array:
        found = jax.vmap(permuted_tables)(resample_keys(key, numbers))
        largest = largest_of_blocks(blocks, found.reshape(-1, BINS, BINS))
        return largest.reshape(len(numbers), -1).max(axis=1)

    return map_in_chunks(chunk, resamples, chunk_limit(ranks))


def chunk_limit(ranks: Array | np.ndarray) -> int:
    return max(1, min(512, _ROWS_AT_ONCE // (ranks.size * ranks.shape[1] // 2)))
