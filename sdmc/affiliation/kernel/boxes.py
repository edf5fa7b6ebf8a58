"""Count which observations lie in which boxes.

Coordinates are replaced by ranks, so that every comparison and sum is exact integer arithmetic.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import argsort, in_blocks
from sdmc.compiler.loops import even_chunk, sum_over_stream

_BLOCK_ROWS = 2**16 - 1  # ranks within a block fit 16 bits, which doubles the speed


class Incidence(NamedTuple):
    """Rows and boxes in ranks. A row is in a box if 0 <= position - start < length on each axis."""

    positions: Array  # (blocks of rows, d, rows)
    boxes: Array  # (blocks of rows, 2 d, boxes): the starts, then the lengths


def _just_above(high: Array) -> Array:
    """Return the next float above ``high``. Above 0 that is a subnormal, which XLA reads as 0."""
    return jnp.where(high == 0, jnp.finfo(high.dtype).tiny, jnp.nextafter(high, jnp.inf))


def locate(data: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the fields of an `Incidence`, for closed boxes from ``low`` to ``high``.

    ``data`` is (n, d), and ``low`` and ``high`` are (boxes, d). Padding lies in no box.
    """
    above = _just_above(high)

    def within(block: Array) -> tuple[Array, Array]:
        found = []
        for column, lows, highs in zip(block.T, low.T, above.T, strict=True):
            wanted = jnp.concatenate([column, lows, highs])  # one search serves all three
            found.append(jnp.searchsorted(column[argsort(column)], wanted).astype(jnp.uint16))
        positions, start, stop = jnp.split(jnp.stack(found), [len(block), len(block) + len(low)], 1)
        return positions, jnp.concatenate([start, stop - start])

    return lax.map(within, in_blocks(data, even_chunk(len(data), _BLOCK_ROWS), jnp.inf))


def locate_among_edges(data: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """As `locate`, but a row's position is its rank among the boxes' edges.

    That does not depend on the other rows, so the columns can be permuted afterwards. The shapes
    are (d, n) and (2 d, boxes).
    """
    found, edges = [], jnp.concatenate([low, _just_above(high)])
    dtype = jnp.uint16 if len(edges) < 2**16 - 1 else jnp.uint32
    for column, its_edges in zip(data.T, edges.T, strict=True):
        wanted = jnp.concatenate([column, its_edges])
        found.append(jnp.searchsorted(its_edges[argsort(its_edges)], wanted, "right").astype(dtype))
    positions, start, stop = jnp.split(jnp.stack(found), [len(data), len(data) + len(low)], 1)
    return positions, jnp.concatenate([start, stop - start])


def split_rows(positions: Array, boxes: Array) -> Incidence:
    """Cut what `locate_among_edges` gives into blocks whose counts fit 16 bits."""
    size, nowhere = even_chunk(positions.shape[1], _BLOCK_ROWS), jnp.iinfo(positions.dtype).max
    blocks = in_blocks(positions.T, size, jnp.array(nowhere, positions.dtype)).mT
    return Incidence(blocks, jnp.broadcast_to(boxes, (len(blocks), *boxes.shape)))


def inside(position: Array, box: Array) -> Array:
    """Whether positions (d, ...) lie in boxes (2 d, ...).

    The integers are unsigned, so a position below a box's start wraps around to a huge offset.
    """
    d = len(position)
    result = position[0] - box[0] < box[d]
    for axis in range(1, d):
        result &= position[axis] - box[axis] < box[d + axis]
    return result


def count_rows(incidence: Incidence) -> Array:
    """Return the number of rows in each box."""

    def holds(boxes: Array, row: Array) -> Array:
        return inside(row, boxes).astype(boxes.dtype)

    counts = lax.map(lambda tile: sum_over_stream(holds, tile.boxes, tile.positions.T), incidence)
    return counts.sum(axis=0, dtype=jnp.int64)


def sum_over_boxes(incidence: Incidence, values: Array, n: int) -> Array:
    """For each of n rows, sum the ``values`` of the boxes that hold it. No value exceeds n."""
    size = even_chunk(len(values), (2**31 - 1) // n)  # the sum of so many values fits in 32 bits
    parts = in_blocks(values.astype(jnp.int32), size)

    def value_if_held(rows: Array, box_and_value: tuple[Array, Array]) -> Array:
        return jnp.where(inside(rows, box_and_value[0]), box_and_value[1], 0)

    def of_block(block: Incidence) -> Array:
        pieces = in_blocks(block.boxes.T, size), parts
        sums = lax.map(lambda piece: sum_over_stream(value_if_held, block.positions, piece), pieces)
        return sums.sum(axis=0, dtype=jnp.int64)

    return lax.map(of_block, incidence).ravel()[:n]
