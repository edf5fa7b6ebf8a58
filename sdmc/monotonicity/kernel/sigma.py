"""Section 3.4: estimators of each row's noise variance. x is sorted, with unused rows infinite."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.choices import SigmaEstimator, values_of
from sdmc.compiler.arrays import range_sums
from sdmc.compiler.padding import Count, masked
from sdmc.compiler.types import EitherArray
from sdmc.core.draws import resample_keys, shuffle
from sdmc.core.ranks import tie_bounds
from sdmc.core.series import orthonormalise, polynomial_terms, project

ESTIMATORS = values_of(SigmaEstimator)
# A polynomial fit to the squared residuals can be negative, so it is floored at this share of their
# mean.
_POLYNOMIAL_FLOOR = 0.1
_LEAST_DIFFERENCES = 20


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
    """Return Rice's estimate of a constant noise variance: the square of equation (11)."""
    return squared_steps(x, y).sum() / (2 * jnp.isfinite(x).sum())


def neighbourhoods(x: Array) -> tuple[Array, Array]:
    """Return the first and the last row of each neighbourhood J(i) in equation (12).

    Its bandwidth is n^(-1/3) times the range of x. Where x is dense it narrows to n^(2/3) rows on
    each side, and where x is sparse it widens to hold 20 differences. Tied rows share one J(i).
    """
    n = jnp.isfinite(x).sum()
    first, stop = tie_bounds(x)
    middle, bandwidth = (first + stop - 1) / 2, (x[n - 1] - x[0]) * n ** (-1 / 3)
    most, least = n ** (2 / 3), _LEAST_DIFFERENCES / 2
    low = jnp.maximum(jnp.searchsorted(x, x - bandwidth), middle - most)
    high = jnp.minimum(jnp.searchsorted(x, x + bandwidth, "right") - 1, middle + most)
    centre = jnp.clip(middle, least, n - 1 - least)
    low = jnp.minimum(jnp.minimum(low, centre - least), first)
    high = jnp.maximum(jnp.maximum(high, centre + least), stop - 1)
    # Round first, so that floating-point error cannot move a whole number such as 125^(2/3).
    low, high = jnp.clip(jnp.stack([jnp.ceil(low.round(4)), jnp.floor(high.round(4))]), 0, n - 1)
    return low.astype(jnp.uint32), high.astype(jnp.uint32)


def _local_means(steps: Array, neighbours: tuple[Array, Array]) -> Array:
    low, high = neighbours
    return range_sums(steps, low, high) / jnp.maximum(high - low, 1).astype(steps.dtype)


def local_rice(x: Array, y: Array) -> Array:
    """Return Rice's estimate within each row's neighbourhood: the square of equation (12).

    It divides by the number of differences, where the paper has the number of rows.
    """
    return jnp.maximum(_local_means(squared_steps(x, y), neighbourhoods(x)), 0) / 2


def studentised(normals: Array, neighbours: tuple[Array, Array]) -> Array:
    """Divide a resample's normal draws by their own local Rice estimate.

    Estimating sigma from few rows fattens the statistic's tail, as in a t test. This fattens the
    bootstrap's tail in the same way; without it the test rejects too often.
    """
    return normals * lax.rsqrt(1 + _local_means(jnp.diff(normals) ** 2 / 2 - 1, neighbours))


def has_heavy_tails(y: EitherArray) -> Any:
    """Whether the first differences of y have clearly more kurtosis than normal noise gives."""
    steps = y[1:] - y[:-1]
    squares = (steps - steps.mean()) ** 2
    return (squares**2).mean() > (3 + 2.5 * (27 / len(y)) ** 0.5) * squares.mean() ** 2


def shuffled_noise(key: Array, resamples: Array, y: Array, n: Count = None) -> Array:
    """Return permutations of a centred y, each divided by its own Rice estimate: (resamples, n)."""
    n = len(y) if n is None else n

    def one(key: Array) -> Array:
        noise = masked(y[shuffle(key, jnp.arange(len(y), dtype=jnp.uint32)[None], n)[0]], n)
        return noise * lax.rsqrt(jnp.sum(masked(jnp.diff(noise), n - 1) ** 2) / (2 * n))

    return jax.vmap(one)(resample_keys(key, resamples)).astype(jnp.float32)


def default_degree(estimator: str, n: int) -> int:
    """Return the paper's degrees: 3 in section 9, and else 5, 6 and 8 at n = 100, 200 and 500."""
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
