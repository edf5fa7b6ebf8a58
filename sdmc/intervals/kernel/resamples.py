"""The statistic in the sample and in its resamples, each of which multiplies the weights.

A unit's *influence* is the statistic's derivative with respect to that unit's bootstrap weight. It
gives a standard error within each resample, and the acceleration of the BCa interval (Efron 1987).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.padding import Count
from sdmc.inference.interfaces import Replicated, replicate_count
from sdmc.inference.scheme import Scheme
from sdmc.intervals.kernel.statistic import TracedStatistic
from sdmc.sampling.rows import StackedRows, one_sample


class Slopes(NamedTuple):
    """What the influences in the sample give. Each array has shape (K,)."""

    error: Any
    acceleration: Any


class Resampled(NamedTuple):
    estimate: Any  # (K,)
    slopes: Slopes | None
    values: Any  # (resamples or replicates, K)
    errors: Any  # each resample's own standard errors, or None


class Weighted(NamedTuple):
    """The rows' weights, in the units given, and the scheme that resamples them."""

    weights: Any  # (n,) in the scheme's order of the rows
    scheme: Scheme
    # If the statistic sees another order: each of its rows' weight, and its number in the scheme.
    as_given: tuple[Any, Any] | None = None
    # A domain's total weight is random. This is the relative variance of it that the scheme misses.
    size_variance: Any = None
    count: Count = None  # of the real rows, if they are padded

    @property
    def rows(self) -> StackedRows:
        return one_sample(self.weights, self.count)

    @property
    def given_weights(self) -> Any:
        return self.weights if self.as_given is None else self.as_given[0]

    @property
    def n_replicates(self) -> int:
        """One more replicate than the scheme's stands for the ``size_variance``."""
        count = replicate_count(self.scheme)
        return count and count + (self.size_variance is not None)

    def bootstrap_weights(self, key: Array, numbers: Array) -> Array:
        """Return bootstrap weights (numbers, units) that are never negative."""
        if isinstance(self.scheme, Replicated):
            count = self.scheme.n_replicates
            return jnp.where(numbers < count, self.scheme.replicates(numbers % count), 1).T
        return self.scheme.bootstrap_weights(key, numbers, self.rows).T.astype(jnp.float64)

    def sizes(self, key: Array, numbers: Array) -> Array:
        """Return the factor on all of a resample's weights. It moves a total, and not a ratio.

        A bootstrap of the whole survey would draw a random number of the domain's rows. A gamma
        variable has that number's mean and variance, and is never zero.
        """
        if self.size_variance is None:
            return jnp.ones(len(numbers))
        if count := replicate_count(self.scheme):
            return 1 + (numbers == count) * jnp.sqrt(self.size_variance)
        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.fold_in(key, 2), numbers)
        return (
            jax.vmap(jax.random.gamma, (0, None))(keys, 1 / self.size_variance) * self.size_variance
        )

    def under(self, bootstrap_weights: Array) -> Array:
        """Return the weights that the statistic gets."""
        numbers = jnp.arange(len(self.weights)) if self.as_given is None else self.as_given[1]
        return self.given_weights * bootstrap_weights[..., self.scheme.unit_of(numbers)]

    def variance_of_size(
        self, bootstrap_weights: Array, influence: Array, size: Array | float = 1
    ) -> Any:
        """Return what the domain's random size adds to the variances (K,) of the statistic."""
        if self.size_variance is None:
            return 0
        return (
            jnp.sum(bootstrap_weights[:, None] * influence, axis=0) ** 2 * self.size_variance / size
        )


def size_variance_of(used: int, given: int) -> float | None:
    """Return the relative variance of a binomial count, if a domain has ``used`` of the rows."""
    return 1 / used - 1 / given if used < given else None


def _with_influence(
    of_weights: Callable[[Array], Array], bootstrap_weights: Array
) -> tuple[Array, Array]:
    """Return the value (K,) and the influences (units, K)."""
    value, pull_back = jax.vjp(of_weights, bootstrap_weights)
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
        return prepared, statistic.value(prepared, design.given_weights), None
    real = design.scheme.real_units(design.rows).astype(jnp.float64)
    estimate, influence = _with_influence(
        lambda bootstrap_weights: statistic.value(prepared, design.under(bootstrap_weights)), real
    )
    u = real[:, None] * design.scheme.centred(real, influence)
    error = jnp.sqrt(jnp.sum(u**2, axis=0) + design.variance_of_size(real, influence))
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

    def one(bootstrap_weights: Array, size: Array) -> Array:
        def of_weights(bootstrap_weights: Array) -> Array:
            return statistic.value(prepared, design.under(size * bootstrap_weights))

        if not studentise:
            return of_weights(bootstrap_weights)[None]
        value, influence = _with_influence(of_weights, bootstrap_weights)
        influence = jnp.where(
            bootstrap_weights[:, None] > 0, influence, 0
        )  # an absent row's may be NaN
        variance = design.scheme.resample_variance(bootstrap_weights, influence)
        return jnp.stack(
            [
                value,
                jnp.sqrt(variance + design.variance_of_size(bootstrap_weights, influence, size)),
            ]
        )

    return jax.vmap(one)(design.bootstrap_weights(key, numbers), design.sizes(key, numbers))
