"""Differences of quantiles, with a band that needs no density and so allows mass points.

The true quantile Q(p) has some rank p + u in the sample, and the error u is that of a share. So
find the errors (u_x, u_y) that are plausible, and read off both samples' quantiles there (Woodruff
1952; Chernozhukov, Fernandez-Val, Melly and Wuthrich 2020).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from sdmc.core.decision import critical_value
from sdmc.core.heuristics import BOOTSTRAP_LARGEST_SHARE, STUDENTISED_QUANTILE, TYPICAL_QUANTILE
from sdmc.inequality.kernel.distribution import Compared, Distribution
from sdmc.inequality.kernel.errors import Errors, Influence, Influences, influence

POINTS = 91
# The plausible errors fill an ellipse. The polygon with these corners encloses it.
_ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)[:, None]
_TO_CORNER = 1 / np.cos(np.pi / len(_ANGLES))


class QuantileOptions(NamedTuple):
    grid: Any  # (P,) the ranks p, in NumPy until a kernel receives them
    relative: bool | Array


class QuantileFinding(NamedTuple):
    quantiles: Array  # (2, P) Q_x and Q_y
    difference: Array  # (P,)
    standard_error: Array  # (P,)
    lower: Array  # (P,) the band's edges, which may be infinite
    upper: Array
    pointwise: tuple[Array, Array]  # (P,) the ends of an interval for each rank alone
    statistic: Array  # of the test that the distributions are equal
    null: Array  # (resamples,)


def _influence(column: Distribution, cuts: Array) -> Influence:
    """The influence on F(t) is 1{v <= t} - F(t)."""
    return influence(
        column, cuts, (jnp.ones_like(column.values), jnp.ones_like(cuts), -column.share_up_to(cuts))
    )


def influences(data: Compared, options: QuantileOptions) -> Influences:
    """F is cut at each quantile, but never at the largest value, where it has no error to show."""
    of_x, of_y = (_influence(column, column.below_top(options.grid)) for column in data.both)
    return of_x, of_y


def _contrast(of_x: Array, of_y: Array, relative: bool | Array) -> Array:
    return jnp.where(relative, of_x / of_y.clip(0) - 1, of_x - of_y)


def _rank_error(
    column: Distribution, copies: int, grid: Array, variance: Array, floor: bool
) -> Array:
    """Return the standard deviation of u: the root of p (1 - p) over the effective size.

    That size comes from the variance of F at the cut. With ``floor``, a variance that is below
    the mean over all p is raised to it, since it may be low by chance. A row that holds much of
    the weight pulls F towards itself and hides its error, so the size is then at most Kish's.
    """
    share = column.share_up_to(column.below_top(grid))
    binomial = share * (1 - share)
    per_row = jnp.where(binomial > 1e-10, variance / binomial, column.one_row)
    least = jnp.where(column.shares.max() * copies > BOOTSTRAP_LARGEST_SHARE, column.one_row, 0)
    least = jnp.maximum(least, floor * per_row.mean())
    return jnp.sqrt(grid * (1 - grid) * jnp.maximum(per_row, least))


def _edges(
    data: Compared, options: QuantileOptions, errors: Errors, radius: Array, floor: bool
) -> tuple[Array, Array]:
    """Return the least and the greatest contrast over the ellipse of errors with this radius."""
    (grid, relative), (of_x, of_y, of_difference) = options, errors.variances
    if floor:
        of_difference = jnp.maximum(of_difference, errors.floored_variances()[2])
    covariance = (of_x + of_y - of_difference) / 2
    # Pairs that never differ in the sample may do so in the population. So add one
    # pseudo-observation that does.
    spread = jnp.sqrt((of_x + data.x.one_row**2) * (of_y + data.y.one_row**2))
    turn = jnp.arccos((covariance / spread).clip(-1, 1))

    def at_corners(column: int, variance: Array, direction: Array) -> Array:
        distribution, copies = data.both[column], data.copies[column]
        rank = grid + radius * _rank_error(distribution, copies, grid, variance, floor) * direction
        return jnp.select([rank <= 0, rank > 1], [-jnp.inf, jnp.inf], distribution.quantile(rank))

    contrasts = _contrast(
        at_corners(0, of_x, jnp.cos(_ANGLES)),
        at_corners(1, of_y, jnp.cos(_ANGLES - turn)),
        relative,
    )
    unbounded = jnp.isnan(contrasts).any(axis=0)  # as when both ranks lie beyond their samples
    return (
        jnp.where(unbounded, -jnp.inf, contrasts.min(axis=0)),
        jnp.where(unbounded, jnp.inf, contrasts.max(axis=0)),
    )


def _test_of_equality(data: Compared, grid: Array, errors: Errors) -> tuple[Array, Array]:
    """Return the mean absolute t ratio of F_x - F_y over the ranks, and its resamples.

    If the distributions are equal, both samples' cuts estimate the same point. So the band's
    resamples serve here too. Unlike a quantile, a share moves even at a mass point.
    """
    cuts = jnp.stack([column.below_top(grid) for column in data.both])
    gap = jnp.mean(data.x.share_up_to(cuts) - data.y.share_up_to(cuts), axis=0)
    pseudo = errors.pseudo(data.x.one_row**2 + data.y.one_row**2)
    statistic = jnp.mean(jnp.abs(gap) / jnp.sqrt(errors.floored_variances()[2] + pseudo))
    null = jnp.abs(errors.t_ratios()[:, 2]).mean(axis=1)
    return statistic, null * errors.small_sample_correction.near(TYPICAL_QUANTILE)


def answer(
    data: Compared, options: QuantileOptions, errors: Errors, alpha: float
) -> QuantileFinding:
    quantiles = data.estimates(lambda column: column.quantile(options.grid))
    largest = jnp.abs(errors.t_ratios()).max(axis=2)
    radius = jnp.array([*(critical_value(null, alpha) for null in largest.T), -ndtri(alpha / 2)])
    radius = radius.max() * errors.small_sample_correction.near(STUDENTISED_QUANTILE) * _TO_CORNER
    # Woodruff's standard error: the length of a 95% interval for one p, over twice 1.96.
    low, high = _edges(data, options, errors, ndtri(0.975), floor=False)
    difference = _contrast(quantiles[0], quantiles[1], options.relative)

    def ends(radius: Array) -> tuple[Array, Array]:
        """They are read from all the imputations together, and so might miss their mean."""
        lower, upper = _edges(data, options, errors, radius, floor=True)
        return jnp.fmin(lower, difference), jnp.fmax(upper, difference)

    normal = -ndtri(alpha / 2)
    return QuantileFinding(
        quantiles,
        difference,
        (high - low) / (2 * ndtri(0.975)),
        *ends(radius),
        ends(
            jnp.minimum(normal * errors.small_sample_correction.near(normal) * _TO_CORNER, radius)
        ),
        *_test_of_equality(data, options.grid, errors),
    )
