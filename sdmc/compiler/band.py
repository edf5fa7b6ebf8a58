"""Products with a banded matrix whose entries are computed as they are needed.

It is never held whole. A tile of its lines meets only the blocks of rows that it touches.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from sdmc.compiler.arrays import in_blocks, matmul
from sdmc.compiler.forms import by_platform, stored
from sdmc.compiler.loops import LARGE_MATRIX
from sdmc.compiler.padding import BLOCK, LANES

Products = Callable[[Array, Any], Any]
_FEW_BLOCKS = 16  # among which it does not pay to look for gaps


class Band(NamedTuple):
    """How to make the entries, as (rows, lines), for a block of rows and a tile of lines.

    A tile has ``first`` and ``stop``, the rows that each line covers. ``stop`` is 0 if none.
    """

    rows_of: Callable[[Array], Any]  # the rows' positions -> what the two below need of each row
    terms: Callable[[Any, Any], list[Array]]  # (tile, rows) -> what the entries need sums of
    # (tile, rows, those sums over the earlier rows, over all, the tile's `RowBlocks`)
    # -> the entries, and the next block's earlier sums
    entries: Callable[..., tuple[Array, list[Array]]]


class RowBlocks(NamedTuple):
    at: Callable[[Array], Any]
    number: Array


class Tiling(NamedTuple):
    lines: int  # in a tile, at most
    block: int  # rows


# A CPU wants a tile in cache; a GPU wants few, large steps.
_CPU = Tiling(64, BLOCK)
_CPU_FEW_ROWS = Tiling(64, 64)  # covers fewer of the band's zeros
_GPU = Tiling(1024, 2048)


def in_whole_vectors(columns: Array) -> Array:
    """Add columns of zeros to a matrix that the band will multiply."""
    return jnp.pad(columns, ((0, 0), (0, -columns.shape[1] % LANES)))


def banded_products(band: Band, x: Array, lines: Any, columns: Any, products: Products) -> Any:
    """Add up ``products(w, columns)`` over blocks of rows. Each result has a row for each line.

    ``w`` has shape (lines, rows), and each array in ``columns`` is cut to the same rows. ``x``
    holds the rows' positions, sorted, and infinite if unused. No function here may close over a
    traced array.
    """
    narrow = all(part.shape[1] < LANES for part in jax.tree.leaves(columns))
    on_cpu = _CPU_FEW_ROWS if narrow and len(x) <= 1024 else _CPU
    return by_platform(
        x,
        lines,
        columns,
        cpu=sequential_vmap(partial(_over_tiles, on_cpu, band, products)),
        gpu=partial(_over_tiles, _GPU, band, products),
    )


def _tile_size(count: int, most: int) -> int:
    """Prefer a size that needs no padding, which it would take a copy of the results to remove."""
    return next((s for s in range(most, most // 2, -1) if count % s == 0), min(most, count))


def _over_tiles(
    tiling: Tiling, band: Band, products: Products, x: Array, lines: Any, columns: Any
) -> Any:
    count, block = len(lines.first), min(tiling.block, len(x))

    def padded(part: Array, fill: float = 0) -> Array:
        if part.size > LARGE_MATRIX and len(part) % block == 0:  # too large to be copied
            return part
        return stored(lax.collapse(in_blocks(part, block, fill), 0, 2))

    rows, columns = band.rows_of(padded(x, jnp.inf)), jax.tree.map(padded, columns)
    tiles = jax.tree.map(lambda part: in_blocks(part, _tile_size(count, tiling.lines)), lines)
    results = lax.map(partial(_of_tile, block, band, products, rows, columns), tiles)
    return jax.tree.map(lambda sums: lax.collapse(sums, 0, 2)[:count], results)


def _touched(tile: Any, block: int, length: int) -> tuple[Callable[[Array], Array], Array]:
    """Return where each block of rows that the tile touches starts, and how many there are."""
    first_row = jnp.min(tile.first, where=tile.stop > 0, initial=tile.stop.max())
    blocks = (tile.stop.max() - first_row + block - 1) // block
    first_row = jnp.minimum(first_row, length - blocks * block)
    if length <= _FEW_BLOCKS * block:
        return lambda index: first_row + index * block, blocks
    # Where the band starts again, a tile has lines at both ends of the rows and none between.
    starts = first_row + block * jnp.arange(length // block, dtype=first_row.dtype)
    meets = (tile.first[None, :] < starts[:, None] + block) & (starts[:, None] < tile.stop[None, :])
    touched = meets.any(axis=1)
    starts = starts[jnp.flatnonzero(touched, size=len(starts))]
    return lambda index: starts[index], touched.sum(dtype=blocks.dtype)


def _of_tile(block: int, band: Band, products: Products, rows: Any, columns: Any, tile: Any) -> Any:
    size, length = len(tile.first), len(jax.tree.leaves(rows)[0])
    start_of, blocks = _touched(tile, block, length)

    def cut(arrays: Any, index: Array) -> Any:
        at = start_of(index)
        return jax.tree.map(lambda part: lax.dynamic_slice_in_dim(part, at, block), arrays)

    def add_terms(index: Array, sums: list[Array]) -> list[Array]:
        return jax.tree.map(jnp.add, sums, band.terms(tile, cut(rows, index)))

    zeros = [jnp.zeros(size) for _ in jax.eval_shape(band.terms, tile, cut(rows, blocks))]
    sums = lax.fori_loop(0, blocks, add_terms, [jnp.zeros((block, size)) for _ in zeros])
    totals = [matmul(jnp.ones(block), part) for part in sums]

    def of_block(index: Array, earlier: list[Array]) -> tuple[list[Array], Any]:
        own = cut(rows, index)
        w, earlier = band.entries(tile, own, earlier, totals, RowBlocks(partial(cut, rows), blocks))
        return earlier, products(stored(w).T, cut(columns, index))

    if block == length:
        return of_block(jnp.zeros_like(blocks), zeros)[1]

    def add_block(index: Array, state: tuple[list[Array], Any]) -> tuple[list[Array], Any]:
        earlier, more = of_block(index, state[0])
        return earlier, jax.tree.map(jnp.add, state[1], more)

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_block, blocks, zeros))
    return lax.fori_loop(0, blocks, add_block, nothing)[1]
