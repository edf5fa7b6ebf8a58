"""The statistic in the sample and in its resamples, each of which multiplies the weights.

A unit's *influence* is the statistic's derivative with respect to that unit's factor. It gives a
standard error within each resample, and the acceleration of the BCa interval (Efron 1987).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.inference.scheme import Scheme
from sdmc.intervals.kernel.statistic import TracedStatistic
from sdmc.sampling.rows import StackedRows, one_sample


class Slopes(NamedTuple):
    """What the influences in the sample give. Each array has shape (K,)."""

    error: Array
    acceleration: Array


class Resampled(NamedTuple):
    estimate: Array  # (K,)
    slopes: Slopes | None
    values: Array  # (resamples or replicates, K)
    errors: Array | None  # each resample's own standard errors


class Weighted(NamedTuple):
    """The rows' weights, in the units given, and the scheme that resamples them."""

    weights: Any
    scheme: Scheme

    @property
    def rows(self) -> StackedRows:
        return one_sample(self.weights)

    def factors(self, key: Array, numbers: Array) -> Array:
        """Return factors (numbers, units) that are never negative."""
        if self.scheme.n_replicates:
            return self.scheme.replicates(numbers).T
        return self.scheme.factors(key, numbers, self.rows).T.astype(jnp.float64)

    def under(self, factors: Array) -> Array:
        return self.weights * factors[..., self.scheme.unit_of(jnp.arange(len(self.weights)))]


def _with_influence(of_factors: Callable[[Array], Array], factors: Array) -> tuple[Array, Array]:
    """Return the value (K,) and the influences (units, K)."""
    value, pull_back = jax.vjp(of_factors, factors)
    return value, jax.vmap(pull_back)(jnp.eye(len(value)))[0].T


def in_sample(
    statistic: TracedStatistic,
    differentiate: bool,
    constants: Sequence[Array],
    columns: Sequence[Array],
    design: Weighted,
) -> tuple[list[Array], Array, Slopes | None]:
    """Return what the resamples share, the estimate, and its slopes."""
    prepared = statistic.prepare(constants, columns)
    if not differentiate:
        return prepared, statistic.value(prepared, design.weights), None
    real = design.scheme.real_units(design.rows).astype(jnp.float64)
    estimate, influence = _with_influence(
        lambda factors: statistic.value(prepared, design.under(factors)), real
    )
    u = real[:, None] * design.scheme.centred(real, influence)
    error = jnp.sqrt(jnp.sum(u**2, axis=0))
    return prepared, estimate, Slopes(error, jnp.sum((u / error) ** 3, axis=0) / 6)


def in_resamples(
    key: Array,
    numbers: Array,
    statistic: TracedStatistic,
    studentise: bool,
    prepared: Sequence[Array],
    design: Weighted,
) -> Array:
    """Return the values, and if asked their standard errors: (numbers, 1 or 2, K)."""

    def of_factors(factors: Array) -> Array:
        return statistic.value(prepared, design.under(factors))

    def one(factors: Array) -> Array:
        if not studentise:
            return of_factors(factors)[None]
        value, influence = _with_influence(of_factors, factors)
        influence = jnp.where(factors[:, None] > 0, influence, 0)  # an absent row's may be NaN
        return jnp.stack([value, jnp.sqrt(design.scheme.resample_variance(factors, influence))])

    return jax.vmap(one)(design.factors(key, numbers))
