"""The test of Jun, Pinkse and Wan (2010), equations (2) to (4).

A node has four cubes: A at a, B at b, C at max(a, b) and D at min(a, b). A and B overlap exactly
where C and D do, so the terms with i = j cancel and Q-hat needs only the cubes' counts.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr

from sdmc.affiliation.boxes import Incidence, count_rows, inside, locate, sum_over_boxes
from sdmc.affiliation.nodes import Nodes
from sdmc.core.arrays import in_blocks, matmul

VARIANCES = ("projection", "unbiased")
_NODES_AT_ONCE = 1024


class Cubes(NamedTuple):
    incidence: Incidence  # all the A, then the B, the C and the D
    counts: Array  # (4, M)
    n: int


class Tau(NamedTuple):
    statistic: Array  # NaN unless the variance is positive
    pvalue: Array
    variance: Array


def default_beta(n: int) -> float:
    return 0.02 / n ** (1 / 3)


def count_cubes(data: Array, nodes: Nodes) -> Cubes:
    """The one pass over the data that all values of beta share."""
    centres, half = jnp.concatenate([nodes.a, nodes.b]), jnp.tile(nodes.side / 2, 2)[:, None]
    positions, boxes = locate(data, centres - half, centres + half)
    at_a, at_b = jnp.split(boxes, 2, axis=2)
    a_larger = jnp.tile(jnp.asarray(nodes.a > nodes.b).T, (1, 2, 1))
    at_c, at_d = jnp.where(a_larger, at_a, at_b), jnp.where(a_larger, at_b, at_a)
    incidence = Incidence(positions, jnp.concatenate([at_a, at_b, at_c, at_d], axis=2))
    return Cubes(incidence, count_rows(incidence).reshape(4, -1), len(data))


def tau(cubes: Cubes, beta: Array | float, variance: str) -> Tau:
    n, count = cubes.n, cubes.counts.shape[1]
    a, b, c, d = cubes.counts
    kept = (a * b - c * d) / (n * (n - 1.0)) > -beta
    partners = jnp.where(kept[None, :], jnp.stack([b, a, -d, -c]), 0)
    row_sums = sum_over_boxes(cubes.incidence, partners.ravel(), n).astype(jnp.float64) / (
        2 * count
    )
    t = row_sums.mean() / (n - 1)  # equation (2)
    if variance == "projection":
        v2 = jnp.var(row_sums / (n - 1), ddof=1)
    else:
        triples = jnp.sum(row_sums**2) - _sum_of_squared_h(cubes, kept) / (2.0 * count) ** 2
        v2 = triples / (n * (n - 1.0) * (n - 2)) - t**2
    positive = v2 > 1e-12 * jnp.mean((row_sums / (n - 1)) ** 2)
    statistic = jnp.where(positive, jnp.sqrt(n / v2) * t / 2, jnp.nan)
    return Tau(statistic, jnp.maximum(ndtr(-statistic), jnp.finfo(jnp.float64).tiny), v2)


def _sum_of_squared_h(cubes: Cubes, kept: Array) -> Array:
    """Build the n x n matrix 2 M h. Its entries are whole numbers, which float32 holds exactly."""
    (positions,), (boxes,) = cubes.incidence  # so few rows make one block
    by_node = jnp.where(kept[:, None, None], boxes.reshape(len(boxes), 4, -1).T, 0)

    def add(total: Array, block: Array) -> tuple[Array, None]:
        a, b, c, d = inside(positions[:, None, None, :], block.T[..., None]).astype(jnp.float32)
        return total + matmul(jnp.vstack([a, c]).T, jnp.vstack([b, -d])), None

    n = positions.shape[1]
    half, _ = lax.scan(add, jnp.zeros((n, n), jnp.float32), in_blocks(by_node, _NODES_AT_ONCE))
    return jnp.sum((half + half.T).astype(jnp.float64) ** 2)
