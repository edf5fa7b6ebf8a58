"""The *working set*: the K constraints, among thousands, that the tilt enforces at one step.

G is the (rows, K) matrix of the moment functions g_i(t) at those constraints. It is never stored,
as a million rows can need hundreds of constraints.
"""

from collections.abc import Callable
from math import factorial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import corner_sums, count_below, in_blocks, matmul, segment_peaks, tally
from sdmc.dominance.kernel.pooled import Pooled

_BLOCK_ROWS = 4096


class MomentMatrix(NamedTuple):
    times: Callable[[Array], Array]  # v (K,) -> G v
    gram: Callable[[Array], Array]  # u (R,) -> G' diag(u) G


def renew(
    points: Array, multipliers: Array, violation: Array, tolerance: float
) -> tuple[Array, Array]:
    """Keep the binding points, and add the worst violation between each two of them.

    ``points`` (K,) are positions among the evaluation points in ascending order, and an unused
    entry holds E. If there is no room for all, the worst violations go in first.
    """
    n_points, size = len(violation), len(points)
    points = jnp.where(multipliers > 0, points, n_points)
    segment = count_below(points, jnp.arange(n_points, dtype=jnp.int32), n_points)
    worst, found = segment_peaks(violation.at[points].set(0, mode="drop"), segment, size + 1)

    points = jnp.concatenate([points, jnp.where(worst > tolerance, found, n_points)])
    priority = jnp.concatenate([jnp.where(multipliers > 0, jnp.inf, 0), worst])
    _, chosen = lax.top_k(priority.astype(jnp.float32), size)
    # Sort the chosen points. Packing each with its index into one integer makes the sort faster.
    packed = points[chosen].astype(jnp.int64) * len(points) + chosen
    chosen = lax.sort(packed, is_stable=False) % len(points)
    return points[chosen], jnp.pad(multipliers, (0, size + 1))[chosen]


def moment_matrix(pooled: Pooled, points: Array) -> MomentMatrix:
    return _of_steps(pooled, points) if pooled.order == 1 else _of_powers(pooled, points)


def _of_steps(pooled: Pooled, points: Array) -> MomentMatrix:
    """At order 1, a row of G is zero but for one run of 1 or -1. So only the runs' ends matter."""
    size = len(points)
    from_x, from_y = count_below(
        points, jnp.stack([pooled.x_position, pooled.y_position]), len(pooled.t)
    )
    reaches = (jnp.arange(size + 1)[:, None] <= jnp.arange(size)[None, :]).astype(jnp.float64)

    def times(vector: Array) -> Array:
        tail_sums = matmul(reaches, vector)
        return tail_sums[from_x] - tail_sums[from_y]

    def gram(row_weights: Array) -> Array:
        run = jnp.minimum(from_x, from_y) * (size + 1) + jnp.maximum(from_x, from_y)
        runs = tally(run, row_weights, (size + 1) ** 2).reshape(size + 1, -1)
        # Entry (k, l), for k <= l, sums the runs that start by k and end after l.
        upper = jnp.triu(corner_sums(runs))
        return upper + jnp.triu(upper, 1).T

    return MomentMatrix(times, gram)


def _of_powers(pooled: Pooled, points: Array) -> MomentMatrix:
    """At higher orders G is built a block of rows at a time."""
    t = pooled.t.at[points].get(mode="fill", fill_value=-jnp.inf)
    rows = len(pooled.x)
    block = min(rows, _BLOCK_ROWS)
    x, y = in_blocks(pooled.x, block), in_blocks(pooled.y, block)

    def h(values: Array) -> Array:
        distance = jnp.maximum(t[None, :] - values[:, None], 0) / pooled.span
        return distance ** (pooled.order - 1) / factorial(pooled.order - 1)

    def times(vector: Array) -> Array:
        return lax.map(lambda xy: matmul(h(xy[0]) - h(xy[1]), vector), (x, y)).ravel()[:rows]

    def gram(row_weights: Array) -> Array:
        def add(total: Array, part: tuple[Array, Array, Array]) -> tuple[Array, None]:
            g = h(part[0]) - h(part[1])
            return total + matmul(g.T, part[2][:, None] * g), None

        return lax.scan(add, jnp.zeros((len(t), len(t))), (x, y, in_blocks(row_weights, block)))[0]

    return MomentMatrix(times, gram)
