"""The measures of `describe` for G groups, in the sample and in its resamples.

Each measure but the median has an influence function (Cowell and Flachaire 2007), which gives a
resample its own standard error. The influence of a relative line is left out: that rescales a t
ratio and its resamples alike.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy

from sdmc.compiler.arrays import matmul, prefix_sum
from sdmc.inference.scheme import Scheme
from sdmc.intervals.kernel.resamples import Weighted

MEASURES = ("mean", "median", "gini", "theil", "atkinson")
POVERTY_MEASURES = ("headcount", "poverty_gap", "squared_poverty_gap")
# The shares below the sample's median, and up to it. They give Woodruff's (1952) interval.
MEDIAN_SHARES = ("below", "up to")
_ROUNDING = 1e-13  # an index this near 0 is 0


class GroupedValues(NamedTuple):
    """The n rows, sorted by group and then by value. Rows in no group come last."""

    x: Any  # (n,)
    group: Any  # (n,) from 0 to G, which stands for none
    by_value: Any  # (n,) the order that sorts x
    medians: Any  # (G,) in the sample
    tolerance: Any  # a value within this share of the poverty line lies on it
    # (n,) each: a label for the row's group within its cluster, and within its stratum; and the
    # number of clusters in that stratum.
    clusters: tuple[Any, Any, Any] | None


class MeasureOptions(NamedTuple):
    line: float | None
    relative: bool
    aversion: float

    @property
    def names(self) -> tuple[str, ...]:
        return MEASURES + POVERTY_MEASURES * (self.line is not None) + MEDIAN_SHARES

    @property
    def is_smooth(self) -> np.ndarray:
        """A relative line moves with the median, so its measures are no smoother than that."""
        return ~np.isin(self.names, ["median", *MEDIAN_SHARES, *POVERTY_MEASURES * self.relative])


def _median(ascending: Array, cumulative: Array, below: Array | float, total: Array) -> Array:
    """If exactly half the weight lies at or below a value, go halfway to the next."""
    ends = (jnp.searchsorted(cumulative, below + total * (0.5 + gap)) for gap in (-1e-10, 1e-10))
    return jnp.where(total > 0, sum(ascending[end] for end in ends) / 2, jnp.nan)


def _members(data: GroupedValues) -> Array:
    return 1.0 * (data.group[:, None] == jnp.arange(len(data.medians)))


def by_group(data: GroupedValues, w: Array, options: MeasureOptions) -> tuple[Array, Array]:
    """Return the M measures (M, G), of which some may be NaN, and the rows' influences (M, n)."""
    x, member = data.x, _members(data)
    total = matmul(w, member)

    def own(of_groups: Array) -> Array:
        return jnp.append(of_groups, 1.0)[data.group]

    def mean_of(values: Array) -> tuple[Array, Array]:
        """A value that is not finite spoils only its own group."""
        finite = jnp.isfinite(values)
        means = matmul(w * jnp.where(finite, values, 0), member) / total
        means = jnp.where(matmul(1.0 * ~finite, member) > 0, jnp.nan, means)
        return means, values - own(means)

    def up_to_each(terms: Array, sums: Array) -> Array:
        """Sum the terms up to each row within its group, counting its own by half."""
        return prefix_sum(terms) - terms / 2 - own(jnp.cumsum(sums) - sums)

    mean, of_mean = mean_of(x)
    median = _median(x, prefix_sum(w), jnp.cumsum(total) - total, total)
    mu = jnp.where(mean > 0, mean, jnp.nan)
    y, incomes = x / own(mu), jnp.where(x >= 0, x, jnp.nan)

    p = w / own(jnp.where(total > 0, total, 1))
    rank = up_to_each(p, 1.0 * (total > 0))
    shares = jnp.nan_to_num(p * y)
    lorenz = up_to_each(shares, matmul(shares, member))
    gini = 2 * matmul(p * x * rank, member) / mu - 1
    of_gini = 2 * (y * rank + 1 - lorenz) - (own(gini) + 1) * (y + 1)

    entropy, of_entropy = mean_of(xlogy(incomes, incomes))
    theil = entropy / mu - jnp.log(mu)
    of_theil = of_entropy / own(mu) - (own(entropy / mu) + 1) * (y - 1)

    if power := 1 - options.aversion:
        moment, of_moment = mean_of(incomes**power)
        equivalent, of_logarithm = moment ** (1 / power), of_moment / own(power * moment)
    else:
        logarithm, of_logarithm = mean_of(jnp.log(incomes))
        equivalent = jnp.exp(logarithm)
    atkinson = 1 - equivalent / mu
    of_atkinson = own(1 - atkinson) * (y - 1 - of_logarithm)

    indices = (gini, of_gini), (theil, of_theil), (atkinson, of_atkinson)
    found = [(mean, of_mean), (median, jnp.zeros_like(x))]
    found += [(jnp.where(jnp.abs(index) < _ROUNDING, 0, index), u) for index, u in indices]
    if options.line is not None:  # Foster, Greer and Thorbecke (1984)
        z = jnp.asarray(options.line)
        if options.relative:
            z *= _median(x[data.by_value], prefix_sum(w[data.by_value]), 0, w.sum())
        poor = x < z * (1 - data.tolerance)
        gap = jnp.where(poor, 1 - x / z, 0)
        poverty = map(mean_of, (1.0 * poor, gap, gap**2))
        found += [(jnp.where(z > 0, measure, jnp.nan), u) for measure, u in poverty]
    found += [mean_of(1.0 * (x < own(data.medians))), mean_of(1.0 * (x <= own(data.medians)))]
    values, influences = map(jnp.stack, zip(*found, strict=True))
    return values, jnp.nan_to_num(p * influences, posinf=0, neginf=0)


def _errors(
    data: GroupedValues, design: Weighted, bootstrap_weights: Array, influences: Array
) -> Array:
    """Return the standard errors (M, G), from influences that include the bootstrap weights.

    It is `Scheme.resample_variance` multiplied out, so that the work does not grow with G.
    """
    assert design.as_given is not None
    of_rows = bootstrap_weights[design.scheme.unit_of(design.as_given[1])]
    scores = influences / jnp.where(of_rows > 0, of_rows, 1)
    if data.clusters is not None:  # independent rows' influences already sum to zero in a group
        in_cluster, in_stratum, stratum_size = data.clusters

        def totals(terms: Array, label: Array) -> Array:
            return jax.ops.segment_sum(terms.T, label, len(label))[label].T

        scores = totals(scores, in_cluster) - totals(influences, in_stratum) / stratum_size
    return jnp.sqrt(matmul(influences * scores, _members(data)).clip(0))


class InSample(NamedTuple):
    estimates: Array  # (M, G)
    errors: Array  # (M, G) by the influences
    carrying: Array  # (M, G) the effective number of rows that carry each variance
    freedom: Array  # (G,)


def in_sample(
    data: GroupedValues, design: Weighted, groups_weights: Array, options: MeasureOptions
) -> InSample:
    """``groups_weights`` (G, n) has each group's own weights, in the scheme's order of the rows."""
    scheme: Scheme = design.scheme
    estimates, influences = by_group(data, design.given_weights, options)
    errors = jnp.zeros_like(estimates)
    if scheme.can_studentise:
        errors = _errors(data, design, scheme.real_units(design.rows).astype(float), influences)
    u = influences / jnp.abs(influences).max(axis=1, keepdims=True).clip(1e-300)
    carrying = matmul(u**2, _members(data)) ** 2 / matmul(u**4, _members(data))
    freedom = jax.vmap(lambda w: scheme.degrees_of_freedom(design._replace(weights=w).rows))
    return InSample(estimates, errors, carrying, freedom(groups_weights).clip(1))


def in_resamples(
    key: Array,
    numbers: Array,
    data: GroupedValues,
    design: Weighted,
    options: MeasureOptions,
    studentise: bool,
) -> Array:
    """Return the values, and if asked their standard errors: (numbers, 1 or 2, M, G)."""

    def one(bootstrap_weights: Array) -> Array:
        values, influences = by_group(data, design.under(bootstrap_weights), options)
        if not studentise:
            return values[None]
        smooth = np.flatnonzero(options.is_smooth)
        errors = _errors(data, design, bootstrap_weights, influences[smooth])
        return jnp.stack([values, jnp.zeros_like(values).at[smooth].set(errors)])

    return jax.vmap(one)(design.bootstrap_weights(key, numbers))
