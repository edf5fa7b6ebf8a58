"""Products with a banded matrix whose entries are computed as they are needed.

It is never held whole. A tile of its lines meets only the blocks of rows that it touches, and these
are joined into panels, because one wide product is faster than the sum of several narrow ones.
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

Products = Callable[[Array, Any], Any]
# Resamples fill whole vectors if they come in multiples of this, and the product is a fifth faster.
_LANES = 16


class Band(NamedTuple):
    """How to make the entries, as (rows, lines), for a block of rows and a tile of lines.

    A tile has ``first`` and ``stop``, the rows that each line covers. ``stop`` is 0 if none.
    """

    rows_of: Callable[[Array], Any]  # the rows' positions -> what the two below need of each row
    terms: Callable[[Any, Any], list[Array]]  # (tile, rows) -> what the entries need sums of
    # (tile, rows, those sums over the earlier rows, over all, the tile's `Blocks`)
    # -> the entries, and the next block's earlier sums
    entries: Callable[..., tuple[Array, list[Array]]]


class Blocks(NamedTuple):
    at: Callable[[Array], Any]
    number: Array


class Tiling(NamedTuple):
    lines: int  # in a tile, at most
    block: int  # rows
    panel: int  # blocks, at most


# A CPU wants a tile in cache; a GPU wants few, large steps.
_CPU = Tiling(64, 256, 1)
_CPU_REPEATED = Tiling(64, 64, 8)  # faster on small samples, but slower to compile
_GPU = Tiling(1024, 2048, 1)


def in_whole_vectors(columns: Array) -> Array:
    """Add columns of zeros to a matrix that the band will multiply."""
    return jnp.pad(columns, ((0, 0), (0, -columns.shape[1] % _LANES)))


def banded_products(
    band: Band, x: Array, lines: Any, columns: Any, products: Products, repeated: bool
) -> Any:
    """Add up ``products(w, columns)`` over panels of rows. Each result has a row for each line.

    ``w`` has shape (lines, rows), and each array in ``columns`` is cut to the same rows. ``x``
    holds the rows' positions, sorted, and infinite if unused. No function here may close over a
    traced array. ``repeated`` says that the program will run many times; it changes speed only.
    """
    one_panel = len(x) <= _CPU_REPEATED.block * _CPU_REPEATED.panel
    on_cpu = _CPU_REPEATED if repeated and one_panel else _CPU
    return by_platform(
        x,
        lines,
        columns,
        # Batched, the switch between a panel's widths would take every branch.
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
        return stored(lax.collapse(in_blocks(part, block, fill), 0, 2))

    length = len(x) + -len(x) % block
    rows, columns = band.rows_of(padded(x, jnp.inf)), jax.tree.map(padded, columns)
    tiling = tiling._replace(block=block, panel=min(tiling.panel, length // block))
    tiles = jax.tree.map(lambda part: in_blocks(part, _tile_size(count, tiling.lines)), lines)
    results = lax.map(partial(_of_tile, tiling, band, products, rows, columns), tiles)
    return jax.tree.map(lambda sums: lax.collapse(sums, 0, 2)[:count], results)


def _of_tile(
    tiling: Tiling, band: Band, products: Products, rows: Any, columns: Any, tile: Any
) -> Any:
    (_, block, panel), size = tiling, len(tile.first)
    length = len(jax.tree.leaves(rows)[0])
    first_row = jnp.min(tile.first, where=tile.stop > 0, initial=tile.stop.max())
    blocks = (tile.stop.max() - first_row + block - 1) // block
    first_row = jnp.minimum(first_row, length - blocks * block)

    def cut(arrays: Any, start: Array, width: int = 1) -> Any:
        """Return ``width`` of the tile's blocks, from the one numbered ``start``."""
        at = first_row + start * block
        return jax.tree.map(lambda part: lax.dynamic_slice_in_dim(part, at, width * block), arrays)

    def add_terms(index: Array, sums: list[Array]) -> list[Array]:
        return jax.tree.map(jnp.add, sums, band.terms(tile, cut(rows, index)))

    zeros = [jnp.zeros(size) for _ in jax.eval_shape(band.terms, tile, cut(rows, blocks))]
    sums = lax.fori_loop(0, blocks, add_terms, [jnp.zeros((block, size)) for _ in zeros])
    totals = [matmul(jnp.ones(block), part) for part in sums]

    def multiply(width: int, w: Array, start: Array) -> Any:
        return products(w[:, : width * block], cut(columns, start, width))

    def of_panel(start: Array, earlier: list[Array]) -> tuple[list[Array], Any]:
        def fill(index: Array, state: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
            (earlier, w), own = state, cut(rows, start + index)
            part, earlier = band.entries(
                tile, own, earlier, totals, Blocks(partial(cut, rows), blocks)
            )
            return earlier, lax.dynamic_update_slice_in_dim(w, stored(part).T, index * block, 1)

        width = jnp.minimum(panel, blocks - start)
        earlier, w = lax.fori_loop(0, width, fill, (earlier, jnp.zeros((size, panel * block))))
        by_width = [partial(multiply, each) for each in range(1, panel + 1)]
        return earlier, lax.switch(width - 1, by_width, w, start)

    if panel * block == length:
        return of_panel(jnp.zeros_like(blocks), zeros)[1]

    def add_panel(index: Array, state: tuple[list[Array], Any]) -> tuple[list[Array], Any]:
        earlier, more = of_panel(index * panel, state[0])
        return earlier, jax.tree.map(jnp.add, state[1], more)

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_panel, blocks, zeros))
    return lax.fori_loop(0, (blocks + panel - 1) // panel, add_panel, nothing)[1]
