"""Pad arrays to a few standard lengths, so that samples of nearby sizes share one program.

JAX compiles a program for each shape. So a kernel takes padded arrays, with the true count of rows
beside them. A study does not pad: its count is None or equals the arrays' length, and the helpers
here then add nothing to the program.
"""

import math
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.compiler.forms import stored
from sdmc.compiler.types import EitherArray, Scalar

Count: TypeAlias = Any  # of the real rows: an int, a traced integer, or None without padding

# Small samples are padded to these few lengths, as testing them is far quicker than compiling.
_COARSE = (192, 768, 1536, 3072, 6144)
SMALL = _COARSE[2]
# Multiples of this fill a processor's vector registers, which makes a product a fifth faster.
LANES = 16
BLOCK = 256  # rows that a CPU's banded product takes at once


def fine_size(count: int, steps: int = 4) -> int:
    """Round up to one of ``steps`` sizes between consecutive powers of two."""
    size = math.ceil(2 ** (math.ceil(steps * math.log2(count) - 1e-9) / steps) - 1e-9)
    return size + -size % (BLOCK if size > 2**15 else LANES if size > 64 else 1)


def padded_size(count: int, costly: bool = False) -> int:
    """Return the length to pad to. ``costly`` work, such as n^2 operations, is padded less."""
    coarse = _COARSE[:2] if costly else _COARSE
    return next((size for size in coarse if count <= size), 0) or fine_size(count, 4 + 4 * costly)


def padded(array: EitherArray, size: int, fill: Scalar = 0, axis: int = 0) -> np.ndarray:
    """Lengthen one axis of a NumPy array."""
    longer = np.full((*array.shape[:axis], size, *array.shape[axis + 1 :]), fill, array.dtype)
    longer[tuple(map(slice, array.shape))] = array  # np.pad takes ten times as long
    return longer


def with_spare_row(array: EitherArray, costly: bool = False) -> np.ndarray:
    """Pad with zeros, adding at least one row."""
    return padded(array, padded_size(len(array) + 1, costly))


def is_full(count: Count, size: int) -> bool:
    """Whether it is known, while tracing, that there is no padding."""
    return count is None or (isinstance(count, int) and count == size)


def masked(values: Array, count: Count, fill: Scalar = 0, axis: int = 0) -> Array:
    """Replace all but the first ``count`` entries along an axis."""
    if is_full(count, values.shape[axis]):
        return values
    real = lax.broadcasted_iota(jnp.int32, values.shape, axis % values.ndim) < count
    return jnp.where(real, values, jnp.asarray(fill, values.dtype))


def in_rows(flat: Array, rows: int, count: Count) -> Array:
    """Reshape the start of a vector to (rows, count), with each row padded to the full length."""
    size = len(flat) // rows
    if is_full(count, size):
        return flat.reshape(rows, size)
    flat = stored(flat)
    return jnp.stack([lax.dynamic_slice_in_dim(flat, row * count, size) for row in range(rows)])
