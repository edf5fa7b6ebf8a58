"""Almost dominance (del Barrio, Cuesta-Albertos and Matran 2018).

With d = Q_y - Q_x, let V^2 be the integral of d^2 where x is behind, and A^2 that where x is ahead.
The violation ratio is V^2 / (V^2 + A^2). It is below the tolerance if r A - V > 0, where r^2 =
tolerance / (1 - tolerance). That difference is far nearer to normal than the ratio is.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from sdmc.compiler.arrays import argsort, prefix_sum
from sdmc.core.decision import at_most, decide
from sdmc.core.heuristics import TYPICAL_QUANTILE
from sdmc.inequality.kernel.distribution import ROUNDING, Compared, Distribution
from sdmc.inequality.kernel.errors import Errors, Influence, Influences, influence

DRAWN_RANKS = (np.arange(500) + 0.5) / 500  # for the figure
# The test of equality compares the distribution functions at these quantiles of each sample.
_RANKS = (np.arange(20) + 0.5) / 20
# The estimates whose errors are found are V, A and V + A, and then those distribution functions.
_OF_DISTANCES = np.pad([[1.0, 0, 1], [0, 1, 1]], [(0, 0), (0, 2 * len(_RANKS))])
_IS_SHARE = 1.0 * ~_OF_DISTANCES.any(axis=0)


class AlmostFinding(NamedTuple):
    violation_ratio: Array
    upper_bound: Array
    statistic: Array
    critical_value: Array
    pvalue: Array
    equality_pvalue: Array
    quantiles: Array  # (2, ranks) at `DRAWN_RANKS`


def _sides(gap: Array) -> Array:
    return jnp.stack([gap.clip(0) ** 2, gap.clip(max=0) ** 2])


def distances(x: Distribution, y: Distribution) -> Array:
    """Return (V, A) exactly: both quantile functions are constant between their joint steps."""
    ends = jnp.concatenate([x.cumulative, y.cumulative])
    order = argsort(ends)
    widths = jnp.diff(ends[order], prepend=0)
    in_x = order < len(x.values)
    passed_x, passed_y = (
        prefix_sum(1.0 * is_member).astype(int) - is_member for is_member in (in_x, ~in_x)
    )
    gap = y.values.at[passed_y].get(mode="clip") - x.values.at[passed_x].get(mode="clip")
    return jnp.sqrt(jnp.sum(_sides(gap) * jnp.where(widths > ROUNDING, widths, 0), axis=1))


def _without_units(data: Compared) -> list[Distribution]:
    low = jnp.minimum(data.x.values[0], data.y.values[0])
    span = jnp.maximum(data.x.values[-1], data.y.values[-1]) - low
    unit = jnp.where(span > 0, span, 1)
    return [column._replace(values=(column.values - low) / unit) for column in data.both]


def _with_pseudo_observations(column: Distribution) -> Distribution:
    shares = jnp.append(column.shares, column.one_row) / (1 + column.one_row)
    values = jnp.append(column.values, column.extrapolated_top())
    return column._replace(values=values, shares=shares, cumulative=prefix_sum(shares))


def _least_favourable(data: Compared) -> tuple[Distribution, Distribution]:
    """Add one pseudo-observation above y's largest value, and one below x's smallest.

    Squared gaps make the far tails count most. A sample that misses y's top values shows too small
    a violation, and no sign of that in its variance.
    """
    x, y = _without_units(data)
    return _with_pseudo_observations(x.mirrored()).mirrored(), _with_pseudo_observations(y)


def _on_distances(x: Distribution, y: Distribution) -> list[Array]:
    """Return each value's influence on (V, A), for x and for y: (2, n) each.

    Moving a little weight from a value to the next higher one raises the quantile at one rank by
    their distance. The influence steps up by what that does to the squared gap. If the other
    column's quantile jumps at the same rank, take the mean over its values before and after.
    """
    lengths, found = distances(x, y)[:, None], []
    for column, other, sign in ((x, y, -1), (y, x, 1)):
        steps = jnp.zeros((2, len(column.values) - 1))
        for side in (0, 2 * ROUNDING):
            facing = other.quantile(column.cumulative[:-1] + side)
            higher, lower = (
                _sides(sign * (v - facing)) for v in (column.values[1:], column.values[:-1])
            )
            steps += (higher - lower) / 2
        on_squares = jnp.stack([prefix_sum(jnp.append(0, line)) for line in steps])
        on_squares -= jnp.sum(column.shares * on_squares, axis=1, keepdims=True)
        found.append(on_squares / jnp.where(lengths > 0, 2 * lengths, jnp.inf))
    return found


def _cuts(data: Compared) -> Array:
    return jnp.concatenate([jnp.zeros(3), *(column.quantile(_RANKS) for column in data.both)])


def _influence(column: Distribution, cuts: Array, on_distances: Array) -> Influence:
    on_shares = jnp.ones_like(column.values), _IS_SHARE, -column.share_up_to(cuts) * _IS_SHARE
    parts = zip(on_distances, _OF_DISTANCES, strict=True)
    return influence(
        column, cuts, on_shares, *((v - column.mean(v), 0 * of, of) for v, of in parts)
    )


def influences(data: Compared, tolerance: Array) -> Influences:
    of_x, of_y = _on_distances(*_least_favourable(data))
    # The errors are of x's estimate minus y's, whereas here the two columns' influences add.
    cuts = _cuts(data)
    return _influence(data.x, cuts, of_x[:, 1:]), _influence(data.y, cuts, -of_y[:, :-1])


def _equality_pvalue(data: Compared, errors: Errors, alpha: float) -> Array:
    """Cramer and von Mises' test that the two distribution functions are the same."""
    cuts = _cuts(data)[3:]
    gaps = data.x.share_up_to(cuts) - data.y.share_up_to(cuts)
    draws = (errors.draws[:, 0, 3:] - errors.draws[:, 1, 3:]) * errors.small_sample_correction.near(
        TYPICAL_QUANTILE
    )
    statistic = jnp.mean(jnp.where(jnp.abs(gaps) > ROUNDING, gaps, 0) ** 2)
    return decide(statistic, jnp.mean(draws**2, axis=1), alpha).pvalue


def _covariance(x: Distribution, y: Distribution, errors: Errors) -> Array:
    """Return the covariance matrix of (V, A), with the part of the two pseudo-observations."""
    of_v, of_a, of_sum = errors.variances[2, :3]
    both = (of_sum - of_v - of_a) / 2
    of_x, of_y = _on_distances(x, y)
    pseudo = jnp.stack([x.shares[0] * of_x[:, 0], y.shares[-1] * of_y[:, -1]])
    covariance = jnp.array([[of_v, both], [both, of_a]]) + errors.pseudo(pseudo.T @ pseudo)
    return covariance * errors.small_sample_correction.near(TYPICAL_QUANTILE) ** 2


def answer(data: Compared, tolerance: Array, errors: Errors, alpha: float) -> AlmostFinding:
    squares = distances(*_without_units(data)) ** 2
    x, y = _least_favourable(data)
    lengths, covariance = distances(x, y), _covariance(x, y, errors)

    def t_ratio(tolerance: Array | float) -> Array:
        direction = jnp.array([-jnp.sqrt(1 - tolerance), jnp.sqrt(tolerance)])
        return (
            direction @ lengths / jnp.sqrt(jnp.maximum(direction @ covariance @ direction, 1e-24))
        )

    # Fieller's (1954) bound on r is the larger root of (r A - V)^2 = z^2 var(r A - V).
    z = -ndtri(alpha)
    (vv, va), (_, aa) = jnp.outer(lengths, lengths) - z**2 * covariance
    r = (va + jnp.sqrt((va**2 - vv * aa).clip(0))) / aa
    # If A may be zero, no tolerance is safe. And equal distributions have no ratio at all.
    statistic = jnp.minimum(t_ratio(tolerance), t_ratio(1.0))
    equality_pvalue = _equality_pvalue(data, errors, alpha)
    differ = at_most(equality_pvalue, alpha)
    return AlmostFinding(
        violation_ratio=jnp.where(squares.any(), squares[0] / squares.sum(), 0.5),
        upper_bound=jnp.where(differ & (aa > 0), r**2 / (1 + r**2), 1),
        statistic=statistic,
        critical_value=jnp.where(differ, z, jnp.inf),
        pvalue=jnp.maximum(ndtr(-statistic), equality_pvalue),
        equality_pvalue=equality_pvalue,
        quantiles=jnp.stack([column.quantile(DRAWN_RANKS) for column in data.both]),
    )
