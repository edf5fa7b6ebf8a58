"""The scan's loop over all the 2 x 2 blocks of a table, in its forms for a CPU and a GPU."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.compiler.arrays import in_blocks, larger
from sdmc.compiler.forms import as_one_cpu_kernel, by_platform, stored
from sdmc.compiler.loops import map_in_chunks

_CPU_LANES = 64


class BlockRatios(NamedTuple):
    """The three steps of `scan` from tables to a block's likelihood ratio, and the blocks' cuts."""

    rectangles: Callable[[Array], Array]
    strips: Callable[[Array, Any], Array]
    ratio: Callable[[Array, Any], Array]
    splits: np.ndarray


def rectangle_sums(tables: Array, intervals: np.ndarray) -> Array:
    """Sum (bins, bins, lanes) over each of the ``intervals`` (I, 2) on both axes: (I, I, lanes)."""
    low, high = intervals.T

    def by_products() -> Array:
        bins = np.arange(len(tables))
        covers = ((low[:, None] <= bins) & (bins < high[:, None])).astype(float)
        return jnp.einsum("ia,jb,abl->ijl", covers, covers, tables, precision="highest")

    def by_cumsums() -> Array:  # XLA fails to compile those products for a GPU
        sums = jnp.pad(tables.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0), (0, 0)))
        strips = sums[high] - sums[low]
        return strips[:, high] - strips[:, low]

    return by_platform(cpu=by_products, gpu=by_cumsums)


def with_values(counts: Array, function: Callable[[Array], Array], most: int) -> Array:
    """Stack ``counts`` and ``function(counts)`` on axis 2.

    No count exceeds ``most``, so the function is tabulated once.
    """
    values = stored(function(jnp.arange(most + 1.0)))[counts.astype(jnp.uint32)]
    return stored(jnp.stack([counts, stored(values)], axis=2))


def all_blocks(blocks: BlockRatios, table: Array) -> Array:
    """Return every block's ratio for one table, with shape (first axis's splits, second's)."""
    rectangles = blocks.rectangles(table[:, :, None])
    strips = stored(jax.vmap(blocks.strips, (None, 0))(rectangles, blocks.splits))
    return jax.vmap(jax.vmap(blocks.ratio, (None, 0)), (0, None))(strips, blocks.splits)[..., 0]


def largest_of_blocks(blocks: BlockRatios, tables: Array) -> Array:
    """Return the largest ratio of each table."""

    @as_one_cpu_kernel
    def walk(rectangles: Array, splits: Array) -> Array:
        def over_second_axis(best: Array, first: Array) -> tuple[Array, None]:
            ratio = partial(blocks.ratio, blocks.strips(rectangles, first))
            return lax.scan(lambda b, second: (larger(b, ratio(second)), None), best, splits)

        return lax.scan(over_second_axis, jnp.zeros(rectangles.shape[-1]), splits)[0]

    def in_lanes(some: Array) -> Array:
        return walk(blocks.rectangles(jnp.moveaxis(some, 0, -1)), jnp.asarray(blocks.splits))

    def all_at_once(some: Array) -> Array:
        return jax.vmap(partial(all_blocks, blocks))(some).max(axis=(1, 2))

    return by_platform(
        cpu=lambda: lax.map(in_lanes, in_blocks(tables, _CPU_LANES)).ravel()[: len(tables)],
        gpu=lambda: map_in_chunks(all_at_once, tables, 1024),
    )
