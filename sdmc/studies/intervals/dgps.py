"""Lognormal incomes: independent, in villages, or in time."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc import InputError

VILLAGE = np.repeat(np.arange(15), np.linspace(5, 40, 15).astype(int))
_WITHIN, _PERSISTENCE = 0.2, 0.5  # the normal values' correlations, in a village and a day apart


def dependent_normals(key: Array, shape: tuple[int, ...], cluster: np.ndarray | None) -> Array:
    """Return standard normals that are correlated within each ``cluster``, or else in time."""
    noise, shared = jax.random.normal(key, (2, *shape))
    if cluster is not None:
        return (1 - _WITHIN) ** 0.5 * noise + _WITHIN**0.5 * shared[cluster]

    def next_day(last: Array, shock: Array) -> tuple[Array, Array]:
        return (_PERSISTENCE * last + (1 - _PERSISTENCE**2) ** 0.5 * shock,) * 2

    return jax.lax.scan(next_day, shared[0], noise)[1]


def incomes(key: Array, *, rows: str, n: int, sigma: float) -> Array:
    if rows not in ("independent", "villages", "series") or (
        rows == "villages" and n != len(VILLAGE)
    ):
        raise InputError(f"rows must be independent, series, or villages with n = {len(VILLAGE)}.")
    if rows == "independent":
        return jnp.exp(sigma * jax.random.normal(key, (n,)))
    return jnp.exp(sigma * dependent_normals(key, (n,), VILLAGE if rows == "villages" else None))
