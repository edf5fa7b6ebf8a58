"""The test whose null is that x does not dominate y, so that rejecting establishes dominance.

The statistic is the smallest t ratio, -D(t) / se(t), on the interval (Kaur, Prakasa Rao and Singh
1994). Davidson and Duclos (2013) resample it under the empirical-likelihood weights that make the
two curves touch at that weakest point.

Where few observations differ between x and y, that ratio is too large. The *corrected* test then
does as the tests of McNemar and of Yates do for proportions: it takes the variance that D has if
the curves touch, and subtracts a correction for continuity.
"""

from dataclasses import replace
from functools import partial
from math import factorial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.core.heuristics import FEW_INFORMATIVE_ROWS, SLIGHT_SKEWNESS
from sdmc.dominance.corrections.sparse import differing_pairs, mixture_of
from sdmc.dominance.kernel.methods import Method, Selection
from sdmc.dominance.kernel.moments import Curves, finite_ratio_variance
from sdmc.dominance.kernel.polynomials import accumulate
from sdmc.dominance.kernel.pooled import Pooled, squared_moment_jumps
from sdmc.dominance.kernel.tilt import Tilt, solve_tilt


class IfTouching(NamedTuple):
    """What D(t) is like if the curves touch at t. Each array has shape (E,)."""

    variance: Array  # of sqrt(n) D(t), for independent rows
    informative: Array  # how many observations differ between x and y
    skewness: Array | float  # in absolute value


def _pairs_if_touching(pooled: Pooled) -> IfTouching:
    """The mean of g is zero, so its variance is its mean square."""
    squares = accumulate(pooled.step, squared_moment_jumps(pooled, pooled.weights**2))[0]
    return IfTouching(squares / pooled.sizes[0], differing_pairs(pooled), 0.0)


def _samples_if_touching(pooled: Pooled) -> IfTouching:
    """Both samples are taken to come from their mixture, in which h(t) has the skewness gamma.

    The informative observations are 4 n / (gamma^2 + 4). At order 1 and for samples of one size,
    that is how many pairs would differ if the samples were paired at random.
    """
    (sizes, mixture), degree = mixture_of(pooled), pooled.order - 1

    def mean_of_h_to_the(power: int) -> Array:
        jump = jnp.abs(pooled.sign) * mixture[pooled.row] / float(factorial(degree)) ** power
        return accumulate(pooled.step, [*[None] * (power * degree), jump])[0]

    first, second, third = map(mean_of_h_to_the, (1, 2, 3))
    spread, n = jnp.maximum(second - first**2, 0), 1 / jnp.sum(1 / sizes)
    gamma = (third - 3 * first * second + 2 * first**3) / jnp.where(spread > 0, spread**1.5, 1)
    # In samples of one size the skewnesses of the two means cancel.
    skewness = jnp.abs(gamma * (sizes[0] - sizes[1]) / sizes.sum()) / jnp.sqrt(n)
    return IfTouching(spread * pooled.effective_size / n, 4 * n / (gamma**2 + 4), skewness)


def _corrected(pooled: Pooled, curves: Curves, ratio: Array, variance: Array) -> Array:
    """Shrink the positive t ratios that rest on few observations, or on a skewed D."""
    touching = (_pairs_if_touching if pooled.paired else _samples_if_touching)(pooled)
    floor = touching.variance * curves.design_effect
    few = touching.informative < FEW_INFORMATIVE_ROWS - 1e-6  # whatever the rounding of a count
    too_small = (few | (touching.skewness > SLIGHT_SKEWNESS)) & (variance < floor)
    shrunk = jnp.where(too_small, ratio * jnp.sqrt(variance / floor), ratio)
    shrunk -= jnp.where(few, 1 / jnp.sqrt(touching.informative), 0)
    return jnp.where(ratio > 0, shrunk.clip(0), ratio)


def _ratios(corrected: bool, pooled: Pooled, curves: Curves) -> Array:
    """Return -D(t) / se(t), which is 0 where no row differs, and infinite outside the interval."""
    variance = finite_ratio_variance(pooled, curves.difference, curves.variance)
    ratio = -curves.difference * jnp.sqrt(pooled.effective_size / variance)
    ratio = jnp.where(variance > 0, ratio, 0)
    if corrected:
        ratio = _corrected(pooled, curves, ratio, variance)
    return jnp.where(pooled.inside, ratio, jnp.inf)


def _statistic(corrected: bool, pooled: Pooled, curves: Curves) -> Array:
    return _ratios(corrected, pooled, curves).min()


def _weakest_point(corrected: bool, pooled: Pooled, curves: Curves) -> Array:
    return jnp.arange(len(pooled.t)) == _ratios(corrected, pooled, curves).argmin()


def tilt_to_touch(corrected: bool, pooled: Pooled, curves: Curves) -> Tilt:
    """Impose D >= 0 at the weakest point. That is the usual tilt, with x and y changing places."""
    swapped = replace(
        pooled,
        x=pooled.y,
        y=pooled.x,
        x_position=pooled.y_position,
        y_position=pooled.x_position,
        sign=-pooled.sign,
        on_grid=_weakest_point(corrected, pooled, curves),
    )
    return solve_tilt(swapped, 2)


def _select(corrected: bool, pooled: Pooled, curves: Curves, guide: Array) -> Selection:
    centre = jnp.where(pooled.inside, pooled.effective_size**0.5 * guide, -jnp.inf)
    return Selection(_weakest_point(corrected, pooled, curves), jnp.zeros_like(guide), centre)


def _term(process: Array, variance: Array, centre: Array) -> Array:
    """The largest of these terms is minus the resample's smallest t ratio."""
    return (process + centre) / jnp.sqrt(variance)


def null_from(largest: Array) -> Array:
    """Return T*, but at least 0. A sample that shows no dominance then gets the p-value 1."""
    return (-largest).clip(0)


def method(corrected: bool) -> Method:
    statistic, select = partial(_statistic, corrected), partial(_select, corrected)
    return Method(
        "Kaur-Prakasa Rao-Singh", statistic, select, _term, studentises=True, least=-jnp.inf
    )
