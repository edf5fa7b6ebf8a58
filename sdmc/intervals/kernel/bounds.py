"""From a statistic's resamples to its standard error, its intervals and a band over all of them.

A resample has *failed* if any of its values is not finite. It is then left out, and counted.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from sdmc.compiler.arrays import matmul
from sdmc.core.decision import student_quantile
from sdmc.core.draws import draw_normals
from sdmc.inference.interfaces import Replicated, replicate_count
from sdmc.inference.variance import freedom_of
from sdmc.intervals.kernel.resamples import Resampled, Weighted

_ROUNDING = 1e-11  # a spread below this share of the estimate is none


class Bounds(NamedTuple):
    estimate: Array  # (K,)
    standard_error: Array  # (K,)
    interval: Array  # (2, K)
    band: Array  # (2, K)
    distribution: Array  # (resamples, K); NaN in those that failed
    failures: Array
    by_percentiles: Array  # (K,) where a useless derivative left only the percentile interval


def _without_failed(values: Array) -> tuple[Array, Array]:
    failed = ~jnp.isfinite(values).all(axis=1)
    return jnp.where(failed[:, None], jnp.nan, values), failed.sum()


def _spread(error: Array, estimate: Array) -> Array:
    return jnp.where(error <= _ROUNDING * jnp.abs(estimate), 0, error)


def _ratios(changes: Array, errors: Array) -> Array:
    return jnp.where((changes == 0) & (errors == 0), 0, changes / errors)


def _largest(changes: Array, errors: Array, varies: Array, alpha: float) -> Array:
    """Return the 1 - alpha quantile of the largest absolute t ratio."""
    largest = jnp.where(varies, jnp.abs(_ratios(changes, errors)), 0 * changes).max(axis=1)
    return jnp.nanquantile(largest, 1 - alpha, method="higher")


def _band(estimate: Array, interval: Array, reach: Array) -> Array:
    """The band is symmetric, except where a skewed interval reaches further."""
    if len(estimate) == 1:
        return interval
    low, high = interval
    return jnp.stack([jnp.fmin(low, estimate - reach), jnp.fmax(high, estimate + reach)])


def from_resamples(found: Resampled, method: str, alpha: float) -> Bounds:
    """The percentile, BCa (Efron 1987) or bootstrap-t (Hall 1992) interval."""
    estimate, (values, failures) = found.estimate, _without_failed(found.values)
    error = _spread(jnp.nanstd(values, axis=0, ddof=1), estimate)
    levels = jnp.array([[alpha / 2], [1 - alpha / 2]]) * jnp.ones_like(estimate)
    scale, scales, usable = error, error[None], jnp.zeros(len(estimate), bool)
    if found.slopes is not None:
        usable = jnp.isfinite(found.slopes.error) & (found.slopes.error > 1e-6 * error)
    if method == "bca" and found.slopes is not None:
        slack = _ROUNDING * error  # a tie counts half, whatever the rounding
        below = jnp.sum(values < estimate - slack, 0) + jnp.sum(values <= estimate + slack, 0)
        bias = ndtri(below / (2 * (len(values) - failures)))
        shifted = bias + ndtri(levels)
        corrected = ndtr(bias + shifted / (1 - found.slopes.acceleration * shifted))
        usable &= corrected[0] < corrected[1]
        levels = jnp.where(usable, corrected, levels)
    interval = jax.vmap(jnp.nanquantile, 1, 1)(values, levels)

    if found.errors is not None and found.slopes is not None:
        usable &= jnp.all(jnp.isfinite(found.errors) | jnp.isnan(values), axis=0)
        scale = jnp.where(usable, found.slopes.error, error)
        scales = jnp.where(usable, _spread(found.errors, jnp.abs(estimate) + error), error)
        t = _ratios(values - estimate, scales)
        high = jnp.nanquantile(t, 1 - alpha / 2, axis=0, method="higher")
        low = jnp.nanquantile(t, alpha / 2, axis=0, method="lower")
        interval = jnp.where(usable, estimate - jnp.stack([high, low]) * scale, interval)

    interval = jnp.where(error == 0, estimate, interval)
    reach = _largest(values - estimate, scales, error > 0, alpha) * scale
    fell_back = ~usable & (error > 0) & (method != "percentile")
    band = _band(estimate, interval, jnp.where(error > 0, reach, 0))
    return Bounds(estimate, error, interval, band, values, failures, fell_back)


def from_variance(
    key: Array, imputations: Sequence[Resampled], design: Weighted, n_resamples: int, alpha: float
) -> Bounds:
    """The estimate plus or minus Student's quantile times the design's standard error.

    Imputations are pooled by Rubin's (1987) rules. The distribution is the normal one with the
    estimates' covariance, which is the cross product of the ``deviations``.
    """
    count, estimates = len(imputations), jnp.stack([found.estimate for found in imputations])
    estimate, deviations, failures = estimates.mean(axis=0), [], jnp.array(0)
    rows, scheme = design.rows, design.scheme
    of_size = []
    for found in imputations:
        values, failed = _without_failed(found.values[: replicate_count(scheme) or None])
        if design.n_replicates > replicate_count(scheme):
            of_size.append((found.values[-1:] - found.estimate) / count**0.5)
        sound, failures = len(values) - failed, failures + failed
        if isinstance(scheme, Replicated):
            scales = scheme.replicate_scales()[:, None] * len(values) / sound
            centre = found.estimate
        else:
            scales, centre = 1 / (sound - 1), jnp.nanmean(values, axis=0)
        deviations.append(jnp.nan_to_num(values - centre) * jnp.sqrt(scales / count))
    between = None
    if count > 1:
        deviations.append((estimates - estimate) * ((1 + 1 / count) / (count - 1)) ** 0.5)
        between = jnp.sum(deviations[-1] ** 2, axis=0)
    stacked = jnp.concatenate(deviations + of_size)
    variance = jnp.sum(stacked**2, axis=0)
    error, imputed = _spread(jnp.sqrt(variance), estimate), replace(rows, copies=(count,))

    freedom = jax.vmap(lambda *parts: freedom_of(imputed, scheme, *parts))(variance, between)
    quantiles = jax.vmap(student_quantile, (None, 0))
    interval = estimate + jnp.array([[-1], [1]]) * quantiles(alpha / 2, freedom) * error
    normals = draw_normals(jax.random.fold_in(key, 1), jnp.arange(n_resamples), len(stacked))
    changes = matmul(normals.astype(jnp.float64), stacked)
    reach = quantiles(ndtr(-_largest(changes, error, error > 0, alpha)), freedom) * error
    band, never = _band(estimate, interval, reach), jnp.zeros(len(estimate), bool)
    return Bounds(estimate, error, interval, band, estimate + changes, failures, never)
