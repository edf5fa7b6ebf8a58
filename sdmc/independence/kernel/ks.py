"""The Kolmogorov-Smirnov statistic K_n: the largest covariance over a finite set of indices."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.arrays import matmul
from sdmc.compiler.padding import Count, masked
from sdmc.compiler.types import SameArray
from sdmc.independence.kernel.cvm import covariances, resampled_process, with_ones
from sdmc.independence.kernel.families import Family

_INDICES = 32
_EVERY_ROW_UP_TO = 256
_THRESHOLDS = 96


def indices(family: Family, columns: int) -> np.ndarray:
    """Return the indices s of the functions, in [-bound, bound]^k.

    For "cf", the function at -s is the conjugate of that at s, so half of the box is enough.
    """
    if columns == 1:
        unit = (
            np.linspace(0, 1, _INDICES + 1)[1:, None]
            if family.name == "cf"
            else np.linspace(0, 1, _INDICES)[:, None]
        )
    else:
        from scipy.stats import qmc  # importing it takes longer than a test

        unit = qmc.Halton(columns, scramble=False).random(_INDICES + 1)[1:]
    points = 2 * unit - 1
    if family.name == "cf":
        points[:, 0] = unit[:, 0]
    return family.bound * points


def corners(data: SameArray) -> SameArray:
    """Return the rows z whose indicators 1[data <= z] "cdf" uses. It takes NumPy or JAX arrays."""
    n = len(data)
    count = n if n <= _EVERY_ROW_UP_TO else _THRESHOLDS
    order = data.__array_namespace__().lexsort(data.T[::-1])
    return data[order[(2 * np.arange(count) + 1) * n // (2 * count)]]


def function_values(family: Family, data: Array, n: Count = None, at: Array | None = None) -> Array:
    """Return each function's centred values; for "cf", the real parts and then the imaginary.

    For padded data, "cdf" needs to be given its corners, ``at``.
    """
    n = len(data) if n is None else n
    if family.name == "cdf":
        at = corners(data) if at is None else at
        values = jnp.all(data[:, None, :] <= at[None, :, :], axis=2).astype(jnp.float64)
    else:
        inner = matmul(data, indices(family, data.shape[1]).T)
        values = (
            jnp.hstack([jnp.cos(inner), jnp.sin(inner)]) if family.name == "cf" else jnp.exp(inner)
        )
    return with_ones(masked(values - masked(values, n).sum(axis=0, keepdims=True) / n, n), n)


def largest_modulus(family: Family, process: Array) -> Array:
    """Return the largest modulus of a covariance. For "cf" that joins real and imaginary parts."""
    if family.name != "cf":
        return jnp.abs(process).max()
    (cc, cs), (sc, ss) = (jnp.split(half, 2, axis=1) for half in jnp.split(process, 2))
    squares = jnp.maximum((cc - ss) ** 2 + (cs + sc) ** 2, (cc + ss) ** 2 + (cs - sc) ** 2)
    return jnp.sqrt(squares.max())


def statistic(family: Family, f: Array, g: Array) -> Array:
    return largest_modulus(family, covariances(matmul(f.T, g)))


def null(
    key: Array, resamples: Array, family: Family, f: Array, g: Array, n: Count = None
) -> Array:
    f_unit, g_unit = jnp.abs(f[:, :-1]).max(), jnp.abs(g[:, :-1]).max()
    sides = f[:, :-1] / f_unit, g[:, :-1] / g_unit
    largest = resampled_process(partial(largest_modulus, family), key, resamples, *sides, n)
    return largest * f_unit * g_unit
