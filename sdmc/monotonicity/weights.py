"""Products with the matrix of weights w_i(s) = sum_j sign(X_j - X_i) Q(X_i, X_j, s).

With rows and windows both sorted the matrix is banded. It is built a tile at a time, and only
where it is not zero, so that it is never held whole.
"""

from collections.abc import Callable
from functools import partial
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.core.arrays import in_blocks, matmul, prefix_sum, stored, tie_bounds
from sdmc.core.validation import check_choice, check_number
from sdmc.monotonicity.windows import KERNELS, Windows, support

Products = Callable[[Array, Callable[[Array], Array]], Any]

# Windows and rows in a tile. A CPU wants it in cache; a GPU wants few, large steps.
_CPU_TILE = (64, 128)
_GPU_TILE = (1024, 2048)


class Weighting(NamedTuple):
    """Equation (6)."""

    k: float
    kernel: str

    @property
    def by_prefix_sums(self) -> bool:
        """Whether |X_j - X_i|^k expands into a few powers. Otherwise the cost is quadratic."""
        return self.k in (0, 1, 2, 3, 4)


def check_weighting(k: Any, kernel: Any) -> Weighting:
    return Weighting(check_number("k", k, 0, 20, "[]"), check_choice("kernel", kernel, KERNELS))


class _Tile(NamedTuple):
    locations: Array
    bandwidths: Array
    first: Array  # each window's first row
    stop: Array
    origin: Array  # its least x
    extent: Array  # the range of its x; zero if it has nothing to compare


def _spans(x: Array, windows: Windows, kernel: str) -> _Tile:
    reach = windows.bandwidths * support(kernel)
    first = jnp.searchsorted(x, windows.locations - reach, side="left")
    stop = jnp.searchsorted(x, windows.locations + reach, side="right")
    real = jnp.isfinite(windows.locations) & (stop > first)
    origin = jnp.where(real, x[first], 0)
    return _Tile(*windows, first, stop, origin, jnp.where(real, x[stop - 1] - origin, 0))


def weighted_sums(x: Array, windows: Windows, weighting: Weighting, products: Products) -> Any:
    """Add up ``products(w, rows)`` over blocks of rows. Each result has a row for each window.

    ``w`` is a tile of weights, (windows, block), and ``rows(array)`` cuts the block from an array.
    ``x`` is sorted, with unused rows infinite. A window's weights carry a positive factor of their
    own, which studentising removes. They are zero if it holds fewer than two distinct x.
    """
    run = partial(_tiled, x, _spans(x, windows, weighting.kernel), weighting, products)
    return lax.platform_dependent(cpu=lambda: run(*_CPU_TILE), default=lambda: run(*_GPU_TILE))


def _tiled(
    x: Array, spans: _Tile, weighting: Weighting, products: Products, tile_size: int, block: int
) -> Any:
    n, count = len(x), len(spans.locations)
    tile_size, block = min(tile_size, count), min(block, n)
    first_tie, stop_tie = tie_bounds(x)
    # A prefix sum splits a row's ties in two; this many of them must be put back.
    tie_balance = (2 * jnp.arange(n) + 2 - first_tie - stop_tie).astype(x.dtype)
    k = int(weighting.k)
    powers = range(k + 1) if weighting.by_prefix_sums else range(0)

    def one_tile(tile: _Tile) -> Any:
        useful = tile.extent > 0
        start = jnp.min(tile.first, where=useful, initial=n)
        blocks = (jnp.max(tile.stop, where=useful, initial=0) - start + block - 1) // block
        extent = jnp.where(useful, tile.extent, 1)[:, None]

        def rows_of(index: Array, array: Any) -> Any:
            at = jnp.minimum(start + index * block, n - block)
            return lax.dynamic_slice_in_dim(array, at, block)

        def kernel_of(index: Array) -> tuple[Array, Array]:
            """K((X - location) / h) and X on each window's own scale, both (windows, rows)."""
            row, values = rows_of(index, jnp.arange(n))[None, :], rows_of(index, x)[None, :]
            first = jnp.maximum(tile.first, start + index * block)  # the last block may overlap
            inside = useful[:, None] & (first[:, None] <= row) & (row < tile.stop[:, None])
            u = (values - tile.locations[:, None]) * (1 / tile.bandwidths[:, None])
            v = (values - tile.origin[:, None]) * (1 / extent)
            return jnp.where(inside, KERNELS[weighting.kernel](u), 0), jnp.where(inside, v, 0)

        def add_moments(index: Array, sums: list[Array]) -> list[Array]:
            kernel, v = kernel_of(index)
            return [s + jnp.sum(kernel * v**m, axis=1) for m, s in zip(powers, sums, strict=True)]

        zeros = [jnp.zeros(tile_size) for _ in powers]
        totals = lax.fori_loop(0, blocks, add_moments, zeros)

        def expanded(index: Array, earlier: list[Array]) -> Array:
            """By the binomial theorem. For odd k, sign(d) |d|^k is d^k, and totals are enough."""
            kernel, v = kernel_of(index)
            inner = jnp.zeros_like(kernel)
            for m in powers:
                signed = totals[m][:, None]
                if k % 2 == 0:
                    term = kernel * v**m
                    prefix = earlier[m][:, None] + jax.vmap(prefix_sum)(term)
                    signed = signed - 2 * prefix + term * rows_of(index, tie_balance)[None, :]
                inner += comb(k, m) * (-v) ** (k - m) * signed
            return kernel * inner

        def pairwise(index: Array, earlier: list[Array]) -> Array:
            unit = extent.max()

            def add_pairs(other: Array, inner: Array) -> Array:
                gap = rows_of(other, x)[:, None] - rows_of(index, x)[None, :]
                gap = jnp.where(jnp.isfinite(gap), gap / unit, 0)
                return inner + matmul(
                    kernel_of(other)[0], jnp.sign(gap) * jnp.abs(gap) ** weighting.k
                )

            inner = lax.fori_loop(0, blocks, add_pairs, jnp.zeros((tile_size, block)))
            return kernel_of(index)[0] * inner * (unit / extent) ** weighting.k

        def of_block(index: Array, earlier: list[Array]) -> Any:
            w = (expanded if weighting.by_prefix_sums else pairwise)(index, earlier)
            return products(stored(w), partial(rows_of, index))

        def add_block(index: Array, state: Any) -> Any:
            earlier, sums = state
            return add_moments(index, earlier), jax.tree.map(
                jnp.add, sums, of_block(index, earlier)
            )

        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_block, blocks, zeros))
        return lax.fori_loop(0, blocks, add_block, (zeros, nothing))[1]

    tiles = _Tile(*(in_blocks(field, tile_size) for field in spans))
    results = lax.map(one_tile, tiles)
    return jax.tree.map(lambda sums: lax.collapse(sums, 0, 2)[:count], results)
