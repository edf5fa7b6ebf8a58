"""Each moment's t ratio in the sample, and in the resamples, where it is centred at the sample's.

The C columns are the k moments at each of P values of a parameter. A *unit* is a row, or a group of
rows. All that follows needs only each unit's share of the weight, and its sum of each column.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import matmul
from sdmc.compiler.padding import Count
from sdmc.core.heuristics import STUDENTISED_QUANTILE
from sdmc.inference.scheme import Scheme
from sdmc.inference.wild import Multipliers
from sdmc.sampling.rows import StackedRows

_ROUNDING = 1e-10  # a variance below this share of the sample's is none


class UnitSums(NamedTuple):
    """Each column is divided by its largest absolute value, which changes no t ratio."""

    scale: Array  # (C,) that value
    mean: Array  # (C,)
    variance: Array  # (C,) of the mean
    skewness: Array  # (C,) of the mean, as the rows show it; 0 if the resamples show it themselves
    shares: Array  # (units,)
    sums: Array  # (units, C) of share times (moment - mean)

    @property
    def uncentred(self) -> Array:
        return self.sums + self.shares[:, None] * self.mean

    @property
    def t(self) -> Array:
        return ratio(self.mean, self.variance)


def ratio(change: Array, variance: Array, usual: Array | float = 0) -> Array:
    """Return change / sqrt(variance). Without a variance, any change is infinitely large."""
    has_variance = variance > _ROUNDING * usual
    if_none = jnp.where(change**2 > _ROUNDING * usual, change * jnp.inf, 0)
    return jnp.where(has_variance, change * jax.lax.rsqrt(variance), if_none)


def unit_sums(moments: Array, rows: StackedRows, scheme: Scheme) -> UnitSums:
    share, scale = rows.weights / rows.sizes[0], jnp.abs(moments).max(axis=0)
    scaled = moments / jnp.where(scale > 0, scale, 1)
    mean = matmul(share[None], scaled)[0]
    terms = share[:, None] * (scaled - mean)
    sums, skewness = scheme.unit_totals(terms), jnp.zeros_like(mean)
    if not scheme.can_studentise:
        skewness = jnp.nan_to_num(jnp.sum(terms**3, axis=0) / jnp.sum(terms**2, axis=0) ** 1.5)
    variance = scheme.resample_variance(scheme.real_units(rows).astype(float), sums)
    variance = jnp.where(variance > 1e-28, variance, 0)  # or else it is the rounding of the mean
    return UnitSums(scale, mean, variance, skewness, scheme.unit_totals(share), sums)


def has_own_variance(scheme: Scheme) -> bool:
    """Whether each resample can estimate its variance. Otherwise it takes the design's."""
    return scheme.can_studentise or scheme.imposes_null


def _changes(units: UnitSums, bootstrap_weights: Array) -> tuple[Array, Array]:
    """Return how far the weights (B, units) move the means, and their total weights (B, 1)."""
    total = matmul(bootstrap_weights, units.shares[:, None])
    return matmul(bootstrap_weights, units.sums) / total, total


def variance_part(
    key: Array, numbers: Array, total: Count, rows: StackedRows, units: UnitSums, scheme: Scheme
) -> Array:
    """Return what these of ``total`` draws add to the design's variances of the means."""
    bootstrap_weights, divisor = scheme.variance_weights(key, numbers, total, rows)
    return jnp.sum(matmul(bootstrap_weights.T - 1.0, units.sums) ** 2, axis=0) / divisor


def resampled(
    key: Array, numbers: Array, rows: StackedRows, units: UnitSums, scheme: Scheme, weighted: bool
) -> Array:
    """Return t* with shape (resamples, C)."""
    shares, sums = units.shares[:, None], units.sums
    if scheme.imposes_null:  # multiply the sums as they would be if the moment's mean were zero
        signs, sums = cast(Multipliers, scheme).multipliers(key, numbers).T, units.uncentred
        change = matmul(signs, sums)
        variance = matmul(signs**2, sums**2) - 2 * change * matmul(signs, shares * sums)
        return ratio(change, variance + change**2 * jnp.sum(shares**2), units.variance)

    bootstrap_weights = scheme.bootstrap_weights(key, numbers, rows).T.astype(jnp.float64)
    if not scheme.can_studentise:
        small_sample_correction = scheme.small_sample_correction(
            rows, scheme.degrees_of_freedom(rows)
        )
        change = matmul(bootstrap_weights - 1, sums) * small_sample_correction.near(
            STUDENTISED_QUANTILE
        )
        return ratio(change, units.variance)

    change, total = _changes(units, bootstrap_weights)
    if scheme.rows_are_independent:  # `Scheme.resample_variance`, multiplied out for speed
        cross = matmul(bootstrap_weights, shares * sums) if weighted else change * total * shares[0]
        variance = matmul(bootstrap_weights, sums**2) - change * (
            2 * cross - change * matmul(bootstrap_weights, shares**2)
        )
    else:
        variance = jax.lax.map(
            lambda drawn: scheme.resample_variance(drawn[0], sums - shares * drawn[1]),
            (bootstrap_weights, change),
        )
    return ratio(change, variance / total**2, units.variance)
