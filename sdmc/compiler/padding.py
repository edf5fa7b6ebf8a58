"""Padding to a few sizes, so that samples of nearby sizes share one program.

A kernel takes the true count beside its padded arrays. In a study that count is a plain int equal
to the arrays' length, and the helpers here then add nothing to the program.
"""

import math
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.compiler.forms import stored

Count: TypeAlias = Any  # an int, a traced integer scalar, or None if nothing pads

# Up to these sizes a test takes far less time than its compilation, so the steps are wide.
_COARSE = (192, 768, 1536, 3072, 6144)
SMALL = _COARSE[2]
# Resamples fill whole vectors if they come in multiples of this, and a product is a fifth faster.
LANES = 16
BLOCK = 256  # rows that a CPU's banded product takes at once


def fine_size(count: int, steps: int = 4) -> int:
    """Round up to one of ``steps`` sizes in each doubling, and to whole vectors or blocks."""
    size = math.ceil(2 ** (math.ceil(steps * math.log2(count) - 1e-9) / steps) - 1e-9)
    return size + -size % (BLOCK if size > 2**15 else LANES if size > 64 else 1)


def padded_size(count: int, costly: bool = False) -> int:
    """Return the length to pad to. ``costly`` work, such as the quadratic kind, gets less slack."""
    coarse = _COARSE[:2] if costly else _COARSE
    return next((size for size in coarse if count <= size), 0) or fine_size(count, 4 + 4 * costly)


def padded(array: Any, size: int, fill: Any = 0, axis: int = 0) -> Any:
    """Lengthen one axis of a NumPy array."""
    longer = np.full((*array.shape[:axis], size, *array.shape[axis + 1 :]), fill, array.dtype)
    longer[tuple(map(slice, array.shape))] = array  # np.pad takes ten times as long
    return longer


def with_spare_row(array: Any, costly: bool = False) -> Any:
    """Pad with zeros, and with one row at least."""
    return padded(array, padded_size(len(array) + 1, costly))


def is_full(count: Count, size: int) -> bool:
    """Whether it is known, while tracing, that nothing pads."""
    return count is None or (isinstance(count, int) and count == size)


def masked(values: Any, count: Count, fill: Any = 0, axis: int = 0) -> Array:
    """Replace all but the first ``count`` entries along an axis."""
    if is_full(count, values.shape[axis]):
        return values
    real = lax.broadcasted_iota(jnp.int32, values.shape, axis % values.ndim) < count
    return jnp.where(real, values, jnp.asarray(fill, values.dtype))


def in_rows(flat: Array, rows: int, count: Count) -> Array:
    """Cut a vector into padded ``rows``, as if it had been reshaped to (rows, count)."""
    size = len(flat) // rows
    if is_full(count, size):
        return flat.reshape(rows, size)
    flat = stored(flat)
    return jnp.stack([lax.dynamic_slice_in_dim(flat, row * count, size) for row in range(rows)])
