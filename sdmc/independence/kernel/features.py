"""Low-rank *features* F, with F F' close to a Gram matrix, and a measure of what they miss."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import first_largest, matmul
from sdmc.compiler.loops import unbatched
from sdmc.compiler.padding import Count, masked
from sdmc.independence.kernel.families import Family

_TIED = 1e-9


class Factor(NamedTuple):
    """A partial Cholesky factor of a Gram matrix."""

    rows: Array  # (capacity, n) the features; zero beyond the rank
    pivots: Array  # (capacity,)
    rank: Array
    residual: Array  # the trace that is left out
    trace: Array  # of the centred Gram matrix


class Features(NamedTuple):
    """Centred features, scaled so that the Gram matrix has trace n."""

    values: Array  # (n, capacity)
    shares: Array  # (capacity,) each axis's share of the trace, descending
    residual: Array  # the share of the trace that the features miss
    rank: Array
    scale: Array  # the centred Gram matrix's mean diagonal entry
    axes: Array | None = None  # the rotation to the principal axes; None if they lie along them

    def leading(self, count: int) -> "Features":
        """Keep so many principal axes. Only those are computed."""
        values = self.values[:, :count] if self.axes is None else self.values @ self.axes[:, :count]
        return self._replace(values=values, shares=self.shares[:count], axes=None)

    def unscaled(self, count: int) -> Array:
        """Return the leading axes in the Gram matrix's own units."""
        return self.leading(count).values * self.scale**0.5


def pivoted_cholesky(
    family: Family, data: Array, capacity: int, tolerance: float, n: Count = None
) -> Factor:
    """Factorise the Gram matrix, until what is left is the share ``tolerance`` of its trace.

    Each step takes as its *pivot* the row that the factor so far fits worst.
    """
    n = len(data) if n is None else n
    diagonal, capacity = masked(family.diagonal(data), n), min(capacity, len(data))

    def unfinished(state: tuple[Factor, Array]) -> Array:
        factor, left = state
        above_rounding = left.max() > 1e-13 * diagonal.max()
        return (
            (factor.rank < capacity) & (factor.residual > tolerance * factor.trace) & above_rounding
        )

    def add_pivot(state: tuple[Factor, Array]) -> tuple[Factor, Array]:
        (rows, pivots, rank, _, trace), left = state
        # With ranks several rows can fit equally badly. Take the first, whatever the rounding.
        pivot = first_largest(left, _TIED if family.name == "cdf" else 0)
        column = masked(family.gram(data[pivot][None], data)[0], n) - matmul(rows[:, pivot], rows)
        column *= lax.rsqrt(left[pivot])
        left = jnp.maximum(left - column**2, 0)
        rows, pivots = rows.at[rank].set(column), pivots.at[rank].set(pivot)
        return Factor(rows, pivots, rank + 1, left.sum(), trace - column.sum() ** 2 / n), left

    total = diagonal.sum()
    start = Factor(
        jnp.zeros((capacity, len(data))), jnp.zeros(capacity, int), jnp.array(0), total, total
    )
    return lax.while_loop(unfinished, add_pivot, (start, diagonal))[0]


def factorise(family: Family, data: Array, capacity: int, n: Count = None) -> Factor:
    # Under "mgf" a few extreme rows can hold nearly all of the trace but little of the statistic,
    # so it needs a finer tolerance.
    return pivoted_cholesky(family, data, capacity, 1e-9 if family.name == "mgf" else 1e-6, n)


def principal_axes(factor: Factor) -> Features:
    """Centre a factor and find its principal axes. It takes NumPy or JAX, unpadded."""
    xp, n = factor.rows.__array_namespace__(), factor.rows.shape[1]
    centred = (factor.rows - factor.rows.mean(axis=1, keepdims=True)) * factor.trace**-0.5
    shares, axes = xp.linalg.eigh(centred @ centred.T)
    values, shares = centred.T * n**0.5, xp.maximum(shares[::-1], 0)
    residual = factor.residual / factor.trace
    return Features(values, shares, residual, factor.rank, factor.trace / n, axes[:, ::-1])


def principal_features(family: Family, data: Array, capacity: int) -> Features:
    return unbatched(lambda sample: principal_axes(factorise(family, sample, capacity)))(data)


def missed_variance(shares: Array) -> Array:
    """Return, for each r, the share of the null variance that lies beyond the first r axes."""
    squares = shares**2
    return 1 - (squares.cumsum() - squares) / squares.sum()
