"""The three tests that section 8 compares with. Each takes x sorted."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.compiler.forms import by_platform
from sdmc.core.arrays import matmul, tie_bounds
from sdmc.core.resampling import resample_keys
from sdmc.monotonicity.weights import Weighting
from sdmc.monotonicity.windows import Windows, basic_fractions

# Hall and Heckman (2000). By (9) a local slope is Chetverikov's b(s) with these weights.
SLOPE = Weighting(1, "uniform")

_GSV_LAMBDA = 1177 / 118  # for the Epanechnikov kernel


def run_lengths(n: int, fractions: np.ndarray | None = None) -> list[int]:
    fractions = basic_fractions(n) if fractions is None else fractions
    return [int(np.clip(round(n * fraction), 2, n)) for fraction in fractions]


def run_windows(x: Array, lengths: list[int], per_length: int | None = None) -> Windows:
    """Return a window for each run of consecutive rows, widened to take in ties at its ends.

    With ``per_length``, runs start only that many times in their own length.
    """
    steps = [max(1, r // per_length) if per_length else 1 for r in lengths]
    starts = [np.arange(0, len(x) - r + 1, step) for r, step in zip(lengths, steps, strict=True)]
    low = x[np.concatenate(starts)]
    high = x[np.concatenate([s + r - 1 for s, r in zip(starts, lengths, strict=True)])]
    return Windows(low + (high - low) / 2, (high - low) / 2)


# Ghosal, Sen and van der Vaart (2000).


def gsv_bandwidth(x: Array) -> Array:
    """n^(-1/5) for x on [-1, 1]."""
    return len(x) ** -0.2 * (x[-1] - x[0]) / 2


def gsv_statistics(x: Array, y: Array, bandwidth: Array) -> Array:
    """Return sqrt(n) U(t) / s(t) at each x: a local Kendall's tau, with its sign reversed."""
    n = len(x)
    x_order = jnp.sign(x[:, None] - x[None, :])
    discordant = x_order * jnp.sign(y[None, :] - y[:, None])
    k = jnp.maximum(1 - ((x[None, :] - x[:, None]) / bandwidth) ** 2, 0)
    u = jnp.sum(matmul(k, discordant) * k, axis=1) / (n * (n - 1))
    first, stop = tie_bounds(x)
    sums = jnp.pad(jnp.cumsum(k, axis=1), ((0, 0), (1, 0)))
    balance = sums[:, first] + sums[:, stop] - sums[:, -1:]
    untied_squares = jnp.sum(k**2, axis=1, keepdims=True) - (stop - first)[None, :] * k**2
    triples = jnp.sum(k**2 * (balance**2 - untied_squares), axis=1)
    variance = 4 * triples / (3 * n * (n - 1) * (n - 2))
    return jnp.where(triples > 1e-9, jnp.sqrt(n / variance) * u, -jnp.inf)


def gsv_decision(statistic: Array, x: Array, bandwidth: Array, alpha: float) -> tuple[Array, Array]:
    """Return the p-value and the critical value from the extreme-value limit."""
    a = jnp.sqrt(2 * jnp.log((x[-1] - x[0]) / bandwidth))
    b = a + math.log(math.sqrt(_GSV_LAMBDA) / (2 * math.pi)) / a
    pvalue = jnp.maximum(-jnp.expm1(-jnp.exp(-a * (statistic - b))), np.finfo(float).tiny)
    return pvalue, b - jnp.log(-jnp.log1p(-alpha)) / a


# Gijbels, Hall, Jones and Koch (2000).


def _lags(n: int) -> Array:
    return jnp.arange(1, max(1, n // 5) + 1, 10)


def _runs(y: Array, lag: Array) -> Array:
    """Return the length of the run of y[i + lag] < y[i] that ends at each row i."""
    rows = jnp.arange(len(y), dtype=jnp.int32)
    falls = (y[rows + lag] < y) & (rows + lag < len(y))
    return rows - lax.cummax(jnp.where(falls, -1, rows))


def ghjk_statistic(key: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """Return the longest run with its first and last row. Tied x are taken in a random order."""
    order, lags = jnp.lexsort((jax.random.uniform(key, x.shape), x)), _lags(len(x))
    runs = jax.vmap(_runs, (None, 0), 1)(y[order], lags)
    row, lag = jnp.unravel_index(runs.argmax(), runs.shape)
    return runs.max(), row + 1 - jnp.maximum(runs.max(), 1), row + lags[lag]


def ghjk_null(key: Array, resamples: Array, n: int) -> Array:
    """Draw the statistic for a flat regression with continuous noise; it depends on n alone."""
    noise = jax.vmap(lambda key: jax.random.bits(key, (n,), jnp.uint32), out_axes=1)
    y, lags = noise(resample_keys(key, resamples)), _lags(n)

    def visit(state: tuple[Array, Array], i: Array) -> tuple[tuple[Array, Array], None]:
        falls = (y[i + lags] < y[i][None, :]) & (i + lags < n)[:, None]
        runs = jnp.where(falls, state[0] + 1, 0)
        return (runs, jnp.maximum(state[1], runs)), None

    def row_by_row() -> Array:
        none = jnp.zeros((len(lags), len(resamples)), jnp.int32)
        return lax.scan(visit, (none, none), jnp.arange(n - 1))[0][1]

    def lag_by_lag() -> Array:
        return lax.map(lambda lag: jax.vmap(_runs, (1, None))(y, lag).max(axis=1), lags)

    longest = by_platform(cpu=row_by_row, gpu=lag_by_lag)
    return longest.max(axis=0).astype(jnp.float64)
