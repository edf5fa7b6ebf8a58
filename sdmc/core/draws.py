"""The random draws of resamples.

Padding leaves the draws unchanged, because a longer random stream starts with the shorter one.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.compiler.arrays import normals_from, tally
from sdmc.compiler.loops import map_in_batches
from sdmc.compiler.padding import Count, in_rows, masked
from sdmc.compiler.types import Scalar


def seed_key(seed: int) -> Array:
    """Return the key of a seed, whatever generator the user has made JAX's default."""
    # The same key as jax.random.key, without compiling.
    words = np.array(divmod(seed, 2**32), np.uint32)
    return jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")


def resample_keys(key: Array, resamples: Array) -> Array:
    """Return one key for each resample number, so that no draw depends on a chunk's size.

    The keys are of JAX's Philox generator, which is three times faster than its default.
    """
    words = jax.random.bits(key, (2,), jnp.uint32)
    fast = jax.random.wrap_key_data(words, impl="philox4x32")
    return jax.vmap(jax.random.fold_in, (None, 0))(fast, resamples)


def draw_words(key: Array, resamples: Array, units: int) -> Array:
    """Return random 32-bit words of shape (resamples, units)."""
    draw = jax.vmap(lambda key: jax.random.bits(key, (units,), jnp.uint32))
    return draw(resample_keys(key, resamples))


def draw_rows(key: Array, n: Count, draws: int | None = None) -> Array:
    """Draw row numbers below ``n`` with replacement, by default n of them.

    Each row's chance is 1 / n to within a relative error of n / 2^32.
    """
    return rows_from(jax.random.bits(key, (draws or n,), jnp.uint32), n)


def draw_blocks(key: Array, length: Scalar, n: Count, draws: int) -> Array:
    """Draw row numbers by the stationary bootstrap, in blocks of this mean ``length``."""
    start_key, break_key = jax.random.split(key)
    time = jnp.arange(draws, dtype=jnp.int32)
    breaks = jax.random.uniform(break_key, (draws,), jnp.float32) < 1 / length
    since = lax.cummax(jnp.where(breaks, time, 0))
    drawn = draw_rows(start_key, n, draws).astype(jnp.int32)[since] + time - since
    return jnp.where(drawn < n, drawn, drawn - n)  # a block wraps around


def rademacher(words: Array) -> Array:
    return jnp.where(words & 1, 1.0, -1.0)


def rows_from(words: Array, n: Count) -> Array:
    """Turn random 32-bit words into row numbers below ``n``."""
    return ((words.astype(jnp.uint64) * jnp.asarray(n, jnp.uint64)) >> 32).astype(jnp.uint32)


def draw_normals(key: Array, resamples: Array, n: int) -> Array:
    """Return float32 standard normals of shape (resamples, n).

    They equal those of `jax.random.normal`, which takes half as long again.
    """
    above_minus_one = np.nextafter(np.float32(-1), np.float32(0))
    draw = jax.vmap(lambda key: jax.random.uniform(key, (n,), jnp.float32, above_minus_one, 1))
    return normals_from(draw(resample_keys(key, resamples)))


def shuffle(key: Array, values: Array, n: Count = None, width: int | None = None) -> Array:
    """Permute the first ``n`` entries of each row of unsigned integers, each row on its own.

    It puts random bits in front of each value, and sorts. The entries after the first ``n`` become
    the largest value. If the values fit in ``width`` bits, the random bits go into their own type,
    which sorts faster.
    """
    dtype = jnp.uint64 if width is None else values.dtype
    width = width or 8 * values.dtype.itemsize
    noise = in_rows(jax.random.bits(key, (values.size,), dtype), len(values), n) << width
    packed = masked(noise | values, n, jnp.iinfo(dtype).max, axis=1)
    return (lax.sort(packed, is_stable=False) & jnp.asarray(2**width - 1, dtype)).astype(
        values.dtype
    )


def bootstrap_counts(key: Array, resamples: Array, size: int, n: Count = None) -> Array:
    """Return how often each of ``n`` rows is drawn in each resample, with shape (size, resamples).

    The counts are single bytes. The chance of one above 255 is under 1 / 256!.
    """

    def count(key: Array) -> Array:
        rows = draw_rows(key, size if n is None else n, size)
        return tally(rows, masked(jnp.ones(size, jnp.uint8), n), size)

    return each_resample(count, key, resamples, size)


def each_resample(
    draw: Callable[[Array], Array], key: Array, resamples: Array, units: int
) -> Array:
    """Return ``draw(key)`` of each resample as a column: (units, resamples)."""
    return map_in_batches(lambda some: jax.vmap(draw)(resample_keys(key, some)), resamples, units).T
