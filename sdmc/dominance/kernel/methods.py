"""The five tests. Each is a statistic and a rule that reduces the bootstrap process to a number.

A method selects its moments by looking at a ``guide``: the empirical difference, or the tilted
one. Nothing else differs between a plain test and its tilted version.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import larger
from sdmc.core.heuristics import STUDENTISED_QUANTILE, TYPICAL_QUANTILE
from sdmc.dominance.kernel.moments import Curves, own_variance
from sdmc.dominance.kernel.polynomials import integrate_positive_square
from sdmc.dominance.kernel.pooled import Pooled


class Selection(NamedTuple):
    contact_set: Array  # (E,) where the guide is too close to zero to call the inequality slack
    band: Array  # (E,) how close that is
    tuning: Array  # (E,) what the method's ``term`` needs at each event


class Method(NamedTuple):
    title: str
    statistic: Callable[[Pooled, Curves], Array]
    select: Callable[[Pooled, Curves, Array], Selection]
    # (sqrt(n) (D* - D), sigma*^2, tuning) -> one event's part of T*
    term: Callable[[Array, Array, Array], Array]
    integrates: bool  # whether the parts add up, or the largest counts
    unit_power: Callable[[int], int]  # order -> the power of the data's unit in the statistic
    studentises: bool = False  # whether ``term`` reads sigma*^2
    least: float = 0  # what the parts are added to, or must exceed to count
    critical_near: float = TYPICAL_QUANTILE  # the z of `Design.widening`


def _log_size(pooled: Pooled) -> Array:
    # log log n must stay positive for the smallest independent samples.
    return jnp.log(jnp.maximum(pooled.effective_size, 5))


def _shift_inside(pooled: Pooled, shift: Array) -> Array:
    """An infinite shift keeps a point out of a supremum."""
    return jnp.where(pooled.inside, shift, jnp.inf)


def floored_variance(curves: Curves) -> Array:
    """Return sigma^2, raised to the mixture's if a sample is widely thin."""
    if curves.thin is None:
        return curves.variance
    return jnp.maximum(curves.variance, curves.thin.variance * curves.thin.widely)


def stretch(pooled: Pooled, curves: Curves) -> Array | None:
    """Return the factor that gives the bootstrap process the floored variance."""
    if curves.thin is None or pooled.paired:
        return None
    ratio = floored_variance(curves) / jnp.where(curves.variance > 0, curves.variance, jnp.inf)
    # Estimating the variance from few rows fattens the tail, as in a t test.
    fewest = jnp.minimum(*pooled.sizes)
    small = jnp.where(curves.thin.tiny, fewest / (fewest - 2), 1)
    return jnp.sqrt(jnp.where(curves.thin.widely, ratio * small, 1))


# Linton, Song and Whang (2010): section 3.2.


def _lsw_statistic(pooled: Pooled, curves: Curves) -> Array:
    return pooled.effective_size * integrate_positive_square(curves.polynomial, pooled.width)


def _lsw_select(pooled: Pooled, curves: Curves, guide: Array) -> Selection:
    """The contact set (3.4) or (4.5), and the quadrature weights of (3.5)."""
    band = jnp.sqrt(floored_variance(curves) * _log_size(pooled) / pooled.effective_size)
    margin = band - jnp.abs(guide)
    if curves.thin is not None:  # too few rows to call any inequality slack, or a violation real
        margin = jnp.where(curves.thin.widely, band + guide, margin)
        margin = jnp.where(curves.thin.tiny, 1, margin)
    weights = _weights_where_positive(pooled, margin)
    everywhere = _weights_where_positive(pooled, jnp.ones_like(margin))
    return Selection(margin > 0, band, jnp.where(weights.any(), weights, everywhere))


def _weights_where_positive(pooled: Pooled, margin: Array) -> Array:
    """Quadrature weights for {margin > 0}: exact for steps, else trapezoids cut at its edges."""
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


def studentising_variance(pooled: Pooled, curves: Curves) -> Array:
    """A supremum of ratios finds any one thin point, so any such point calls for the floor."""
    own = own_variance(pooled, curves.difference, curves.variance)
    if curves.thin is None:
        return own
    floor = curves.thin.variance * curves.thin.shortfall
    return jnp.maximum(own, floor * (curves.thin.somewhere & (own > 0)))


def _as_statistic(pooled: Pooled, curves: Curves) -> Array:
    """Equation (F.3)."""
    ratio = curves.difference**2 / studentising_variance(pooled, curves)
    violated = pooled.inside & (curves.difference > 0)
    return pooled.effective_size * jnp.max(ratio, where=violated, initial=0)


def _as_select(pooled: Pooled, curves: Curves, guide: Array) -> Selection:
    """Equations (F.5) and (F.6)."""
    log_n = _log_size(pooled)
    sigma = jnp.sqrt(studentising_variance(pooled, curves))
    band = sigma * jnp.sqrt(0.3 * log_n / pooled.effective_size)
    slack = guide < -band
    shift = jnp.where(slack, sigma * jnp.sqrt(0.4 * log_n / jnp.log(log_n)), 0)
    return Selection(~slack, band, _shift_inside(pooled, jnp.where(sigma > 0, shift, jnp.inf)))


def _as_term(process: Array, variance: Array, shift: Array) -> Array:
    """Step 4 of F.1, whose printed bracket wrongly multiplies the shift by sqrt(n)."""
    return larger(process - shift, 0) ** 2 * (1 / variance)  # the tilted test shares the division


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
    observations = sum(pooled.sizes) * (2 if pooled.paired else 1)
    band = jnp.full_like(guide, 0.1 * jnp.sqrt(jnp.log(jnp.log(observations))) / root_n)
    if pooled.order > 1:
        # The constant suits first order, where sigma peaks at 1/2. Higher orders have units.
        band *= 2 * jnp.sqrt(jnp.max(curves.variance, where=pooled.inside, initial=0))
    slack = guide < -band
    shift = jnp.where(slack, -root_n * jnp.minimum(curves.difference, 0), 0)
    return Selection(~slack, band, _shift_inside(pooled, shift))


def _supremum_term(process: Array, variance: Array, shift: Array) -> Array:
    return process - shift


METHODS = {
    "lsw": Method(
        "Linton-Song-Whang", _lsw_statistic, _lsw_select, _lsw_term, True, lambda s: 2 * s - 1
    ),
    "as": Method(
        "Andrews-Shi",
        _as_statistic,
        _as_select,
        _as_term,
        False,
        lambda s: 0,
        studentises=True,
        critical_near=STUDENTISED_QUANTILE,
    ),
    "bd": Method("Barrett-Donald", _supremum, _bd_select, _supremum_term, False, lambda s: s - 1),
    "dh": Method("Donald-Hsu", _supremum, _dh_select, _supremum_term, False, lambda s: s - 1),
    # Appendix F without studentising, which gives the gains that Figure 7 shows for it.
    "ks": Method(
        "Kolmogorov-Smirnov", _supremum, _as_select, _supremum_term, False, lambda s: s - 1
    ),
}
