"""The Kolmogorov-Smirnov statistic K_n: the largest covariance over a finite set of indices."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.stats import qmc

from sdmc.compiler.forms import stored
from sdmc.core.arrays import matmul
from sdmc.independence.cvm import covariances, over_product_resamples, with_ones
from sdmc.independence.families import Family

_INDICES = 32
_EVERY_ROW_UP_TO = 256
_THRESHOLDS = 96


def indices(family: Family, columns: int) -> np.ndarray:
    """Return points of [-bound, bound]^k. For "cf", -s adds nothing to s, so half the box does."""
    if columns == 1:
        unit = (
            np.linspace(0, 1, _INDICES + 1)[1:, None]
            if family.name == "cf"
            else np.linspace(0, 1, _INDICES)[:, None]
        )
    else:
        unit = qmc.Halton(columns, scramble=False).random(_INDICES + 1)[1:]
    points = 2 * unit - 1
    if family.name == "cf":
        points[:, 0] = unit[:, 0]
    return family.bound * points


def function_values(family: Family, data: Array) -> Array:
    """Return each function's centred values; for "cf", the real parts and then the imaginary."""
    n, columns = data.shape
    if family.name == "cdf":
        count = n if n <= _EVERY_ROW_UP_TO else _THRESHOLDS
        corners = data[jnp.lexsort(data.T[::-1])[(2 * np.arange(count) + 1) * n // (2 * count)]]
        values = jnp.all(data[:, None, :] <= corners[None, :, :], axis=2).astype(jnp.float64)
    else:
        inner = matmul(data, indices(family, columns).T)
        values = (
            jnp.hstack([jnp.cos(inner), jnp.sin(inner)]) if family.name == "cf" else jnp.exp(inner)
        )
    return with_ones(values - values.mean(axis=0, keepdims=True))


def statistic(family: Family, f: Array, g: Array) -> Array:
    process = covariances(f, g)
    if family.name != "cf":
        return jnp.abs(process).max()
    (cc, cs), (sc, ss) = (jnp.split(half, 2, axis=1) for half in jnp.split(process, 2))
    squares = jnp.maximum((cc - ss) ** 2 + (cs + sc) ** 2, (cc + ss) ** 2 + (cs - sc) ** 2)
    return jnp.sqrt(squares.max())


def null(key: Array, resamples: Array, family: Family, f: Array, g: Array) -> Array:
    f_unit, g_unit = jnp.abs(f[:, :-1]).max(), jnp.abs(g[:, :-1]).max()
    left = stored(with_ones(f[:, :-1] / f_unit).astype(jnp.float32))
    right = stored(with_ones(g[:, :-1] / g_unit).astype(jnp.float32))

    def resampled(left: Array, right: Array, x_rows: Array, w_rows: Array) -> Array:
        return statistic(family, left[x_rows], right[w_rows])

    largest = over_product_resamples(resampled, key, resamples, (left, right), f.size + g.size)
    return largest * f_unit * g_unit
