"""The test whose null is that x does not dominate y, so that rejecting establishes dominance.

The statistic is that of Kaur, Prakasa Rao and Singh (1994). Davidson and Duclos (2013) resample it
under the empirical-likelihood weights that make the curves touch where it is least.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betainc, ndtr

from sdmc.dominance.methods import Method, Selection
from sdmc.dominance.moments import Curves, own_variance
from sdmc.dominance.pooled import Pooled
from sdmc.dominance.tilt import Tilt, solve_tilt


def _ratios(pooled: Pooled, curves: Curves) -> Array:
    """Return -D(t) / se(t), which is 0 where no row differs, and infinite outside the interval."""
    variance = own_variance(pooled, curves.difference, curves.variance)
    ratio = -curves.difference * jnp.sqrt(pooled.effective_size / variance)
    return jnp.where(pooled.inside, jnp.where(variance > 0, ratio, 0), jnp.inf)


def _statistic(pooled: Pooled, curves: Curves) -> Array:
    return _ratios(pooled, curves).min()


def upper_tail(statistic: Array, freedom: Array) -> Array:
    """Return the p-value: from Student's law, or the normal one if ``freedom`` is infinite."""
    finite = jnp.minimum(freedom, 1e6)
    half = betainc(finite / 2, 0.5, finite / (finite + statistic**2)) / 2
    student = jnp.where(statistic > 0, half, 1 - half)
    return jnp.maximum(jnp.where(jnp.isinf(freedom), ndtr(-statistic), student), 1e-300)


def _weakest_point(pooled: Pooled, curves: Curves) -> Array:
    return jnp.arange(len(pooled.t)) == _ratios(pooled, curves).argmin()


def tilt_to_touch(pooled: Pooled, curves: Curves) -> Tilt:
    """Impose D >= 0 at the weakest point. That is the usual tilt, with x and y changing places."""
    swapped = replace(
        pooled,
        x=pooled.y,
        y=pooled.x,
        x_event=pooled.y_event,
        y_event=pooled.x_event,
        sign=-pooled.sign,
        on_grid=_weakest_point(pooled, curves),
    )
    return solve_tilt(swapped, 2)


def _select(pooled: Pooled, curves: Curves, guide: Array) -> Selection:
    centre = jnp.where(pooled.inside, pooled.effective_size**0.5 * guide, -jnp.inf)
    return Selection(_weakest_point(pooled, curves), jnp.zeros_like(guide), centre)


def _term(process: Array, variance: Array, centre: Array) -> Array:
    """The largest of these is minus the resample's statistic."""
    return (process + centre) / jnp.sqrt(variance)


def null_from(largest: Array) -> Array:
    """Holding T* to at least 0 gives the p-value 1 to a sample that itself shows no dominance."""
    return (-largest).clip(0)


ESTABLISH = Method(
    "Kaur-Prakasa Rao-Singh", _statistic, _select, _term, False, lambda s: 0, True, -jnp.inf
)
