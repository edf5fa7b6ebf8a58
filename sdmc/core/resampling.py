"""Bootstrap draws, and the decision that follows from a null distribution."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.compiler.forms import by_platform, stored

# Wide enough for float32 bootstrap arithmetic to recognise an exact tie.
TIE_TOLERANCE = 2e-6
# Draws made at a time, so that they stay in the processor's cache.
_DRAWS_AT_ONCE = 2**18
_GPU_ELEMENTS = 2**25


class Decision(NamedTuple):
    statistic: Array
    pvalue: Array
    reject: Array


def resample_keys(key: Array, resamples: Array) -> Array:
    """Return one key for each resample number, so that no draw depends on a chunk's size.

    The keys are of JAX's Philox generator, which is three times faster than its default.
    """
    words = jax.random.bits(key, (2,), jnp.uint32)
    fast = jax.random.wrap_key_data(words, impl="philox4x32")
    return jax.vmap(jax.random.fold_in, (None, 0))(fast, resamples)


def draw_rows(key: Array, n: int, shape: tuple[int, ...] | None = None) -> Array:
    """Draw among ``n`` rows, by default n times. No chance is off by over n / 2^32 of itself."""
    bits = jax.random.bits(key, shape or (n,), jnp.uint32).astype(jnp.uint64)
    return ((bits * n) >> 32).astype(jnp.uint32)


def draw_normals(key: Array, resamples: Array, n: int) -> Array:
    """Return float32 normals of shape (resamples, n): JAX's own, in two thirds of the time."""
    above_minus_one = np.nextafter(np.float32(-1), np.float32(0))
    draw = jax.vmap(lambda key: jax.random.uniform(key, (n,), jnp.float32, above_minus_one, 1))
    return stored(2**0.5 * lax.erf_inv(stored(draw(resample_keys(key, resamples)))))


def shuffle(key: Array, values: Array) -> Array:
    """Permute each row of unsigned integers, by sorting on random bits put in front of them."""
    width = 8 * values.dtype.itemsize
    noise = jax.random.bits(key, values.shape, jnp.uint64) << width
    return lax.sort(noise | values, is_stable=False).astype(values.dtype)


def bootstrap_counts(key: Array, resamples: Array, n: int) -> Array:
    """Return how often each of ``n`` rows is drawn in each resample, with shape (n, resamples).

    A byte holds a count: the chance of one above 255 is under 1 / 256!.
    """

    def count(key: Array) -> Array:
        return jnp.zeros(n, jnp.uint8).at[draw_rows(key, n)].add(1, mode="promise_in_bounds")

    def chunk(numbers: Array) -> Array:
        return jax.vmap(count)(resample_keys(key, numbers))

    return by_platform(
        cpu=lambda: map_in_chunks(chunk, resamples, _DRAWS_AT_ONCE // n),
        gpu=lambda: chunk(resamples),
    ).T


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


def map_lockstep_on_gpu(function: Callable[[Array], Array], items: Array, elements: int) -> Array:
    """Apply ``function`` to each item, which has so many ``elements``. A CPU takes them singly."""
    return by_platform(
        cpu=lambda: lax.map(function, items),
        gpu=lambda: map_in_chunks(jax.vmap(function), items, _GPU_ELEMENTS // elements),
    )


def even_chunk(total: int, limit: int) -> int:
    """Return the chunk size, at most ``limit``, that splits ``total`` items most evenly."""
    chunks = -(-total // max(1, limit))
    return -(-total // chunks)


def _with_ties(null: Array) -> Array:
    null = null.astype(jnp.float64)
    return null * (1 + TIE_TOLERANCE * jnp.sign(null))


def decide(statistic: Array, null: Array, alpha: float | Array) -> Decision:
    """Compare a statistic with its null draws. A NaN in either gives a NaN p-value."""
    exceedances = jnp.sum(_with_ties(null) >= statistic)
    pvalue = (1 + exceedances) / (1.0 + len(null))
    pvalue = jnp.where(jnp.isnan(statistic) | jnp.isnan(null).any(), jnp.nan, pvalue)
    return Decision(statistic, pvalue, _at_most(pvalue, alpha))


def critical_value(null: Array, alpha: float | Array) -> Array:
    """Return the value that a statistic must exceed for ``decide`` to reject."""
    attainable = jnp.arange(1, len(null) + 1) / (1.0 + len(null))
    rank = jnp.sum(_at_most(attainable, alpha))
    return jnp.append(jnp.inf, jnp.sort(_with_ties(null))[::-1])[rank]


def _at_most(pvalue: Array, alpha: float | Array) -> Array:
    # XLA divides by multiplying with a reciprocal, so 25 / 500 may land just above 0.05.
    return pvalue <= alpha * (1 + 1e-14)
