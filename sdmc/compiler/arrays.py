"""Faster versions of array operations that XLA runs slowly on a CPU."""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from sdmc.compiler.forms import by_platform, stored
from sdmc.compiler.types import EitherArray, SameArray

_FEW_POINTS = 32


def matmul(a: Array | np.ndarray, b: Array | np.ndarray) -> Array:
    """Multiply matrices at full precision. A GPU would otherwise keep only three digits."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def thin_matmul(a: EitherArray, b: Array) -> Array:
    """As `matmul`. If ``a`` has few columns, the product is computed where it is read."""
    if not 0 < len(b) <= 32:
        return matmul(a, b)
    return reduce(jnp.add, (b[i] * a[:, i, None] for i in range(len(b))))


def larger(a: Array, b: Array | float) -> Array:
    """Return the larger of two numbers.

    It is faster than `jnp.maximum`, but drops a NaN in ``a``.
    """
    return jnp.where(a > b, a, b)


def first_largest(values: Array, tolerance: float = 0) -> Array:
    """As `argmax` of a vector without NaN, in two passes that are together far quicker.

    Values within this relative ``tolerance`` of a positive maximum count as tied with it.
    """
    positions = jnp.arange(len(values), dtype=jnp.int32)
    return jnp.where(values >= values.max() * (1 - tolerance), positions, len(values) - 1).min()


def prefix_sum(values: Array) -> Array:
    """Cumulative sum of a vector of finite floats.

    On a CPU, blocks of 16 are summed by a triangular matrix, three times faster than XLA's cumsum.
    """

    def by_blocks(vector: Array) -> Array:
        size = len(vector) if len(vector) <= 64 else 16
        within = matmul(in_blocks(vector, size), np.triu(np.ones((size, size), vector.dtype)))
        if len(within) > 1:
            within += jnp.pad(by_blocks(within[:-1, -1]), (1, 0))[:, None]
        return within.ravel()[: len(vector)]

    return by_platform(values, cpu=by_blocks, gpu=jnp.cumsum)


def argsort(values: Array) -> Array:
    """Stable argsort of a float64 vector without NaN.

    XLA sorts plain integers five times faster than values with their positions. So each position
    replaces the lowest bits of its value. If that misorders two nearly equal values, the ordinary
    sort runs too.
    """
    index_mask = (1 << len(values).bit_length()) - 1
    bits = lax.bitcast_convert_type(jnp.where(values == 0, 0.0, values), jnp.int64)
    ordered_bits = jnp.where(bits < 0, bits ^ jnp.iinfo(jnp.int64).max, bits)
    packed = (ordered_bits & ~index_mask) | jnp.arange(len(values), dtype=jnp.int64)
    order = (lax.sort(packed, is_stable=False) & index_mask).astype(jnp.int32)
    misplaced = jnp.any(jnp.diff(values[order]) < 0)

    # This is an `if`, written as a loop of at most one turn. Under vmap, `lax.cond` would run both
    # of its branches.
    def redo(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.array(False), state[1][jnp.argsort(values[state[1]])]

    return lax.while_loop(lambda state: state[0], redo, (misplaced, order))[1]


def count_below(points: Array, positions: Array, size: int) -> Array:
    """Count the ``points`` below each of the ``positions``, all whole numbers up to ``size``."""
    if len(points) <= _FEW_POINTS:
        return stored(sum((point < positions for point in points), jnp.uint32(0)))
    marks = jnp.zeros(size + 1).at[points + 1].add(1, mode="drop")
    return prefix_sum(marks).astype(jnp.uint32)[positions]


def tally(bins: Array, values: Array, size: int, largest: bool = False) -> Array:
    """Return for each of ``size`` bins the sum of its values, or the ``largest`` of them and 0."""
    put = lax.scatter_max if largest else lax.scatter_add

    def scatter(bins: Array, values: Array, size: int = size) -> Array:
        axes, zeros = lax.ScatterDimensionNumbers((), (0,), (0,)), jnp.zeros(size, values.dtype)
        return put(zeros, bins.reshape(-1, 1), values.ravel(), axes, mode="promise_in_bounds")

    def on_cpu(size: int) -> Callable[[Array, Array], Array]:
        """Under vmap, give the whole batch one long vector of bins, as 2-D indices are slow."""

        @custom_vmap
        def alone(bins: Array, values: Array) -> Array:
            return scatter(stored(bins), values, size)

        @alone.def_vmap
        def together(count: int, batched: list[bool], *given: Array) -> tuple[Array, bool]:
            bins, values = jnp.broadcast_arrays(
                *(a if has_axis else a[None] for a, has_axis in zip(given, batched, strict=True))
            )
            bins = bins if count * size < 2**31 else bins.astype(jnp.int64)
            bins = bins * count + lax.broadcasted_iota(bins.dtype, bins.shape, 0)
            return on_cpu(count * size)(bins, values).reshape(size, count).T, True

        return alone

    def four_to_a_word(bins: Array, counts: Array) -> Array:
        """A GPU adds atomically to 32-bit words, and not to single bytes."""
        shifted = counts.astype(jnp.uint32) << (8 * (bins & 3)).astype(jnp.uint32)
        words = scatter(bins >> 2, shifted, -(-size // 4))
        return lax.bitcast_convert_type(words, jnp.uint8).ravel()[:size]

    on_gpu = four_to_a_word if values.dtype == jnp.uint8 and not largest else scatter
    return by_platform(bins.astype(jnp.int32), values, cpu=on_cpu(size), gpu=on_gpu)


def segment_peaks(values: Array, segment: Array, segments: int) -> tuple[Array, Array]:
    """Return each segment's largest float64 value, if positive, and its first position.

    The position replaces the value's lowest bits, so that one pass finds both. The values keep at
    least nine digits.
    """
    mask = (1 << len(values).bit_length()) - 1
    bits = lax.bitcast_convert_type(larger(values, 0), jnp.int64)
    packed = (bits & ~mask) | (mask - jnp.arange(len(values)))
    best = tally(segment, stored(packed), segments, largest=True)
    positions = (mask - (best & mask)).astype(jnp.int32)
    return lax.bitcast_convert_type(best & ~mask, jnp.float64), positions


def inverse_permutation(order: SameArray) -> SameArray:
    if isinstance(order, np.ndarray):
        inverse = np.empty_like(order)
        inverse[order] = np.arange(len(order))
        return inverse
    positions = jnp.arange(len(order), dtype=order.dtype)
    return jnp.zeros_like(order).at[order].set(positions, unique_indices=True)


def in_blocks(rows: Array, size: int, fill: Array | float = 0) -> Array:
    """Pad the first axis with ``fill`` and split it: (n, ...) -> (blocks, size, ...)."""
    padding = [(0, -len(rows) % size)] + [(0, 0)] * (rows.ndim - 1)
    padded = jnp.pad(rows, padding, constant_values=fill)
    return padded.reshape(len(padded) // size, size, *rows.shape[1:])


def joined(*parts: Array) -> Array:
    """Concatenate vectors, and store the result so that indexing into it is fast."""
    return stored(jnp.concatenate(parts))


def transposed(matrix: Array) -> Array:
    """Transpose a matrix after computing it, so that it is computed in its own, faster, order."""
    return stored(matrix).T


def as_float64(counts: Array) -> Array:
    """Convert bytes to float64 after they are in place. Moving bytes is far quicker."""
    return stored(counts).astype(jnp.float64)


def range_sums(values: Array, low: Array, high: Array) -> Array:
    """Return the sum of ``values[low:high]`` for each pair of ends."""
    sums = stored(jnp.pad(prefix_sum(values), (1, 0)))
    return sums[high] - sums[low]


def corner_sums(table: Array) -> Array:
    """Return at (k, l) the sum of ``table[: k + 1, l + 1 :]``: (K + 1, K + 1) -> (K, K)."""

    def by_products(table: Array) -> Array:
        up_to = np.triu(np.ones((len(table), len(table) - 1)))
        return matmul(matmul(table, 1 - up_to).T, up_to).T

    def by_cumsums(table: Array) -> Array:  # XLA fails to compile those products for a GPU
        return lax.cumsum(table[:-1, 1:].cumsum(axis=0), axis=1, reverse=True)

    return by_platform(table, cpu=by_products, gpu=by_cumsums)


def two_way_sums(tables: Array, rows: np.ndarray, columns: np.ndarray) -> Array:
    """Sum each of G tables over each choice of its ``rows`` and of its ``columns``.

    Those are (I, A) and (J, B) matrices of zeros and ones: (G, A, B) -> (I J, G).
    """

    def axis_by_axis(tables: Array) -> Array:
        sums = jnp.einsum("ia,jb,gab->ijg", rows, columns, tables, precision="highest")
        return sums.reshape(-1, len(tables))

    def by_one_product(tables: Array) -> Array:  # XLA fails to compile the two for a GPU
        return matmul(jnp.kron(rows, columns), tables.reshape(len(tables), -1).T)

    return by_platform(tables, cpu=axis_by_axis, gpu=by_one_product)


def normals_from(uniforms: Array) -> Array:
    """Turn uniform draws on (-1, 1) into normal ones."""
    return stored(2**0.5 * lax.erf_inv(stored(uniforms)))
