"""The wild bootstrap of independence: the groups' scores for the covariances of f(x) and g(w).

The process Z_n holds the weighted covariance of each function f of x with each function g of w. A
row's score is its weight times the product of its centred values. Under the null that has mean 0.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import in_blocks
from sdmc.independence.kernel import ks
from sdmc.independence.kernel.families import Family
from sdmc.inference.wild import Multipliers, covariance_scores, with_least_variance

AXES = 24  # the features of each side that the Cramér-von Mises statistic keeps
_PRODUCTS_AT_ONCE = 2**20


class Covariances(NamedTuple):
    process: Array  # (P, Q) Z_n
    of_groups: Array  # (P Q, G) the groups' scores U_g


def group_scores(f: Array, g: Array, weights: Array, scheme: Multipliers) -> Covariances:
    """Return Z_n for the functions' values f (n, P) and g (n, Q). Padding has weight 0.

    Two rare events may happen never to meet. So the variance, added over all pairs of functions, is
    at least that of independent rows.
    """
    share, root_n = weights / weights.sum(), jnp.sqrt(jnp.sum(weights > 0))
    shape = f.shape[1], g.shape[1]
    # A block of rows at a time, so that nothing as large as f or g is made.
    rows = min(len(f), max(1, _PRODUCTS_AT_ONCE // (shape[0] * shape[1])))
    blocks = [in_blocks(jnp.asarray(part), rows) for part in (share[:, None], scheme.of_row, f, g)]
    means = lax.map(lambda block: [jnp.sum(block[0] * side, axis=0) for side in block[2:]], blocks)

    def add(total: Array, block: list[Array]) -> tuple[Array, Array]:
        share, group, *sides = block
        left, right = (
            values - mean.sum(axis=0)[None] for values, mean in zip(sides, means, strict=True)
        )
        variances = jnp.stack([jnp.sum(share * side**2) for side in (left, right)])
        # With a column of ones on each side, the products include each side's own sums.
        left, right = (jnp.pad(s, ((0, 0), (0, 1)), constant_values=1) for s in (left, right))
        return total.at[group].add((share * left)[:, :, None] * right[:, None, :]), variances

    sums, variances = lax.scan(
        add, jnp.zeros((scheme.padded_length, shape[0] + 1, shape[1] + 1)), blocks
    )
    products = sums[:, :-1, :-1]
    of_groups = covariance_scores(
        products, sums[:, :-1, -1:], sums[:, -1:, :-1], 1 - sums[:, -1:, -1:]
    ).reshape(scheme.padded_length, -1)
    if_independent = jnp.sum(share**2) * variances.sum(axis=0).prod()
    raised = with_least_variance(of_groups.reshape(1, -1), if_independent).reshape(of_groups.shape)
    return Covariances(root_n * products.sum(axis=0), root_n * raised.T)


def norm(statistic: str, family: Family, process: Array) -> Array:
    """Return the statistic "cvm" or "ks" of a process."""
    return jnp.sum(process**2) if statistic == "cvm" else ks.largest_modulus(family, process)


def null(
    key: Array,
    resamples: Array,
    statistic: str,
    family: Family,
    found: Covariances,
    scheme: Multipliers,
) -> Array:
    processes = scheme.multiplied(key, resamples, found.of_groups).T.reshape(
        -1, *found.process.shape
    )
    return jax.vmap(partial(norm, statistic, family))(processes)
