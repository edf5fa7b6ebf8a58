"""The test of E m_j <= 0 for all j. Its statistic is the largest t ratio, or 0.

A resample's statistic is the largest t* among the moments that are *selected* as possibly binding.
An equality counts with both signs, and is always selected.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import matmul
from sdmc.compiler.padding import Count
from sdmc.core.decision import critical_value, decide
from sdmc.inference.likelihood import Status, empirical_likelihood
from sdmc.moments.kernel.ratios import UnitSums, ratio

FIRST_STEP_SHARE = 0.1  # of alpha, as Romano, Shaikh and Wolf (2014) advise


class Tested(NamedTuple):
    mean: Array  # (k,) in the moments' own units
    t: Array  # (k,)
    selected: Array  # (k,)
    statistic: Array
    null: Array  # (resamples,)
    pvalue: Array
    tilt_status: Array
    unbounded: Array  # (k,) in how many resamples t* is infinite


def tilted_ratios(units: UnitSums, real: Array, is_equality: Array) -> tuple[Array, Array]:
    """Return the t ratios under the probabilities that obey the null (Lok and Tabri 2019).

    The tilt reweights whole units, so it knows of their dependence. If it fails, t stays as it is.
    """
    sums = units.uncentred
    found = empirical_likelihood(sums, is_equality, real.astype(float))
    tilted = ratio(real.sum() * matmul(found.weights[None], sums)[0], units.variance)
    return jnp.where(found.status == Status.SOLVED, tilted, units.t), found.status


def _without_skew(t: Array, skewness: Array) -> Array:
    """Hall's (1992) transformation, for the schemes whose resamples are symmetric.

    A long left tail makes large t ratios too common. They are lowered, and never raised.
    """
    a = jnp.minimum(skewness, 0)
    return jnp.where(jnp.isinf(t), t, jnp.minimum(t, t + a * t**2 / 3 + a**2 * t**3 / 27 + a / 6))


def at_one_point(
    units: UnitSums,
    resampled: Array,
    is_equality: Array,
    selection: str,
    tilted_units: Array | None,
    n: Count,
    alpha: float,
) -> Tested:
    """``resampled`` is t* (resamples, k). For a tilt, ``tilted_units`` marks the real units."""
    t, status, spent = units.t, jnp.array(Status.SOLVED), 0.0
    shift = jnp.zeros_like(t)
    if selection == "gms":  # Andrews and Soares (2010)
        guide = t
        if tilted_units is not None:
            guide, status = tilted_ratios(units, tilted_units, is_equality)
        shift = jnp.where(guide > -jnp.sqrt(jnp.log(n)), 0, -jnp.inf)
    elif selection == "two-step":  # each mean is at most t + c, with chance 1 - spent
        spent = FIRST_STEP_SHARE * alpha
        c = critical_value(jnp.max(-resampled, axis=1, where=~is_equality, initial=0), spent)
        shift = jnp.where(t == -jnp.inf, t, jnp.minimum(t + c, 0))
    shift = jnp.where(is_equality, 0, shift)
    terms = jnp.where(is_equality, jnp.abs(resampled), resampled + shift)
    selected = shift > -jnp.inf
    side = jnp.where(is_equality & (t < 0), -1, 1)
    statistic, null = _strongest(_without_skew(side * t, side * units.skewness), terms, selected)
    pvalue = jnp.minimum(decide(statistic, null, alpha).pvalue + spent, 1)
    unbounded = jnp.sum((terms == jnp.inf) & selected, axis=0)
    return Tested(units.mean * units.scale, t, selected, statistic, null, pvalue, status, unbounded)


def _strongest(t: Array, resampled: Array, selected: Array) -> tuple[Array, Array]:
    """Return the statistic and its resamples (B,), from the t ratios (k,) and theirs (B, k).

    A resample that misses a rare event has an infinite t*. That casts doubt on this moment's own t
    ratio, and on no other's. So each moment is compared with the largest finite t* and with its own
    infinite ones. The largest t is the statistic, unless another has under half its p-value.
    """
    infinite = (resampled == jnp.inf) & selected
    largest = jnp.max(resampled, axis=1, where=selected & ~infinite, initial=0)
    t = jnp.maximum(t, 0)
    reaching = jnp.sum(infinite | (largest[:, None] >= t), axis=0)
    top, other = jnp.argmax(t), jnp.argmax(jnp.where(reaching == reaching.min(), t, -1))
    best = jnp.where((2 * reaching[other] < reaching[top]) & ~jnp.isnan(t[top]), other, top)
    return t[best], jnp.where(infinite[:, best], jnp.inf, largest)
