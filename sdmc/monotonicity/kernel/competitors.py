"""The three tests that section 8 compares with. Each takes x sorted."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.arrays import matmul
from sdmc.compiler.loops import running_sums
from sdmc.compiler.padding import Count, masked
from sdmc.compiler.types import EitherArray, Scalar
from sdmc.core.draws import resample_keys
from sdmc.core.ranks import tie_bounds
from sdmc.monotonicity.kernel.loops import (
    longest_runs,
    runs_at,
    walked_discordance,
    walking_or_multiplying,
)
from sdmc.monotonicity.kernel.weights import Weighting
from sdmc.monotonicity.kernel.windows import Windows, basic_fractions

# Hall and Heckman (2000) use local least-squares slopes. By equation (9), such a slope is
# Chetverikov's b(s) with these weights.
SLOPE = Weighting(1, "uniform")

_GSV_LAMBDA = 1177 / 118  # for the Epanechnikov shape


def run_lengths(n: int, fractions: np.ndarray | None = None) -> list[int]:
    fractions = basic_fractions(n) if fractions is None else fractions
    return [int(np.clip(round(n * fraction), 2, n)) for fraction in fractions]


def run_windows(x: Array, lengths: list[int], per_length: int | None = None) -> Windows:
    """Return a window for each run of consecutive rows of the given lengths.

    Ties at a run's ends join its window. With ``per_length``, a run of length r starts only at
    every (r / per_length)th row, which keeps a large sample's windows few.
    """
    steps = [max(1, r // per_length) if per_length else 1 for r in lengths]
    starts = [np.arange(0, len(x) - r + 1, step) for r, step in zip(lengths, steps, strict=True)]
    low = x[np.concatenate(starts)]
    high = x[np.concatenate([s + r - 1 for s, r in zip(starts, lengths, strict=True)])]
    return Windows(low + (high - low) / 2, (high - low) / 2)


# Ghosal, Sen and van der Vaart (2000).


def gsv_bandwidth(x: Array) -> Array:
    """Return n^(-1/5) times half the range of x."""
    return len(x) ** -0.2 * (x[-1] - x[0]) / 2


def gsv_statistics(x: Array, y: Array, bandwidth: Array, n: Count = None) -> Array:
    """Return sqrt(n) U(t) / s(t) at each x: a local Kendall's tau, with its sign reversed."""
    n = len(x) if n is None else n
    ordered = masked(x, n, jnp.inf)
    first, stop = tie_bounds(ordered)
    k = jnp.maximum(1 - ((x[:, None] - x[None, :]) / bandwidth) ** 2, 0)
    k = masked(masked(k, n), n, axis=1)  # a line for each row, and a column for each t

    def multiplying() -> Array:
        discordant = jnp.sign(x[:, None] - x[None, :]) * jnp.sign(y[None, :] - y[:, None])
        return jnp.sum(matmul(discordant, k) * k, axis=0)

    u = walking_or_multiplying(lambda: walked_discordance(ordered, y, bandwidth), multiplying)
    u /= n * (n - 1)
    sums = jnp.pad(running_sums(jnp.zeros(len(x)), k), ((1, 0), (0, 0)))
    balance = sums[first] + sums[stop] - sums[-1:]
    untied_squares = jnp.sum(k**2, axis=0, keepdims=True) - (stop - first)[:, None] * k**2
    triples = jnp.sum(k**2 * (balance**2 - untied_squares), axis=0)
    variance = 4 * triples / (3.0 * n * (n - 1) * (n - 2))
    return jnp.where(triples > 1e-9, jnp.sqrt(n / variance) * u, -jnp.inf)


def gsv_decision(
    statistic: Scalar, x: EitherArray, bandwidth: Scalar, alpha: float
) -> tuple[Array, Array]:
    """Return the p-value and the critical value from the extreme-value limit."""
    xp = x.__array_namespace__()
    a = xp.sqrt(2 * xp.log((x[-1] - x[0]) / bandwidth))
    b = a + math.log(math.sqrt(_GSV_LAMBDA) / (2 * math.pi)) / a
    pvalue = xp.maximum(-xp.expm1(-xp.exp(-a * (statistic - b))), np.finfo(float).tiny)
    return pvalue, b - xp.log(-xp.log1p(-alpha)) / a


# Gijbels, Hall, Jones and Koch (2000).


def _lags(size: int, n: Count) -> Array:
    """Return every tenth lag up to n / 5. The padding is lags too long to compare any rows."""
    lags = jnp.arange(1, max(1, size // 5) + 1, 10)
    return jnp.where(lags <= jnp.maximum(1, n // 5), lags, size)


def ghjk_statistic(key: Array, x: Array, y: Array, n: Count = None) -> tuple[Array, ...]:
    """Return the longest run of falling lagged differences, with its first and last row.

    Rows with tied x are taken in a random order.
    """
    n = len(x) if n is None else n
    order = jnp.lexsort((jax.random.uniform(key, x.shape), masked(x, n, jnp.inf)))
    lags = _lags(len(x), n)
    runs = jax.vmap(runs_at, (None, 0, None), 1)(y[order], lags, n)
    row, lag = jnp.unravel_index(runs.argmax(), runs.shape)
    return runs.max(), row + 1 - jnp.maximum(runs.max(), 1), row + lags[lag]


def ghjk_null(key: Array, resamples: Array, size: int, n: Count = None) -> Array:
    """Draw the statistic for a flat regression with continuous noise; it depends on n alone."""
    n = size if n is None else n
    noise = jax.vmap(lambda key: jax.random.bits(key, (size,), jnp.uint32), out_axes=1)
    longest = longest_runs(noise(resample_keys(key, resamples)), _lags(size, n), n)
    return longest.max(axis=0).astype(jnp.float64)
