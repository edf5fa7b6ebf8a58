"""Section 3.4: estimators of each row's noise variance. x is sorted, with unused rows infinite."""

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.core.arrays import prefix_sum, tie_bounds
from sdmc.monotonicity.series import orthonormalise, polynomial_terms, project

ESTIMATORS = ("rice", "local-rice", "residual", "polynomial")
# A projection of squared residuals can be zero or negative; this share of their mean is its floor.
_POLYNOMIAL_FLOOR = 0.1


def squared_steps(x: Array, y: Array) -> Array:
    """Return (y[i+1] - y[i])^2, averaged over every ordering of the rows with tied x."""
    first, stop = tie_bounds(x)
    size = stop - first
    mean = jax.ops.segment_sum(y, first, len(x))[first] / size
    spread = jax.ops.segment_sum((y - mean) ** 2, first, len(x))[first] / size
    within = 2 * spread * size / jnp.maximum(size - 1, 1)
    between = jnp.diff(mean) ** 2 + spread[1:] + spread[:-1]
    steps = jnp.where(x[1:] == x[:-1], within[1:], between)
    return jnp.where(jnp.isfinite(x[1:]), steps, 0)


def rice(x: Array, y: Array) -> Array:
    """Equation (11), squared."""
    return squared_steps(x, y).sum() / (2 * jnp.isfinite(x).sum())


def local_rice(x: Array, y: Array, reach: float = 1.0) -> Array:
    """Equation (12) on the ranks of x: n^(2/3) rows on each side, or more if ties need it.

    A bandwidth in x itself would leave a row in a sparse tail with no neighbour.
    """
    n = jnp.isfinite(x).sum()
    first, stop = tie_bounds(x)
    extra = jnp.maximum(jnp.round(reach * n ** (2 / 3) - (stop - 1 - first) / 2), 0).astype(int)
    low, high = jnp.clip(first - extra, 0, n - 1), jnp.clip(stop - 1 + extra, 0, n - 1)
    sums = jnp.append(0, prefix_sum(squared_steps(x, y)))
    return jnp.maximum(sums[high] - sums[low], 0) / (2 * jnp.maximum(high - low, 1))


def default_degree(estimator: str, n: int) -> int:
    """The paper's cubic in section 9, and its degrees 5, 6 and 8 at n = 100, 200 and 500."""
    return 3 if estimator == "polynomial" else min(16, round(n ** (1 / 3)))


def noise_variance(estimator: str, x: Array, y: Array, degree: int | None = None) -> Array:
    used = jnp.isfinite(x)
    if estimator == "rice":
        return jnp.where(used, rice(x, y), 0)
    if estimator == "local-rice":
        return jnp.where(used, local_rice(x, y), 0)
    degree = default_degree(estimator, len(x)) if degree is None else degree
    q = orthonormalise(polynomial_terms(x, used, degree)).q
    squares = (y - project(q, y)) ** 2
    if estimator == "residual":
        return squares
    floor = _POLYNOMIAL_FLOOR * jnp.mean(squares, where=used)
    return jnp.where(used, jnp.maximum(project(q, squares), floor), 0)
