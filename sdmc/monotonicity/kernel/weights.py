"""The weights of b(s) = sum_i w_i(s) Y_i, which are w_i(s) = sum_j sign(X_j - X_i) Q(X_i, X_j, s).

They are computed for a *tile*, a group of windows, at a time. Each window's weights are correct
only up to a positive factor, which cancels in b / sqrt(V). They are zero if it holds fewer than two
distinct values of x.
"""

from functools import partial
from math import comb
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import matmul, prefix_sum
from sdmc.compiler.band import Band, Products, RowBlocks, banded_products
from sdmc.compiler.loops import running_sums
from sdmc.compiler.types import Tree
from sdmc.core.ranks import tie_bounds
from sdmc.core.validation import check_choice, check_number
from sdmc.monotonicity.kernel.windows import SHAPES, Windows, support


class Weighting(NamedTuple):
    """Equation (6): Q = |X_i - X_j|^k K(X_i) K(X_j), where K has the named ``shape``."""

    k: float
    shape: str

    @property
    def by_prefix_sums(self) -> bool:
        """Whether |X_j - X_i|^k expands into a few powers. Otherwise the cost is quadratic."""
        return self.k in (0, 1, 2, 3, 4)

    @property
    def powers(self) -> range:
        return range(int(self.k) + 1 if self.by_prefix_sums else 0)


def check_weighting(k: float, kernel: str) -> Weighting:
    return Weighting(check_number("k", k, 0, 20, "[]"), check_choice("kernel", kernel, SHAPES))


class Spans(NamedTuple):
    """Windows, and the sorted rows that they hold."""

    locations: Array
    bandwidths: Array
    first: Array  # each window's first row
    stop: Array
    origin: Array  # its least x
    extent: Array  # the range of its x; zero if it has nothing to compare


class SortedRows(NamedTuple):
    number: Array
    x: Array
    tie_balance: Array  # the row's ties up to and including itself, less those after it
    weights: Array | None = None  # sampling weights, which multiply K


def spans_of(x: Array, windows: Windows, shape: str) -> Spans:
    reach = windows.bandwidths * support(shape)
    first = jnp.searchsorted(x, windows.locations - reach, side="left")
    stop = jnp.searchsorted(x, windows.locations + reach, side="right")
    real = jnp.isfinite(windows.locations) & (stop > first)
    origin = jnp.where(real, x[first], 0)
    extent = jnp.where(real, x[stop - 1] - origin, 0)
    return Spans(*windows, first, jnp.where(extent > 0, stop, 0), origin, extent)


def rows_of(x: Array, weights: Array | None = None) -> SortedRows:
    number = jnp.arange(len(x), dtype=jnp.int32)
    first, stop = tie_bounds(x)
    if weights is None:
        return SortedRows(number, x, (2 * number + 2 - first - stop).astype(x.dtype))
    # Ties count by their weights, in units of the row's own.
    below = jnp.pad(prefix_sum(weights), (1, 0))
    balance = (2 * below[1:] - below[first] - below[stop]) / jnp.where(weights > 0, weights, 1)
    return SortedRows(number, x, balance, weights)


def _scale(tile: Spans) -> Array:
    return 1 / jnp.where(tile.extent > 0, tile.extent, 1)[None, :]


def _heights(tile: Spans, rows: SortedRows, weighting: Weighting) -> tuple[Array, Array]:
    """Return K((X - location) / h), and X on each window's own scale. Both are (rows, windows)."""
    number, x = rows.number[:, None], rows.x[:, None]
    inside = (tile.first[None, :] <= number) & (number < tile.stop[None, :])
    u = (x - tile.locations[None, :]) * (1 / tile.bandwidths[None, :])
    v = (x - tile.origin[None, :]) * _scale(tile)
    height = jnp.where(inside, SHAPES[weighting.shape](u), 0)
    if rows.weights is not None:
        height *= rows.weights[:, None]
    return height, jnp.where(inside, v, 0)


def moment_terms(tile: Spans, rows: SortedRows, weighting: Weighting) -> list[Array]:
    """Return K X^m for m up to k."""
    height, v = _heights(tile, rows, weighting)
    return [height * v**m for m in weighting.powers]


def by_expansion(
    tile: Spans, rows: SortedRows, weighting: Weighting, earlier: list[Array], totals: list[Array]
) -> tuple[Array, list[Array]]:
    """Return the weights by expanding (X_j - X_i)^k with the binomial theorem.

    ``earlier`` and ``totals`` are each window's sums of K X^m, over the earlier rows and over all.
    It also returns the next block's ``earlier``. For odd k, sign(d) |d|^k is d^k, and only the
    totals are needed.
    """
    height, v = _heights(tile, rows, weighting)
    k, inner, so_far = int(weighting.k), jnp.zeros_like(height), list(earlier)
    for m, term in enumerate(moment_terms(tile, rows, weighting)):
        signed = totals[m][None, :]
        if k % 2 == 0:
            prefix = running_sums(earlier[m], term)
            signed, so_far[m] = signed - 2 * prefix + term * rows.tie_balance[:, None], prefix[-1]
        inner += comb(k, m) * (-v) ** (k - m) * signed
    return height * inner, so_far


def by_pairs(tile: Spans, rows: SortedRows, weighting: Weighting, blocks: RowBlocks) -> Array:
    """Return the weights for any k, by summing over all pairs of rows."""
    unit = jnp.where(tile.extent.any(), tile.extent.max(), 1)
    height, _ = _heights(tile, rows, weighting)

    def add_pairs(index: Array, inner: Array) -> Array:
        others = blocks.at(index)
        gap = others.x[None, :] - rows.x[:, None]
        gap = jnp.where(jnp.isfinite(gap), gap / unit, 0)
        signed = jnp.sign(gap) * jnp.abs(gap) ** weighting.k
        return inner + matmul(signed, _heights(tile, others, weighting)[0])

    inner = lax.fori_loop(0, blocks.number, add_pairs, jnp.zeros_like(height))
    return height * inner * (unit * _scale(tile)) ** weighting.k


def weighted_sums(
    x: Array,
    windows: Windows,
    weighting: Weighting,
    columns: Tree,
    products: Products,
    weights: Array | None = None,
) -> Tree:
    """Return ``products(w, columns)``, with a line of w for each window, by `banded_products`."""

    def entries(
        tile: Spans, rows: SortedRows, earlier: list[Array], totals: list[Array], blocks: RowBlocks
    ) -> tuple[Array, list[Array]]:
        if weighting.by_prefix_sums:
            return by_expansion(tile, rows, weighting, earlier, totals)
        return by_pairs(tile, rows, weighting, blocks), earlier

    band = Band(rows_of, partial(moment_terms, weighting=weighting), entries)
    spans = spans_of(x, windows, weighting.shape)
    return banded_products(band, (x, weights), spans, columns, products)
