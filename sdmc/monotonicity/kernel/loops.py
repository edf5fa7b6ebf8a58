"""The loops of the wild bootstrap and of two competitors, in their forms for a CPU and a GPU."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import argsort, in_blocks
from sdmc.compiler.forms import as_one_cpu_kernel, by_platform
from sdmc.compiler.loops import even_chunk, line
from sdmc.compiler.padding import LANES, Count
from sdmc.monotonicity.kernel.separated import Separated

T = TypeVar("T")

_LANES = 128  # so many resamples' running sums fit in the processor's fastest cache
_TILE = 64  # windows


def walking_or_multiplying(walking: Callable[[], T], multiplying: Callable[[], T]) -> T:
    """Choose running sums down the rows on a CPU, and a matrix product on a GPU."""
    return by_platform(cpu=walking, gpu=multiplying)


def walked_sums(weights: Separated, linear: Array, squared: Array) -> tuple[Array, Array]:
    """Return sum_i w_i(s) linear_i and sum_i w_i(s)^2 squared_i: (n, L), (n, V) -> (S, L), (S, V).

    Neighbouring windows hold nearly the same rows, so a tile of them goes down its rows together.
    """
    split = linear.shape[1]

    @as_one_cpu_kernel
    def walk(tiles: tuple[Array, Array, Array], basis: Array, columns: Array) -> Array:
        def of_tile(tile: tuple[Array, Array, Array]) -> Array:
            coefficients, first, stop = tile
            is_multiplier = jnp.arange(columns.shape[1])[:, None] < split

            def w_at(row: Array) -> Array:
                w = sum(c * b for c, b in zip(coefficients, line(basis, row), strict=True))
                return jnp.where((first <= row) & (row < stop), w, 0)[None]

            def add(row: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                w, sums = state  # w is carried, or XLA would compute it again for each column
                sums += line(columns, row)[:, None] * jnp.where(is_multiplier, w, w**2)
                return w_at(row + 1), sums

            start, zeros = first.min(), jnp.zeros((columns.shape[1], _TILE))
            return lax.fori_loop(start, stop.max(), add, (w_at(start), zeros))[1]

        return lax.map(of_tile, tiles)

    first = jnp.where(weights.stop > 0, weights.first, len(linear))  # so that padding costs nothing
    coefficients = in_blocks(weights.coefficients, _TILE).mT
    tiles = coefficients, in_blocks(first, _TILE, len(linear)), in_blocks(weights.stop, _TILE)
    sums = lax.collapse(walk(tiles, weights.basis, jnp.hstack([linear, squared])).mT, 0, 2)
    return sums[: len(first), :split], sums[: len(first), split:]


def walked_draws(weights: Separated, sigmas: Array, noise: Array) -> Array:
    """Return sum_i w_i(s) sigma_i noise_i in float32: (n, V) and (n, B) -> (S, V, B).

    One loop goes down the rows and keeps running sums. A window's draw is the difference between
    those sums where it closes and where it opens.
    """
    (n, count), (windows, terms) = noise.shape, weights.coefficients.shape
    # Whole vectors are far faster. The last block is then moved back to fit, and repeats a few.
    lanes = min(count, LANES * even_chunk(-(-count // LANES), _LANES // LANES))
    blocks = -(-count // lanes)

    def by_row(ends: Array) -> Array:
        """Return the windows sorted by these ends, followed by how many end before each row."""
        before = jnp.zeros(n + 2, jnp.int32).at[ends + 1].add(1).cumsum(dtype=jnp.int32)
        return jnp.concatenate([argsort(ends.astype(jnp.float64)), before])

    @as_one_cpu_kernel
    def walk(
        coefficients: Array, scaled: Array, noise: Array, opens: Array, closes: Array
    ) -> Array:
        def at(
            row: Array, ends: Array, note: Callable[[Array, Array], Array], found: Array
        ) -> Array:
            between = line(ends, windows + row + 1), line(ends, windows + row + 2)
            return lax.fori_loop(*between, lambda e, found: note(line(ends, e), found), found)

        def of_block(number: Array, buffers: tuple[Array, Array]) -> tuple[Array, Array]:
            column, lane = number // blocks, number % blocks * lanes

            def visit(row: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                sums, opened, draws = state
                of_row = lax.dynamic_slice(
                    noise, (row, lane), (1, lanes), allow_negative_indices=False
                )
                sums += line(line(scaled, column), row)[:, None] * of_row

                def so_far(window: Array) -> Any:
                    of_window = line(coefficients, window)
                    return sum(of_window[q] * sums[q] for q in range(terms))

                def open_one(window: Array, opened: Array) -> Array:
                    return put(opened, so_far(window)[None], window, 0)

                def close_one(window: Array, draws: Array) -> Array:
                    draw = (so_far(window) - line(opened, window)).astype(draws.dtype)
                    return put(draws, draw[None, None], window, column, lane)

                opened = at(row, opens, open_one, opened)
                return sums, opened, at(row, closes, close_one, draws)

            start = jnp.zeros((terms, lanes)), *buffers
            return lax.fori_loop(jnp.int32(0), jnp.int32(n), visit, start)[1:]

        buffers = jnp.zeros((windows, lanes)), jnp.zeros((windows, len(scaled), count), noise.dtype)
        return lax.fori_loop(jnp.int32(0), jnp.int32(len(scaled) * blocks), of_block, buffers)[1]

    def put(table: Array, values: Array, *where: Any) -> Array:
        indices = [jnp.asarray(index, jnp.int32) for index in where]
        return lax.dynamic_update_slice(table, values, indices, allow_negative_indices=False)

    scaled = sigmas.T[:, :, None] * weights.basis[None]
    return walk(weights.coefficients, scaled, noise, by_row(weights.first), by_row(weights.stop))


def walked_discordance(x: Array, y: Array, bandwidth: Array) -> Array:
    """Return sum_ij sign(x_i - x_j) sign(y_j - y_i) K_i(t) K_j(t) at each t among the sorted x.

    K_i(t) is a quadratic in x_i - x_j. So each row j keeps three running sums over the later rows
    i that t's window has reached, and the time is n^2 in place of n^3. Unused x are infinite.
    """

    @as_one_cpu_kernel
    def walk(x: Array, y: Array, scale: Array, reached: Array) -> Array:
        def add(i: Array, sums: Array) -> Array:
            gap, power = (line(x, i) - x) * scale, jnp.arange(3)[:, None]
            sign = jnp.where(gap > 0, jnp.sign(y - line(y, i)), 0)
            gap = jnp.where(gap > 0, gap, 0)
            return sums + sign * jnp.where(power > 0, gap, 1) * jnp.where(power > 1, gap, 1)

        def at(sums: Array, window: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            t, before, stop = window
            sums, u = lax.fori_loop(before, stop, add, sums), (t - x) * scale
            inner = (1 - u**2) * sums[0] + 2 * u * sums[1] - sums[2]
            return sums, jnp.where(u**2 < 1, (1 - u**2) * inner, 0)

        return lax.scan(at, jnp.zeros((3, len(x))), (x, reached[:-1], reached[1:]))[1]

    reached = jnp.pad(jnp.searchsorted(x, x + bandwidth), (1, 0))
    return 2 * walk(x, y, 1 / jnp.asarray(bandwidth), reached).sum(axis=1)


def runs_at(y: Array, lag: Array, n: Count) -> Array:
    """Return for each row i the length of the run of y[j + lag] < y[j] that ends at j = i."""
    rows = jnp.arange(len(y), dtype=jnp.int32)
    falls = (y[rows + lag] < y) & (rows + lag < n)
    return rows - lax.cummax(jnp.where(falls, -1, rows))


def longest_runs(y: Array, lags: Array, n: Count) -> Array:
    """Return the longest run at each lag, in each column of ``y``."""

    def visit(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        falls = (y[i + lags] < y[i][None, :]) & (i + lags < n)[:, None]
        runs = jnp.where(falls, state[0] + 1, 0)
        return runs, jnp.maximum(state[1], runs)

    def row_by_row() -> Array:
        none = jnp.zeros((len(lags), y.shape[1]), jnp.int32)
        return lax.fori_loop(0, n - 1, visit, (none, none))[1]

    def lag_by_lag() -> Array:
        return lax.map(lambda lag: jax.vmap(runs_at, (1, None, None))(y, lag, n).max(axis=1), lags)

    return by_platform(cpu=row_by_row, gpu=lag_by_lag)
