"""The loops of the wild bootstrap and of GHJK's runs, in their forms for a CPU and a GPU."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import argsort
from sdmc.compiler.forms import as_one_cpu_kernel, by_platform
from sdmc.compiler.loops import even_chunk, line
from sdmc.compiler.padding import Count
from sdmc.monotonicity.kernel.separated import Separated

T = TypeVar("T")

_LANES = 128  # so many resamples' running sums fit in the processor's fastest cache


def walking_or_multiplying(walking: Callable[[], T], multiplying: Callable[[], T]) -> T:
    """Choose running sums down the rows on a CPU, and a matrix product on a GPU."""
    return by_platform(cpu=walking, gpu=multiplying)


def walked_draws(weights: Separated, sigmas: Array, noise: Array) -> Array:
    """Return sum_i w_i(s) sigma_i noise_i in float32: (n, V) and (n, B) -> (S, V, B).

    One loop goes down the rows and keeps running sums. A window's draw is the difference between
    those sums where it closes and where it opens.
    """
    (n, count), (windows, terms) = noise.shape, weights.coefficients.shape
    lanes = even_chunk(count, _LANES)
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
            between = line(ends, windows + row), line(ends, windows + row + 1)
            return lax.fori_loop(*between, lambda e, found: note(line(ends, e), found), found)

        def of_block(number: Array, buffers: tuple[Array, Array]) -> tuple[Array, Array]:
            column, lane = number // blocks, number % blocks * lanes

            def visit(row: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                sums, opened, draws = state

                def so_far(window: Array) -> Any:
                    of_window = line(coefficients, window)
                    return sum(of_window[q] * sums[q] for q in range(terms))

                def open_one(window: Array, opened: Array) -> Array:
                    return put(opened, so_far(window)[None], window, 0)

                def close_one(window: Array, draws: Array) -> Array:
                    draw = (so_far(window) - line(opened, window)).astype(draws.dtype)
                    return put(draws, draw[None, None], window, column, lane)

                opened = at(row, opens, open_one, opened)
                draws = at(row, closes, close_one, draws)
                of_row = lax.dynamic_slice(
                    noise, (row, lane), (1, lanes), allow_negative_indices=False
                )
                return sums + line(line(scaled, column), row)[:, None] * of_row, opened, draws

            start = jnp.zeros((terms, lanes)), *buffers
            return lax.fori_loop(jnp.int32(0), jnp.int32(n + 1), visit, start)[1:]

        buffers = jnp.zeros((windows, lanes)), jnp.zeros((windows, len(scaled), count), noise.dtype)
        return lax.fori_loop(jnp.int32(0), jnp.int32(len(scaled) * blocks), of_block, buffers)[1]

    def put(table: Array, values: Array, *where: Any) -> Array:
        indices = [jnp.asarray(index, jnp.int32) for index in where]
        return lax.dynamic_update_slice(table, values, indices, allow_negative_indices=False)

    scaled = sigmas.T[:, :, None] * weights.basis[None]
    return walk(weights.coefficients, scaled, noise, by_row(weights.first), by_row(weights.stop))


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
