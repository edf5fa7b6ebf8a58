"""The five tests. Each has a statistic T, and a rule that turns a resample into its T*.

The null is one inequality, D(t) <= 0, for each t. Those that clearly hold should not count in T*,
so a method first *selects* the others. It does so by looking at a ``guide``: the empirical D, or
the tilted one. Nothing else differs between a plain test and its tilted version.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import larger
from sdmc.core.heuristics import STUDENTISED_QUANTILE, TYPICAL_QUANTILE
from sdmc.dominance.kernel.moments import Curves
from sdmc.dominance.kernel.polynomials import integrate_positive_square
from sdmc.dominance.kernel.pooled import Pooled


class Selection(NamedTuple):
    contact_set: Array  # (E,) where the guide is so near zero that the inequality may bind
    band: Array  # (E,) how near that is
    tuning: Array  # (E,) the last argument of the method's ``term``: a weight or a shift


class Method(NamedTuple):
    title: str
    statistic: Callable[[Pooled, Curves], Array]
    select: Callable[[Pooled, Curves, Array], Selection]
    # (sqrt(n) (D* - D), sigma*^2, tuning) -> one point's term of T*
    term: Callable[[Array, Array, Array], Array]
    integrates: bool = False  # whether T* is the sum of the terms, or else the largest
    # At order s the statistic is in the data's unit to the power a (s - 1) + b. This is (a, b).
    units: tuple[int, int] = (0, 0)
    studentises: bool = False  # whether ``term`` reads sigma*^2
    least: float = 0  # the value of T* before any point
    critical_near: float = TYPICAL_QUANTILE  # the z of `Scheme.small_sample_correction`

    def unit_power(self, order: int) -> int:
        return self.units[0] * (order - 1) + self.units[1]


def _log_size(pooled: Pooled) -> Array:
    # log log n must stay positive for the smallest independent samples.
    return jnp.log(jnp.maximum(pooled.effective_size, 5))


def _shift_inside(pooled: Pooled, shift: Array) -> Array:
    """Give the points outside the interval an infinite shift, so that no supremum picks them."""
    return jnp.where(pooled.inside, shift, jnp.inf)


# Linton, Song and Whang (2010): section 3.2.


def _lsw_statistic(pooled: Pooled, curves: Curves) -> Array:
    return pooled.effective_size * integrate_positive_square(curves.polynomial, pooled.width)


def _lsw_select(pooled: Pooled, curves: Curves, guide: Array) -> Selection:
    """The contact set (3.4) or (4.5), and the quadrature weights of (3.5)."""
    band = jnp.sqrt(curves.contact_variance * _log_size(pooled) / pooled.effective_size)
    margin = band - jnp.where(curves.keeps_violations, -guide, jnp.abs(guide))
    margin = jnp.where(curves.keeps_all, 1, margin)
    weights = _weights_where_positive(pooled, margin)
    everywhere = _weights_where_positive(pooled, jnp.ones_like(margin))
    return Selection(margin > 0, band, jnp.where(weights.any(), weights, everywhere))


def _weights_where_positive(pooled: Pooled, margin: Array) -> Array:
    """Return weights that integrate over the set where ``margin`` is positive.

    At order 1 the integrand is a step function, and they are exact. Otherwise they are the
    trapezoid rule's, with each trapezoid cut where the margin crosses zero.
    """
    if pooled.order == 1:
        return jnp.where(margin > 0, pooled.width, 0)
    following = jnp.roll(margin, -1)
    crossing = margin / jnp.where(margin == following, 1, margin - following)
    start = jnp.where(margin > 0, 0, crossing)
    stop = jnp.where(following > 0, 1, crossing)
    length = pooled.width * (stop - start)
    right = length * (start + stop) / 2
    return length - right + jnp.roll(right, 1)


def _lsw_term(process: Array, variance: Array, weight: Array) -> Array:
    return weight * larger(process, 0) ** 2


# Andrews and Shi (2017): appendix F.


def _as_statistic(pooled: Pooled, curves: Curves) -> Array:
    """Equation (F.3)."""
    ratio = curves.difference**2 / curves.studentising_variance
    violated = pooled.inside & (curves.difference > 0)
    return pooled.effective_size * jnp.max(ratio, where=violated, initial=0)


def _as_select(pooled: Pooled, curves: Curves, guide: Array) -> Selection:
    """Equations (F.5) and (F.6)."""
    log_n = _log_size(pooled)
    sigma = jnp.sqrt(curves.studentising_variance)
    band = sigma * jnp.sqrt(0.3 * log_n / pooled.effective_size)
    slack = guide < -band
    shift = jnp.where(slack, sigma * jnp.sqrt(0.4 * log_n / jnp.log(log_n)), 0)
    return Selection(~slack, band, _shift_inside(pooled, jnp.where(sigma > 0, shift, jnp.inf)))


def _as_term(process: Array, variance: Array, shift: Array) -> Array:
    """Step 4 of appendix F.1. As printed, a misplaced bracket multiplies the shift by sqrt(n)."""
    # Written so that the plain and the tilted test share one division.
    return larger(process - shift, 0) ** 2 * (1 / variance)


# Barrett and Donald (2003), and Donald and Hsu (2016).


def _supremum(pooled: Pooled, curves: Curves) -> Array:
    largest = jnp.max(curves.difference, where=pooled.inside, initial=0)
    return jnp.sqrt(pooled.effective_size) * largest


def _bd_select(pooled: Pooled, curves: Curves, guide: Array) -> Selection:
    nothing = jnp.zeros_like(guide)
    return Selection(pooled.inside, nothing, _shift_inside(pooled, nothing))


def _dh_select(pooled: Pooled, curves: Curves, guide: Array) -> Selection:
    """Recentre where sqrt(n) D < -0.1 sqrt(log log (n_x + n_y))."""
    root_n = jnp.sqrt(pooled.effective_size)
    observations = sum(pooled.observations) * (2 if pooled.paired else 1)
    band = jnp.full_like(guide, 0.1 * jnp.sqrt(jnp.log(jnp.log(observations))) / root_n)
    if pooled.order > 1:
        # The constant is meant for order 1, where sigma is at most 1/2. At higher orders, scale it
        # with the largest sigma.
        band *= 2 * jnp.sqrt(jnp.max(curves.variance, where=pooled.inside, initial=0))
    if curves.recentres_by_sigma:
        band = jnp.maximum(band, _as_select(pooled, curves, guide).band)
    slack = guide < -band
    shift = jnp.where(slack, -root_n * jnp.minimum(curves.difference, 0), 0)
    return Selection(~slack, band, _shift_inside(pooled, shift))


def _supremum_term(process: Array, variance: Array, shift: Array) -> Array:
    return process - shift


METHODS = {
    "lsw": Method(
        "Linton-Song-Whang", _lsw_statistic, _lsw_select, _lsw_term, integrates=True, units=(2, 1)
    ),
    "as": Method(
        "Andrews-Shi",
        _as_statistic,
        _as_select,
        _as_term,
        studentises=True,
        critical_near=STUDENTISED_QUANTILE,
    ),
    "bd": Method("Barrett-Donald", _supremum, _bd_select, _supremum_term, units=(1, 0)),
    "dh": Method("Donald-Hsu", _supremum, _dh_select, _supremum_term, units=(1, 0)),
    # The test of appendix F without studentising. It reproduces the gains in the paper's Figure 7.
    "ks": Method("Kolmogorov-Smirnov", _supremum, _as_select, _supremum_term, units=(1, 0)),
}
