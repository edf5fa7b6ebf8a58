"""Lorenz dominance (Barrett, Donald and Bhattacharya 2014; Sun and Beare 2021).

L(p) is the share of the total that the lowest share p holds. The null is L_y - L_x <= 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import prefix_sum
from sdmc.core.decision import critical_value
from sdmc.core.heuristics import STUDENTISED_QUANTILE, TYPICAL_QUANTILE
from sdmc.inequality.kernel.distribution import ROUNDING, Compared, Distribution
from sdmc.inequality.kernel.errors import Errors, Influence, Influences, influence

POINTS = 101


class LorenzFinding(NamedTuple):
    curves: Array  # (2, P) L_x and L_y
    difference: Array  # (P,)
    standard_error: Array  # (P,)
    reach: Array  # (P,) half the width of the band
    gini: Array  # (2,)
    gini_error: Array  # of their difference
    statistic: Array
    null: Array  # (resamples,)
    means_are_positive: Array  # otherwise the curves mean nothing


def _in_means(data: Compared) -> Compared:
    return data._replace(x=data.x.in_means(data.copies[0]), y=data.y.in_means(data.copies[1]))


def lorenz_curve(column: Distribution, p: Array) -> Array:
    """Return L(p) = p q + E (v - q) 1{v <= q}, with q = Q(p), for values v with mean 1."""
    q = column.quantile(p)
    held = prefix_sum(column.shares * column.values)[
        jnp.searchsorted(column.values, q, side="right") - 1
    ]
    return held + (p - column.share_up_to(q)) * q


def _mean_distances(column: Distribution) -> Array:
    """Return each value's mean distance from all the values. Its mean is twice the Gini."""
    return (
        column.values * (2 * column.cumulative - 1)
        + 1
        - 2 * prefix_sum(column.shares * column.values)
    )


def _influence(column: Distribution, grid: Array) -> Influence:
    """The influence on L(p) is (v - q) 1{v <= q} + p q - L(p) v. That on the Gini comes last."""
    q, distances = column.quantile(grid), _mean_distances(column)
    on_gini = distances - column.mean(distances) / 2 * (1 + column.values)
    is_gini = jnp.append(0 * grid, 1)
    q, p, curve = (jnp.append(part, 0) for part in (q, grid, lorenz_curve(column, grid)))
    return influence(
        column,
        q,
        (jnp.ones_like(column.values), -q, p * q),
        (column.values, 1 - is_gini, -curve),
        (on_gini, 0 * q, is_gini),
    )


def influences(data: Compared, grid: Array) -> Influences:
    x, y = _in_means(data).both
    return _influence(x, grid), _influence(y, grid)


def _cautious_variance(data: Compared, errors: Errors) -> Array:
    """Return the difference's variance, raised where the samples' spreads suggest that it is low.

    A small sample often misses the top incomes. It then looks too equal, and too precise as well.
    If the curves are the same, the larger sample shows better how much the smaller one varies.
    """
    variance = errors.floored_variances()[2]
    if data.paired:
        return variance
    of_x, of_y, of_both = errors.if_independent
    ratio = data.y.one_row / data.x.one_row
    swapped = of_x * ratio + of_y / ratio
    return variance * jnp.maximum(swapped / jnp.where(of_both > 0, of_both, jnp.inf), 1)


def _pseudo_variance(column: Distribution, grid: Array, high: Array) -> Array:
    """Return the variance that two pseudo-observations add: one below all, and one ``high``.

    Near its ends the curve rests on a handful of rows, which show too little of its error.
    """
    low, q, curve = (
        -column.mirrored().beyond_top(),
        column.quantile(grid),
        lorenz_curve(column, grid),
    )
    of_low = low - q + grid * q - curve * low
    of_high = (grid * q - curve * high) / (1 + column.one_row * high)
    return column.one_row**2 * (of_low**2 + of_high**2) * ((grid > 0) & (grid < 1))


def answer(data: Compared, grid: Array, errors: Errors, alpha: float) -> LorenzFinding:
    scaled = _in_means(data)
    both, curves = scaled.both, scaled.estimates(lambda column: lorenz_curve(column, grid))
    difference = curves[1] - curves[0]
    difference = jnp.where(jnp.abs(difference) > ROUNDING, difference, 0)
    variance, draws = _cautious_variance(data, errors)[:-1], -errors.t_ratios()[:, 2, :-1]

    def scale(*highs: Array) -> Array:
        of_x, of_y = map(_pseudo_variance, both, (grid, grid), highs)
        return jnp.sqrt(variance + errors.pseudo(of_x + of_y))

    ratios = difference / jnp.maximum(scale(*(column.values[-1] for column in both)), ROUNDING)
    size = jnp.maximum(sum(data.rows.observations), 3)
    contact_set = ratios > -jnp.sqrt(2 * jnp.log(jnp.log(size)))
    null = jnp.mean(draws.clip(0) * contact_set, axis=1) * errors.small_sample_correction.near(
        TYPICAL_QUANTILE
    )

    # The band cannot assume equal curves, so it allows for a higher pseudo-observation than the
    # test.
    largest = jnp.abs(draws).max(axis=1) * errors.small_sample_correction.near(STUDENTISED_QUANTILE)
    return LorenzFinding(
        curves=curves,
        difference=difference,
        standard_error=jnp.sqrt(errors.variances[2, :-1]),
        reach=critical_value(largest, alpha) * scale(*(column.beyond_top() for column in both)),
        gini=scaled.estimates(lambda column: column.mean(_mean_distances(column)) / 2),
        gini_error=jnp.sqrt(errors.variances[2, -1]),
        statistic=ratios.clip(0).mean(),
        null=null,
        means_are_positive=jnp.array(
            [column.mean(column.values) > 0 for column in data.both]
        ).all(),
    )
