"""Runs of y[i + lag] < y[i] among the first n rows, as a CPU and as a GPU want to count them."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.forms import by_platform
from sdmc.compiler.padding import Count


def runs_at(y: Array, lag: Array, n: Count) -> Array:
    """Return the length of the run that ends at each row."""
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
