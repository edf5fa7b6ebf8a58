"""Ranks, in which tied values share the mean of their ranks."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.arrays import argsort, inverse_permutation
from sdmc.compiler.types import EitherArray, SameArray


def tie_bounds(ascending: EitherArray) -> tuple[Array, Array]:
    """For each element of a sorted vector, return where its run of ties starts and stops."""
    search = ascending.__array_namespace__().searchsorted
    return search(ascending, ascending), search(ascending, ascending, side="right")


def mid_ranks(data: SameArray) -> SameArray:
    """Map each column of (n, d) to (0, 1) by (rank - 1/2) / n. It takes NumPy or JAX arrays."""
    half_step = 1 / (2 * len(data))  # multiplying by this rounds alike in NumPy and in JAX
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
