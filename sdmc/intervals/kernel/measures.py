"""The measures of `describe`, as one statistic for the bootstrap."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from sdmc.compiler.arrays import matmul, prefix_sum

MEASURES = ("mean", "median", "gini", "theil", "atkinson")
POVERTY_MEASURES = ("headcount", "poverty_gap", "squared_poverty_gap")


def _median(ascending: Array, cumulative: Array, below: Array | float, total: Array) -> Array:
    """If exactly half the weight lies at or below a value, go halfway to the next."""
    ends = (jnp.searchsorted(cumulative, below + total * (0.5 + gap)) for gap in (-1e-10, 1e-10))
    return jnp.where(total > 0, sum(ascending[end] for end in ends) / 2, jnp.nan)


def by_group(
    x: Array,
    group: Array,
    w: Array,
    count: int,
    line: float | None,
    relative: bool,
    aversion: float,
) -> Array:
    """Return the measures of ``count`` groups: (measures, groups). Some may be NaN."""
    order = jnp.lexsort((x, group))
    x, w, group = x[order], w[order], group[order].astype(int)
    member = 1.0 * (group[:, None] == jnp.arange(count))
    total = matmul(w, member)

    def mean_of(values: Array) -> Array:
        """A value that is not finite spoils only its own group."""
        finite = jnp.isfinite(values)
        means = matmul(w * jnp.where(finite, values, 0), member) / total
        return jnp.where(matmul(1.0 * ~finite, member) > 0, jnp.nan, means)

    mean, cumulative, before = mean_of(x), prefix_sum(w), jnp.cumsum(total) - total
    rank = (cumulative - w / 2 - before[group]) / jnp.where(total > 0, total, 1)[group]
    positive_mean = jnp.where(mean > 0, mean, jnp.nan)
    incomes = jnp.where(x >= 0, x, jnp.nan)
    if aversion == 1:
        equivalent = jnp.exp(mean_of(jnp.log(incomes)))
    else:
        equivalent = mean_of(incomes ** (1 - aversion)) ** (1 / (1 - aversion))
    found = [
        mean,
        _median(x, cumulative, before, total),
        2 * matmul(w * x * rank, member) / total / positive_mean - 1,
        mean_of(xlogy(incomes, incomes)) / positive_mean - jnp.log(positive_mean),
        1 - equivalent / positive_mean,
    ]
    if line is not None:  # Foster, Greer and Thorbecke (1984)
        z, ranked = jnp.asarray(line), jnp.argsort(x)
        if relative:
            z *= _median(x[ranked], prefix_sum(w[ranked]), 0, total.sum())
        gap = jnp.maximum(1 - x / z, 0)
        poverty = (matmul(w * terms, member) / total for terms in (x < z, gap, gap**2))
        found += [jnp.where(z > 0, measure, jnp.nan) for measure in poverty]
    return jnp.stack(found)
