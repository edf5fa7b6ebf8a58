"""Products with the matrix of weights, which is banded when rows and windows are both sorted.

It is never held whole. A tile of windows meets only the blocks of rows that it touches, and these
are joined into panels, because one wide product is faster than the sum of several narrow ones.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from sdmc.compiler.forms import by_platform, stored
from sdmc.core.arrays import in_blocks, matmul
from sdmc.monotonicity import weights
from sdmc.monotonicity.weights import Rows, Spans, Weighting
from sdmc.monotonicity.windows import Windows

Products = Callable[[Array, Any], Any]


class Tiling(NamedTuple):
    windows: int  # in a tile, at most
    block: int  # rows
    panel: int  # blocks, at most


# A CPU wants a tile in cache; a GPU wants few, large steps.
_CPU = Tiling(64, 256, 1)
_CPU_REPEATED = Tiling(64, 64, 8)  # faster on small samples, but slower to compile
_GPU = Tiling(1024, 2048, 1)


def weighted_sums(
    x: Array,
    windows: Windows,
    weighting: Weighting,
    columns: Any,
    products: Products,
    repeated: bool,
) -> Any:
    """Add up ``products(w, columns)`` over panels of rows. Each result has a row for each window.

    ``w`` has shape (windows, rows), and each array in ``columns`` is cut to the same rows.
    ``x`` is sorted, with unused rows infinite. ``products`` must close over no traced array.
    ``repeated`` says that the program will run many times, as in a study; it changes speed only.
    """
    one_panel = len(x) <= _CPU_REPEATED.block * _CPU_REPEATED.panel
    on_cpu = _CPU_REPEATED if repeated and one_panel else _CPU
    return by_platform(
        x,
        weights.spans_of(x, windows, weighting.kernel),
        columns,
        # Batched, the switch between a panel's widths would take every branch.
        cpu=sequential_vmap(partial(_over_tiles, on_cpu, weighting, products)),
        gpu=partial(_over_tiles, _GPU, weighting, products),
    )


def _tile_size(count: int, most: int) -> int:
    """Prefer a size that needs no padding, which it would take a copy of the results to remove."""
    return next((s for s in range(most, most // 2, -1) if count % s == 0), min(most, count))


def _over_tiles(
    tiling: Tiling, weighting: Weighting, products: Products, x: Array, spans: Spans, columns: Any
) -> Any:
    count, block = len(spans.first), min(tiling.block, len(x))

    def padded(part: Array, fill: float = 0) -> Array:
        return stored(lax.collapse(in_blocks(part, block, fill), 0, 2))

    rows, columns = weights.rows_of(padded(x, jnp.inf)), jax.tree.map(padded, columns)
    tiling = tiling._replace(block=block, panel=min(tiling.panel, len(rows.x) // block))
    tiles = jax.tree.map(lambda part: in_blocks(part, _tile_size(count, tiling.windows)), spans)
    results = lax.map(partial(_of_tile, tiling, weighting, products, rows, columns), tiles)
    return jax.tree.map(lambda sums: lax.collapse(sums, 0, 2)[:count], results)


def _of_tile(
    tiling: Tiling, weighting: Weighting, products: Products, rows: Rows, columns: Any, tile: Spans
) -> Any:
    (_, block, panel), size = tiling, len(tile.first)
    first_row = jnp.min(tile.first, where=tile.extent > 0, initial=tile.stop.max())
    blocks = (tile.stop.max() - first_row + block - 1) // block
    first_row = jnp.minimum(first_row, len(rows.x) - blocks * block)

    def cut(arrays: Any, start: Array, width: int = 1) -> Any:
        """Return ``width`` of the tile's blocks, from the one numbered ``start``."""
        at = first_row + start * block
        return jax.tree.map(lambda part: lax.dynamic_slice_in_dim(part, at, width * block), arrays)

    def add_moments(index: Array, sums: list[Array]) -> list[Array]:
        return jax.tree.map(jnp.add, sums, weights.moment_terms(tile, cut(rows, index), weighting))

    zeros = [jnp.zeros(size) for _ in weighting.powers]
    sums = lax.fori_loop(0, blocks, add_moments, [jnp.zeros((block, size)) for _ in zeros])
    totals = [matmul(jnp.ones(block), part) for part in sums]

    def multiply(width: int, w: Array, start: Array) -> Any:
        return products(w[:, : width * block], cut(columns, start, width))

    def of_panel(start: Array, earlier: list[Array]) -> tuple[list[Array], Any]:
        def fill(index: Array, state: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
            (earlier, w), own = state, cut(rows, start + index)
            if weighting.by_prefix_sums:
                part, earlier = weights.by_expansion(tile, own, weighting, earlier, totals)
            else:
                part = weights.by_pairs(tile, own, weighting, partial(cut, rows), blocks)
            return earlier, lax.dynamic_update_slice_in_dim(w, stored(part).T, index * block, 1)

        width = jnp.minimum(panel, blocks - start)
        earlier, w = lax.fori_loop(0, width, fill, (earlier, jnp.zeros((size, panel * block))))
        by_width = [partial(multiply, each) for each in range(1, panel + 1)]
        return earlier, lax.switch(width - 1, by_width, w, start)

    if panel * block == len(rows.x):
        return of_panel(jnp.zeros_like(blocks), zeros)[1]

    def add_panel(index: Array, state: tuple[list[Array], Any]) -> tuple[list[Array], Any]:
        earlier, more = of_panel(index * panel, state[0])
        return earlier, jax.tree.map(jnp.add, state[1], more)

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_panel, blocks, zeros))
    return lax.fori_loop(0, (blocks + panel - 1) // panel, add_panel, nothing)[1]
