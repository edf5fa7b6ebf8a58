"""Ranks, with ties at their mean."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.arrays import argsort, inverse_permutation


def tie_bounds(ascending: Any) -> tuple[Array, Array]:
    """Return for each element where its run of equal values starts, and where it stops."""
    search = ascending.__array_namespace__().searchsorted
    return search(ascending, ascending), search(ascending, ascending, side="right")


def mid_ranks(data: Any) -> Any:
    """Map each column of (n, d) to (0, 1) by (rank - 1/2) / n. It takes NumPy or JAX arrays."""
    half_step = 1 / (2 * len(data))  # both then round alike
    if isinstance(data, np.ndarray):
        order, ranks = np.argsort(data.T), np.empty(data.shape)
        for column, rows in enumerate(order):
            ranks[rows, column] = np.add(*tie_bounds(data[rows, column])) * half_step
        return ranks

    def of_column(column: Array) -> Array:
        order = argsort(column)
        first, stop = tie_bounds(column[order])
        return ((first + stop).astype(jnp.float64) * half_step)[inverse_permutation(order)]

    return jax.vmap(of_column, 1, 1)(data)
