"""Maps and running reductions, each in the form that suits the device.

A function that is passed to one of these may be described as *closed*. Then every traced array that
it uses must be among its arguments, as JAX's custom batching rules require.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap

from sdmc.compiler.arrays import in_blocks, larger, matmul
from sdmc.compiler.forms import as_one_cpu_kernel, by_platform, stored
from sdmc.compiler.padding import LANES, Count
from sdmc.compiler.types import Tree

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# How many array elements to work on at once. On a CPU they must fit in the cache.
_CPU_ELEMENTS = 2**18
_GPU_ELEMENTS = 2**25
# XLA stores gathered rows before it multiplies them on a GPU, however the product is written.
_GATHERED = 2**22
LARGE_MATRIX, _FEW_COLUMNS = 2**24, 4
_SUMMED_ROWS = 2048  # rows are summed in blocks of this many, so that float32 loses few digits
_UNROLLED = 5  # with more the registers overflow; with fewer, small products are not vectorised
_BLOCK_OF_MAXIMA = 32
_NARROW = 56  # columns, up to which a hand-written product beats the library's
_WIDE_BYTES = 2**16  # of one such product for several cells; a wider one leaves the cache
_LANE_BYTES = 8192  # so many bytes of running sums fit in the processor's fastest cache


def even_chunk(total: int, limit: int) -> int:
    """Return the chunk size, at most ``limit``, that splits ``total`` items most evenly."""
    chunks = -(-total // max(1, limit))
    return -(-total // chunks)


def map_in_chunks(function: Callable[[Array], Array], items: Array, limit: int) -> Array:
    """Apply ``function`` to equal chunks of at most ``limit`` items and join the results.

    The last chunk is filled up with repeats, so that the function is compiled once.
    """
    total = len(items)
    if total <= limit:
        return function(items)
    size = even_chunk(total, limit)
    positions = jnp.arange(total + -total % size).reshape(-1, size)
    results = lax.map(function, items[jnp.minimum(positions, total - 1)])
    return results.reshape(-1, *results.shape[2:])[:total]


def map_in_batches(function: Callable[[Array], Array], items: Array, elements: int) -> Array:
    """As `map_in_chunks`, for items of so many ``elements``, in chunks that suit the device."""
    return by_platform(
        cpu=lambda: map_in_chunks(function, items, _CPU_ELEMENTS // elements),
        gpu=lambda: map_in_chunks(function, items, _GPU_ELEMENTS // elements),
    )


def column_by_column(function: Callable[[Array], T], items: Array, rows: int) -> T:
    """Return ``function(items)``, which makes matrices with a column for each item.

    They have at most ``rows`` rows. Large ones are filled a few columns at a time, so that no
    intermediate array is as large as the result.
    """
    if rows * len(items) <= LARGE_MATRIX or len(items) <= _FEW_COLUMNS:
        return function(items)

    def fill(step: Array, matrices: T) -> T:
        start = step * _FEW_COLUMNS  # the last step is moved back to fit
        more = function(lax.dynamic_slice_in_dim(items, start, _FEW_COLUMNS))
        put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=1)
        return jax.tree.map(put, matrices, more)

    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, items))
    return lax.fori_loop(0, -(-len(items) // _FEW_COLUMNS), fill, empty)


def map_each(function: Callable[[Array], Array], items: Array, elements: int) -> Array:
    """Apply ``function`` to each item: one by one on a CPU, and side by side on a GPU.

    Side by side, a loop runs until the slowest item is done, which only a GPU can afford.
    """
    return by_platform(
        cpu=lambda: lax.map(function, items),
        gpu=lambda: map_in_chunks(jax.vmap(function), items, _GPU_ELEMENTS // elements),
    )


def unbatched(function: Callable[..., T]) -> Callable[..., T]:
    """Make vmap run the closed ``function`` once for each member, on a CPU.

    Some batched loops are slow on a CPU. And a batched LAPACK call waits for idle threads, so it
    never returns if every core is making such a call. That holds for a CPU that runs the GPU's
    forms too, so the real platform decides.
    """
    return partial(lax.platform_dependent, cpu=sequential_vmap(function), default=function)


def cells_in_turn(analysis: F) -> F:
    """Mark a study's analysis whose cells a CPU should take one by one. Side by side they share
    some work, but that is a loss if their arrays then outgrow the processor's cache."""
    analysis.takes_cells_in_turn = True  # type: ignore[attr-defined]
    return analysis


def if_needed(needed: Array, function: Callable[..., T], *arguments: Tree) -> T:
    """Return the closed ``function(*arguments)`` if ``needed``, and else zeros at no cost.

    Unlike `lax.cond`, it skips the work under vmap too.
    """

    @sequential_vmap
    def branch(needed: Array, arguments: Tree) -> T:
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arguments))
        return lax.cond(needed, function, lambda *_: zeros, *arguments)

    return branch(needed, arguments)


def running_sums(start: Array, terms: Array) -> Array:
    """Return ``start`` (lanes,) plus the cumulative sums down ``terms`` (rows, lanes)."""

    @as_one_cpu_kernel
    def by_scan(start: Array, terms: Array) -> Array:
        return lax.scan(lambda total, term: (total + term,) * 2, start, terms)[1]

    return by_platform(start, terms, cpu=by_scan, gpu=lambda s, t: s[None, :] + t.cumsum(axis=0))


def leading_maxima(
    values: Array, column: int, order: Array, scales: Array
) -> Callable[[Array], Array]:
    """Return k -> the largest ``values[row, column] * scales[row]`` of the first k in ``order``.

    The values are read once, for the maximum after each block of rows. A row of scale 0 is skipped.
    """
    blocks = in_blocks(order, _BLOCK_OF_MAXIMA, fill=0)
    scales = scales.astype(values.dtype)

    def scaled(values: Array, scales: Array, rows: Array) -> Array:
        scale = scales[rows][..., None]
        return jnp.where(scale > 0, values[rows, column] * scale, -jnp.inf)

    @as_one_cpu_kernel
    def by_loop(values: Array, scales: Array, blocks: Array) -> Array:
        def of_block(so_far: Array, rows: Array) -> tuple[Array, Array]:
            def visit(index: Array, largest: Array) -> Array:
                return larger(largest, scaled(values, scales, line(rows, index)))

            return (lax.fori_loop(0, len(rows), visit, so_far),) * 2

        return lax.scan(of_block, jnp.full(values.shape[2], -jnp.inf, values.dtype), blocks)[1]

    def all_at_once() -> Array:
        return lax.cummax(scaled(values, scales, blocks).max(axis=1))

    after = by_platform(cpu=lambda: by_loop(values, scales, blocks), gpu=all_at_once)

    def of_first(count: Array) -> Array:
        block = jnp.maximum(count - 1, 0) // _BLOCK_OF_MAXIMA
        is_wanted = block * _BLOCK_OF_MAXIMA + jnp.arange(_BLOCK_OF_MAXIMA) < count
        rest = jnp.where(is_wanted[:, None], scaled(values, scales, blocks[block]), -jnp.inf)
        return jnp.maximum(jnp.where(block > 0, after[block - 1], -jnp.inf), rest.max(axis=0))

    return of_first


def sum_over_stream(term: Callable[[Array, Tree], Array], lanes: Array, stream: Tree) -> Array:
    """Return the sum of ``term(lanes, item)`` over the items along the first axis of ``stream``.

    ``lanes`` has shape (k, L), for L sums that are computed side by side. The closed function
    ``term`` returns shape (L,).
    """
    count = lanes.shape[1]
    dtype = jax.eval_shape(term, lanes, jax.tree.map(lambda items: items[0], stream)).dtype

    @as_one_cpu_kernel
    def by_scan(stream: Tree, some: Array) -> Array:
        zeros = jnp.zeros(some.shape[1], dtype)
        return lax.scan(lambda total, item: (total + term(some, item), None), zeros, stream)[0]

    def block_by_block() -> Array:
        blocks = in_blocks(lanes.T, min(_LANE_BYTES // dtype.itemsize, count + -count % 128)).mT
        return lax.map(lambda some: by_scan(stream, some), blocks).ravel()[:count]

    def all_at_once() -> Array:
        return jax.vmap(term, (None, 0), 1)(lanes, stream).sum(axis=1, dtype=dtype)

    return by_platform(cpu=block_by_block, gpu=all_at_once)


def line(table: Array, index: Array) -> Array:
    """Return ``table[index]``, without the bounds checks that would slow a loop."""
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def gathered_products(f: Array, g: Array, rows: Array, count: Count = None) -> Array:
    """Return ``f[i].T @ g[j]`` for each (i, j) in ``rows``, which is (pairs, 2, draws).

    Draws after the first ``count`` must point to rows of zeros.
    """
    draws = rows.shape[2]

    def by_matmul(f: Array, g: Array, rows: Array, count: Array) -> Array:
        def product(pair: Array) -> Array:
            blocks = in_blocks(pair.T, min(draws, _SUMMED_ROWS), len(f) - 1)
            return lax.map(lambda block: matmul(f[block[:, 0]].T, g[block[:, 1]]), blocks).sum(0)

        return map_in_batches(jax.vmap(product), rows, draws * (f.shape[1] + g.shape[1]))

    def in_chunks(f: Array, g: Array, rows: Array, count: Array) -> Array:
        products = jax.vmap(lambda pair: matmul(f[pair[0]].T, g[pair[1]]))
        return map_in_chunks(products, rows, _GATHERED // (draws * (f.shape[1] + g.shape[1])))

    @as_one_cpu_kernel
    def by_outer_products(f: Array, g: Array, rows: Array, count: Array) -> Array:
        """With few columns, adding outer products beats copying the rows for a library call."""
        zeros, per_block = jnp.zeros((f.shape[1], g.shape[1]), f.dtype), _SUMMED_ROWS // _UNROLLED
        steps = (count + _UNROLLED - 1) // _UNROLLED

        def product(pair: Array) -> Array:
            def add_rows(step: Array, total: Array) -> Array:
                at = [step * _UNROLLED + offset for offset in range(_UNROLLED)]
                return total + sum(
                    line(f, line(pair[0], i))[:, None] * line(g, line(pair[1], i))[None, :]
                    for i in at
                )

            def add_block(block: Array, total: Array) -> Array:
                stop = jnp.minimum(steps, (block + 1) * per_block)
                return total + lax.fori_loop(block * per_block, stop, add_rows, zeros)

            return lax.fori_loop(0, (steps + per_block - 1) // per_block, add_block, zeros)

        return lax.map(
            product,
            jnp.pad(rows, [(0, 0), (0, 0), (0, -draws % _UNROLLED)], constant_values=len(f) - 1),
        )

    @custom_vmap
    def sharing_f(f: Array, g: Array, rows: Array, count: Array) -> Array:
        return by_outer_products(f, g, rows, count)

    @sharing_f.def_vmap
    def together(size: int, batched: list[bool], f: Array, g: Array, *rest: Array) -> Tree:
        """Where only g differs, as among a study's cells, one wide product serves them all."""
        is_too_wide = f.shape[-1] * size * g.shape[-1] * 4 > _WIDE_BYTES  # 4 bytes a float
        if is_too_wide or batched != [False, True, False, False]:
            axes = [0 if is_batched else None for is_batched in batched]
            return jax.vmap(by_outer_products, axes)(f, g, *rest), True
        wide = jnp.hstack([*g, jnp.zeros((g.shape[1], -size * g.shape[2] % LANES), g.dtype)])
        products = by_outer_products(f, stored(wide), *rest)[..., : size * g.shape[2]]
        return stored(jnp.moveaxis(products.reshape(*products.shape[:2], size, -1), 2, 0)), True

    f, g = (stored(jnp.pad(side, ((0, 1), (0, 0)))) for side in (f, g))
    narrow = f.shape[1] * g.shape[1] <= _NARROW**2
    on_cpu = sharing_f if narrow else sequential_vmap(by_matmul)
    given = f, g, stored(rows), jnp.asarray(draws if count is None else count, jnp.int32)
    return by_platform(*given, cpu=on_cpu, gpu=in_chunks)


def map_gathers(
    function: Callable[[Tree, Array], Array], tables: Tree, indices: Array, elements: int
) -> Array:
    """Return ``function(tables, picked)`` for each ``picked`` among the ``indices``.

    The closed ``function`` indexes into the tables, and works on about so many ``elements``.
    """

    @unbatched  # batched over a study's cells, the indexing would take three times as long
    def apply(tables: Tree, indices: Array) -> Array:
        return map_in_batches(jax.vmap(lambda picked: function(tables, picked)), indices, elements)

    return apply(*jax.tree.map(stored, (tables, indices)))
