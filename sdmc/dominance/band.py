"""A band D(t) +/- c s(t) that covers the true difference on the whole interval at once.

s(t) is the standard error with a floor, and c is the resamples' quantile of sup |D* - D| / s. Where
a sample has few observations or none, its variance is too small. So s^2 adds the variance of a few
pseudo-observations in each sample.
"""

from math import factorial

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import prefix_sum
from sdmc.core.heuristics import (
    PSEUDO_OBSERVATIONS,
    STUDENTISED_QUANTILE,
    TAIL_ROWS,
    WEIGHTED_PSEUDO_OBSERVATIONS,
)
from sdmc.dominance.kernel.methods import Method, Selection
from sdmc.dominance.kernel.moments import Curves
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.inference.variance import of_pseudo_observations


def _pseudo_moment(pooled: Pooled) -> Array:
    """Return h(t) of a pseudo-observation at min - (tenth smallest - min)."""
    seen = prefix_sum(jnp.abs(pooled.sign)) / max(pooled.copies)
    least = jnp.minimum(pooled.x, pooled.y).min()
    tenth = jnp.min(pooled.t, where=(seen >= TAIL_ROWS) & (pooled.t > least), initial=pooled.t[-1])
    distance = jnp.maximum(pooled.t - least, 0) + tenth - least
    return (distance / pooled.span) ** (pooled.order - 1) / factorial(pooled.order - 1)


def _pseudo_share(pooled: Pooled, sign: int, usual: Array) -> Array:
    """Return a pseudo-observation's share of the weight of x (``sign`` 1) or of y (-1).

    Weights are often largest in a tail. So at the low end it is the largest share among the ten
    lowest observations. At order 1 it moves, with t, to the largest among the ten highest.
    """
    rows, sample = pooled.sign == sign, 0 if sign == 1 else -1
    rank = prefix_sum(rows.astype(float)) / pooled.copies[sample]
    share = pooled.weights[pooled.row] / pooled.observations[sample]
    tails = rank <= TAIL_ROWS, rank > rank[-1] - TAIL_ROWS
    low, high = (jnp.maximum(jnp.max(share, where=rows & tail, initial=0), usual) for tail in tails)
    return low + (high - low) * rank / jnp.maximum(rank[-1], 1) if pooled.order == 1 else low


def _select(pooled: Pooled, curves: Curves, guide: Array) -> Selection:
    w = pooled.weights
    shares = [jnp.sum(w**2, where=rows) / jnp.sum(w, where=rows) ** 2 for rows in pooled.members]
    shares = [share * copies for share, copies in zip(shares, pooled.copies, strict=False)]
    if pooled.weighted:
        shares = [_pseudo_share(pooled, 1, shares[0]), _pseudo_share(pooled, -1, shares[-1])]
    return with_pseudo_observations(pooled, curves, shares, pooled.weighted)


def with_pseudo_observations(
    pooled: Pooled, curves: Curves, shares: list[Array], weighted: bool
) -> Selection:
    """Return s(t), given a pseudo-observation's share of each sample's weight."""
    rows = WEIGHTED_PSEUDO_OBSERVATIONS if weighted else PSEUDO_OBSERVATIONS
    pseudo = rows * (shares[0] ** 2 + shares[-1] ** 2) * _pseudo_moment(pooled) ** 2
    # A whole cluster in a tail would multiply the observation's share, and so square the effect.
    pseudo = of_pseudo_observations(pseudo, curves.mean_design_effect**2)
    sigma = jnp.sqrt(curves.contact_variance + pooled.effective_size * pseudo)
    return Selection(
        pooled.inside, sigma / pooled.effective_size**0.5, jnp.where(pooled.inside, 1 / sigma, 0)
    )


def _term(process: Array, variance: Array, precision: Array) -> Array:
    return jnp.abs(process) * precision


BAND_METHOD = Method(
    "", lambda *_: jnp.zeros(()), _select, _term, critical_near=STUDENTISED_QUANTILE
)
