"""Moments with a common factor: normal or skewed, and independent, clustered or in time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc import InputError
from sdmc.studies.intervals.dgps import dependent_normals

ROWS = ("independent", "weighted", "25 clusters", "unequal clusters", "series")
_VIOLATED, _SLACK = 2.3, -1.2  # sqrt(n) times the first mean under the alternative, and the others


class MomentSample(NamedTuple):
    moments: Array
    weights: Array | None


def design_of(rows: str, n: int) -> dict[str, Any]:
    """The largest of the 12 unequal clusters holds 23% of the rows."""
    place = np.arange(n) / n
    clusters = {"25 clusters": 25 * place, "unequal clusters": 12 * place ** (1 / 3)}
    if rows in clusters:
        return {"cluster": clusters[rows].astype(int)}
    return {"block_length": "auto"} if rows == "series" else {}


def moments(
    key: Array, *, rows: str, n: int, k: int, correlation: float, noise: str, effect: float
) -> MomentSample:
    """Skewed noise is minus a chi-squared with 3 degrees of freedom: the hard side for a t test."""
    if rows not in ROWS or noise not in ("normal", "skewed"):
        raise InputError(f"rows must be one of {', '.join(ROWS)}, and noise normal or skewed.")
    (key, weight_key), design = jax.random.split(key), design_of(rows, n)
    shape = n, 1 if noise == "normal" else 3, k
    z = (
        dependent_normals(key, shape, design.get("cluster"))
        if design
        else jax.random.normal(key, shape)
    )
    errors = z[:, 0] if noise == "normal" else (3 - jnp.sum(z**2, axis=1)) / 6**0.5
    # The symmetric square root of the matrix with this correlation between all columns.
    apart, together = (1 - correlation) ** 0.5, (1 + (k - 1) * correlation) ** 0.5
    errors = apart * errors + (together - apart) * errors.mean(axis=1, keepdims=True)
    means = effect * jnp.full(k, _SLACK).at[0].set(_VIOLATED) / n**0.5
    weights = jnp.exp(jax.random.normal(weight_key, (n,)) / 2) if rows == "weighted" else None
    return MomentSample(means + errors, weights)


def rare_moments(
    key: Array, *, n: int, k: int, rare: int, events: float, effect: float
) -> MomentSample:
    """Of k independent moments, the last ``rare`` are a chance less the event that has that chance.

    The rest are normal. Each rare moment expects so many ``events``, and has at least one, as a
    constant moment is refused. ``effect`` is sqrt(n) times the first moment's mean.
    """
    normal_key, event_key = jax.random.split(key)
    normal = jax.random.normal(normal_key, (n, k - rare)).at[:, 0].add(effect / n**0.5)
    happens = jax.random.bernoulli(event_key, events / n, (n, rare))
    happens = happens.at[0].set(happens[0] | ~happens.any(axis=0))
    return MomentSample(jnp.hstack([normal, events / n - happens]), None)
