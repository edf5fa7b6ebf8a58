"""Products with a banded matrix whose entries are computed as they are needed.

The matrix has a *line* for each window of the monotonicity test, and an entry in it for each *row*
of the data. It is too large to store. So the lines are taken in groups, called *tiles*, and each
tile visits only the blocks of rows in which it is not zero.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from sdmc.compiler.arrays import in_blocks, matmul
from sdmc.compiler.forms import by_platform, stored
from sdmc.compiler.loops import LARGE_MATRIX
from sdmc.compiler.padding import BLOCK, LANES
from sdmc.compiler.types import Tree

Products = Callable[[Array, Tree], Tree]
_FEW_BLOCKS = 16  # with no more blocks than this, visit them all and skip none


class Band(NamedTuple):
    """How to compute the entries, with shape (rows, lines), for a block of rows and a tile.

    A tile has the fields ``first`` and ``stop``, the range of rows in which each line is not zero.
    ``stop`` is 0 for a line of zeros.
    """

    rows_of: Callable[..., Tree]  # (x, weights) -> what the functions below need to know of a row
    terms: Callable[[Tree, Tree], list[Array]]  # (tile, rows) -> terms whose sums the entries need
    # (tile, rows, the terms' sums over earlier rows, their sums over all rows, `RowBlocks`) -> (the
    # entries, the sums over earlier rows for the next block)
    entries: Callable[..., tuple[Array, list[Array]]]


class RowBlocks(NamedTuple):
    """The blocks of rows that a tile visits: ``at(i)`` returns block i of ``number``."""

    at: Callable[[Array], Tree]
    number: Array


class Tiling(NamedTuple):
    lines: int  # in a tile, at most
    block: int  # rows


# A CPU is fastest when a tile fits its cache, and a GPU with few, large steps.
_CPU = Tiling(64, BLOCK)
_CPU_FEW_ROWS = Tiling(64, 64)  # smaller blocks waste less work on the band's zeros
_GPU = Tiling(1024, 2048)


def in_whole_vectors(columns: Array) -> Array:
    """Add columns of zeros, up to a number that fills the processor's vector registers."""
    return jnp.pad(columns, ((0, 0), (0, -columns.shape[1] % LANES)))


def banded_products(
    band: Band, rows: tuple[Array, Array | None], lines: Tree, columns: Tree, products: Products
) -> Tree:
    """Add up ``products(w, columns)`` over blocks of rows. Each result has a row for each line.

    ``w`` has shape (lines, rows), and each array in ``columns`` is cut to the same rows. ``rows``
    holds their sorted values x, infinite in unused rows, and perhaps their weights. The functions
    may use no traced array other than their arguments.
    """
    narrow = all(part.shape[1] < LANES for part in jax.tree.leaves(columns))
    on_cpu = _CPU_FEW_ROWS if narrow and len(rows[0]) <= 1024 else _CPU
    return by_platform(
        rows,
        lines,
        columns,
        cpu=sequential_vmap(partial(_over_tiles, on_cpu, band, products)),
        gpu=partial(_over_tiles, _GPU, band, products),
    )


def _tile_size(count: int, most: int) -> int:
    """Prefer a size that divides ``count``, as removing padding would copy the results."""
    return next((s for s in range(most, most // 2, -1) if count % s == 0), min(most, count))


def _over_tiles(
    tiling: Tiling, band: Band, products: Products, given: Tree, lines: Tree, columns: Tree
) -> Tree:
    x, weights = given
    count, block = len(lines.first), min(tiling.block, len(x))

    def padded(part: Array, fill: float = 0) -> Array:
        if part.size > LARGE_MATRIX and len(part) % block == 0:  # too large to be copied
            return part
        return stored(lax.collapse(in_blocks(part, block, fill), 0, 2))

    weights, columns = jax.tree.map(padded, (weights, columns))
    rows = band.rows_of(padded(x, jnp.inf), weights)
    tiles = jax.tree.map(lambda part: in_blocks(part, _tile_size(count, tiling.lines)), lines)
    results = lax.map(partial(_of_tile, block, band, products, rows, columns), tiles)
    return jax.tree.map(lambda sums: lax.collapse(sums, 0, 2)[:count], results)


def _touched(tile: Tree, block: int, length: int) -> tuple[Callable[[Array], Array], Array]:
    """Return where each block of rows that the tile touches starts, and how many there are."""
    first_row = jnp.min(tile.first, where=tile.stop > 0, initial=tile.stop.max())
    blocks = (tile.stop.max() - first_row + block - 1) // block
    first_row = jnp.minimum(first_row, length - blocks * block)
    if length <= _FEW_BLOCKS * block:
        return lambda index: first_row + index * block, blocks
    # Windows are sorted by bandwidth and then by location. So a tile may hold the last windows of
    # one bandwidth and the first of the next, and can skip the rows between them.
    starts = first_row + block * jnp.arange(length // block, dtype=first_row.dtype)
    meets = (tile.first[None, :] < starts[:, None] + block) & (starts[:, None] < tile.stop[None, :])
    touched = meets.any(axis=1)
    starts = starts[jnp.flatnonzero(touched, size=len(starts))]
    return lambda index: starts[index], touched.sum(dtype=blocks.dtype)


def _of_tile(
    block: int, band: Band, products: Products, rows: Tree, columns: Tree, tile: Tree
) -> Tree:
    size, length = len(tile.first), len(jax.tree.leaves(rows)[0])
    start_of, blocks = _touched(tile, block, length)

    def cut(arrays: Tree, index: Array) -> Tree:
        at = start_of(index)
        return jax.tree.map(lambda part: lax.dynamic_slice_in_dim(part, at, block), arrays)

    def add_terms(index: Array, sums: list[Array]) -> list[Array]:
        return jax.tree.map(jnp.add, sums, band.terms(tile, cut(rows, index)))

    zeros = [jnp.zeros(size) for _ in jax.eval_shape(band.terms, tile, cut(rows, blocks))]
    sums = lax.fori_loop(0, blocks, add_terms, [jnp.zeros((block, size)) for _ in zeros])
    totals = [matmul(jnp.ones(block), part) for part in sums]

    def of_block(index: Array, earlier: list[Array]) -> tuple[list[Array], Tree]:
        block = cut(rows, index)
        w, earlier = band.entries(
            tile, block, earlier, totals, RowBlocks(partial(cut, rows), blocks)
        )
        return earlier, products(stored(w).T, cut(columns, index))

    if block == length:
        return of_block(jnp.zeros_like(blocks), zeros)[1]

    def add_block(index: Array, state: tuple[list[Array], Tree]) -> tuple[list[Array], Tree]:
        earlier, more = of_block(index, state[0])
        return earlier, jax.tree.map(jnp.add, state[1], more)

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_block, blocks, zeros))
    return lax.fori_loop(0, blocks, add_block, nothing)[1]
