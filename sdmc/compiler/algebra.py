"""Solve positive definite linear systems inside a compiled loop."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_solve

from sdmc.compiler.forms import as_one_cpu_kernel, by_platform
from sdmc.compiler.loops import line

Solve = Callable[[Array, Array], Array]
_FEW_UNKNOWNS = 48


def _by_cholesky(matrix: Array, vector: Array) -> Array:
    return cho_solve((lax.linalg.cholesky(matrix, symmetrize_input=False), True), vector)


def _by_elimination(matrix: Array, vector: Array) -> Array:
    """Gaussian elimination, which needs no pivoting for a positive definite matrix.

    With few unknowns this is as fast as LAPACK, and saves the time to load that library.
    """
    index = jnp.arange(len(vector))
    # Beyond column `last` the matrix is diagonal, so those unknowns need only the final division.
    last = jnp.max(jnp.where(jnp.triu(matrix, 1) != 0, index[None, :], 0))

    def eliminate(k: Array, system: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, vector = system
        pivot = line(matrix, k)  # the remaining block is symmetric, so this row is also its column
        ratios = jnp.where(index > k, pivot / line(pivot, k), 0)
        return matrix - ratios[:, None] * pivot[None, :], vector - ratios * line(vector, k)

    upper, vector = lax.fori_loop(0, last, eliminate, (matrix, vector))

    def substitute(step: Array, vector: Array) -> Array:
        k = last - step
        column = line(upper.T, k)
        return vector - jnp.where(index < k, column, 0) * (line(vector, k) / line(column, k))

    return lax.fori_loop(0, last, substitute, vector) / jnp.diag(upper)


def with_solver(function: Callable[..., Array]) -> Callable[..., Array]:
    """Decorate ``function(solve, matrix, ...)``, supplying a ``solve`` that suits the device.

    Every traced array that ``function`` uses must be one of its arguments.
    """

    def call(matrix: Array, *others: Array) -> Array:
        by_library = partial(function, _by_cholesky)
        on_cpu: Callable[..., Array] = sequential_vmap(by_library)  # see `loops.unbatched`
        if len(matrix) <= _FEW_UNKNOWNS:
            on_cpu = as_one_cpu_kernel(partial(function, _by_elimination))
        return by_platform(matrix, *others, cpu=on_cpu, gpu=by_library)

    return call
