"""The test whose null is that x does not dominate y, so that rejecting establishes dominance.

The statistic is the smallest t ratio, -D(t) / se(t), on the interval (Kaur, Prakasa Rao and Singh
1994). Davidson and Duclos (2013) resample it under the empirical-likelihood weights that make the
two curves touch at that weakest point.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from sdmc.dominance.kernel.methods import Method, Selection
from sdmc.dominance.kernel.moments import Curves, own_variance
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.dominance.kernel.tilt import Tilt, solve_tilt


def _ratios(pooled: Pooled, curves: Curves) -> Array:
    """Return -D(t) / se(t), which is 0 where no row differs, and infinite outside the interval."""
    variance = own_variance(pooled, curves.difference, curves.variance)
    ratio = -curves.difference * jnp.sqrt(pooled.effective_size / variance)
    return jnp.where(pooled.inside, jnp.where(variance > 0, ratio, 0), jnp.inf)


def _statistic(pooled: Pooled, curves: Curves) -> Array:
    return _ratios(pooled, curves).min()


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
    """The largest of these terms is minus the resample's smallest t ratio."""
    return (process + centre) / jnp.sqrt(variance)


def null_from(largest: Array) -> Array:
    """Return T*, but at least 0. A sample that shows no dominance then gets the p-value 1."""
    return (-largest).clip(0)


ESTABLISH = Method(
    "Kaur-Prakasa Rao-Singh", _statistic, _select, _term, studentises=True, least=-jnp.inf
)
