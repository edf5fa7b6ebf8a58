"""The scan's wild bootstrap: the largest t ratio of a negative covariance in a 2 x 2 block.

Within a block, let a and b mark the rows in its upper part on each axis. Affiliation implies that
their covariance is not negative. A row's score in the block is -w (a - mean a) (b - mean b).
"""

from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.affiliation.kernel import scan
from sdmc.compiler.arrays import two_way_sums
from sdmc.inference.wild import Multipliers, covariance_scores, studentised

# The scan's cuts without the outermost two. Beyond those lie too few groups to show anything.
CUTS = np.delete(scan.CUTS, [1, -2])
_BINS = len(CUTS) - 1
_LOW, _MIDDLE, _HIGH = np.array(list(combinations(range(_BINS + 1), 3))).T[:, :, None]
# For each way to place a block on an axis, the bins of its upper part and of the whole.
_UPPER, _WHOLE = (
    ((start <= np.arange(_BINS)) & (np.arange(_BINS) < _HIGH)) * 1.0 for start in (_MIDDLE, _LOW)
)


class BlockEvidence(NamedTuple):
    statistic: Array  # the largest t ratio, or 0 if no covariance is negative
    of_groups: Array  # (blocks, G) the groups' scores, each divided by its block's standard error


def group_scores(pair: Array, weights: Array, scheme: Multipliers) -> BlockEvidence:
    """Return the evidence of one pair of columns of mid-ranks, (rows, 2). Padding weighs 0.

    A small quarter of a block may happen to be empty. So the variance is at least that of
    independent rows, as in Pearson's test.
    """
    first, second = jnp.searchsorted(CUTS[1:-1], pair.T, side="right")
    weights = weights / weights.max()
    tables = (
        jnp.zeros((scheme.padded_length, _BINS, _BINS))
        .at[scheme.of_row, first, second]
        .add(weights)
    )
    squares = jnp.zeros((1, _BINS, _BINS)).at[0, first, second].add(weights**2)
    both, of_a, of_b, whole = (
        two_way_sums(tables, rows, columns)
        for rows, columns in [
            (_UPPER, _UPPER),
            (_UPPER, _WHOLE),
            (_WHOLE, _UPPER),
            (_WHOLE, _WHOLE),
        ]
    )
    total = whole.sum(axis=1, keepdims=True)
    a, b = (
        part.sum(axis=1, keepdims=True) / jnp.where(total > 0, total, 1) for part in (of_a, of_b)
    )
    products = both - a * of_b - b * of_a + a * b * whole
    of_groups = -covariance_scores(products, of_a - a * whole, of_b - b * whole, total - whole)
    if_independent = a * (1 - a) * b * (1 - b) * two_way_sums(squares, _WHOLE, _WHOLE)
    varies, negative = if_independent > 1e-12 * total, -products.sum(axis=1)
    precision, of_groups = studentised(
        negative, of_groups * varies, (if_independent * varies)[:, 0]
    )
    scaled = of_groups * precision[:, None]
    return BlockEvidence(jnp.max(negative * precision, initial=0), scaled.astype(jnp.float32))


def statistic_and_null(
    key: Array, resamples: Array, ranks: Array, weights: Array, scheme: Multipliers
) -> tuple[Array, Array]:
    """Return the largest t ratio over all pairs of columns, and its value in each resample."""

    def of_pair(columns: Array) -> tuple[Array, Array]:
        found = group_scores(ranks[:, columns], weights, scheme)
        return found.statistic, scheme.multiplied(key, resamples, found.of_groups).max(
            axis=0, initial=0
        )

    found = lax.map(of_pair, jnp.array(scan.column_pairs(ranks.shape[1])))
    return jax.tree.map(lambda of_pairs: of_pairs.max(axis=0), found)
