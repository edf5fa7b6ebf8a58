"""The statistic in the sample and in its resamples, each of which multiplies the weights.

A unit's *influence* is the statistic's derivative with respect to that unit's factor. It gives a
standard error within each resample, and the acceleration of the BCa interval (Efron 1987).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.inference.scheme import Scheme
from sdmc.intervals.kernel.statistic import TracedStatistic
from sdmc.sampling.rows import StackedRows


class Slopes(NamedTuple):
    """What the influences in the sample give. Each array has shape (K,)."""

    error: Array
    acceleration: Array


class Resampled(NamedTuple):
    estimate: Array  # (K,)
    slopes: Slopes | None
    values: Array  # (resamples or replicates, K)
    errors: Array | None  # each resample's own standard errors


def factors_of(key: Array, rows: StackedRows, scheme: Scheme, numbers: Array) -> Array:
    """Return factors (numbers, units) that are never negative."""
    if scheme.n_replicates:
        return scheme.replicates(numbers).T
    return scheme.factors(key, numbers, rows).T.astype(jnp.float64)


def weights_under(factors: Array, weights: Array, scheme: Scheme) -> Array:
    return weights * factors[..., scheme.unit_of(jnp.arange(len(weights)))]


def _with_influence(of_factors: Callable[[Array], Array], factors: Array) -> tuple[Array, Array]:
    """Return the value (K,) and the influences (units, K)."""
    value, pull_back = jax.vjp(of_factors, factors)
    return value, jax.vmap(pull_back)(jnp.eye(len(value)))[0].T


def in_sample(
    statistic: TracedStatistic,
    differentiate: bool,
    constants: Sequence[Array],
    columns: Sequence[Array],
    weights: Array,
    rows: StackedRows,
    scheme: Scheme,
) -> tuple[list[Array], Array, Slopes | None]:
    """Return what the resamples share, the estimate, and its slopes."""
    prepared = statistic.prepare(constants, columns)
    if not differentiate:
        return prepared, statistic.value(prepared, weights), None
    real = scheme.real_units(rows).astype(jnp.float64)
    estimate, influence = _with_influence(
        lambda factors: statistic.value(prepared, weights_under(factors, weights, scheme)), real
    )
    u = real[:, None] * scheme.centred(real, influence)
    error = jnp.sqrt(jnp.sum(u**2, axis=0))
    return prepared, estimate, Slopes(error, jnp.sum((u / error) ** 3, axis=0) / 6)


def in_resamples(
    statistic: TracedStatistic,
    studentise: bool,
    key: Array,
    prepared: Sequence[Array],
    weights: Array,
    rows: StackedRows,
    scheme: Scheme,
    numbers: Array,
) -> Array:
    """Return the values, and if asked their standard errors: (numbers, 1 or 2, K)."""

    def of_factors(factors: Array) -> Array:
        return statistic.value(prepared, weights_under(factors, weights, scheme))

    def one(factors: Array) -> Array:
        if not studentise:
            return of_factors(factors)[None]
        value, influence = _with_influence(of_factors, factors)
        influence = jnp.where(factors[:, None] > 0, influence, 0)  # an absent row's may be NaN
        return jnp.stack([value, jnp.sqrt(scheme.resample_variance(factors, influence))])

    return jax.vmap(one)(factors_of(key, rows, scheme, numbers))
