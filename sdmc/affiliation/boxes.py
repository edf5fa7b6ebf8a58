"""Which rows lie in which boxes. Both sums over that relation are exact, in whole numbers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sdmc.core.arrays import argsort, in_blocks
from sdmc.core.execution import as_one_cpu_kernel

_LANES = 2048  # of the sums that stay in the first-level cache while the other side streams past


class Incidence(NamedTuple):
    """In ranks, a row is in a box if 0 <= position - start < length on every axis."""

    positions: Array  # (d, n)
    boxes: Array  # (2 d, boxes): the starts, then the lengths


def locate(data: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return in ranks each row's position, and each closed interval's start and length.

    ``data`` is (n, d), and ``low`` and ``high`` are (intervals, d). The results have d first.
    """
    dtype = jnp.uint16 if len(data) < 2**16 else jnp.uint32
    found = []
    for column, lows, highs in zip(data.T, low.T, high.T, strict=True):
        ordered = column[argsort(column)]
        # One search serves all three: just above `high` is where its closed interval stops.
        wanted = jnp.concatenate([column, lows, jnp.nextafter(highs, jnp.inf)])
        found.append(jnp.searchsorted(ordered, wanted).astype(dtype))
    positions, start, stop = jnp.split(jnp.stack(found), [len(data), len(data) + len(low)], axis=1)
    return positions, start, stop - start


def inside(position: Array, box: Array) -> Array:
    """Broadcast (d, ...) positions against (2 d, ...) boxes. A negative offset wraps around."""
    d = len(position)
    result = position[0] - box[0] < box[d]
    for axis in range(1, d):
        result &= position[axis] - box[axis] < box[d + axis]
    return result


def count_rows(incidence: Incidence) -> Array:
    """Return the number of rows in each box."""
    positions, boxes = incidence

    @as_one_cpu_kernel
    def stream(rows: Array, lanes: Array) -> Array:
        def add(total: Array, row: Array) -> tuple[Array, None]:
            return total + inside(row, lanes).astype(total.dtype), None

        return lax.scan(add, jnp.zeros_like(lanes[0]), rows)[0]

    def on_cpu() -> Array:
        blocks = in_blocks(boxes.T, min(2 * _LANES, boxes.shape[1])).mT
        return lax.map(lambda lanes: stream(positions.T, lanes), blocks).ravel()[: boxes.shape[1]]

    def all_at_once() -> Array:
        return inside(positions[:, None, :], boxes[:, :, None]).sum(axis=1, dtype=boxes.dtype)

    return lax.platform_dependent(cpu=on_cpu, default=all_at_once).astype(jnp.int64)


def sum_over_boxes(incidence: Incidence, values: Array) -> Array:
    """Return for each row the sum of ``values``, counts of rows, over the boxes that hold it."""
    positions, boxes = incidence
    n = positions.shape[1]
    values = values.astype(jnp.int32 if n * len(values) < 2**31 else jnp.int64)

    @as_one_cpu_kernel
    def stream(boxes: Array, values: Array, lanes: Array) -> Array:
        def add(total: Array, entry: tuple[Array, Array]) -> tuple[Array, None]:
            return total + jnp.where(inside(lanes, entry[0]), entry[1], 0), None

        return lax.scan(add, jnp.zeros(lanes.shape[1], values.dtype), (boxes, values))[0]

    def on_cpu() -> Array:
        blocks = in_blocks(positions.T, min(_LANES, n + -n % 128)).mT
        return lax.map(lambda lanes: stream(boxes.T, values, lanes), blocks).ravel()[:n]

    def all_at_once() -> Array:
        held = inside(positions[:, :, None], boxes[:, None, :])
        return jnp.where(held, values[None, :], 0).sum(axis=1, dtype=values.dtype)

    return lax.platform_dependent(cpu=on_cpu, default=all_at_once)
