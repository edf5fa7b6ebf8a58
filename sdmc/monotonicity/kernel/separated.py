"""A faster form of the paper's weights: w_i(s) = sum_q coefficient_q(s) basis_q(i).

Epanechnikov's K is a quadratic in x, so with k = 0 or 1 the weights separate into a few such terms.
So do those of a local slope, whose K is constant.
A window's weighted sum is then a difference of running sums, however many rows it holds.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import prefix_sum
from sdmc.core.ranks import tie_bounds
from sdmc.monotonicity.kernel.weights import Weighting, spans_of
from sdmc.monotonicity.kernel.windows import Windows


class Separated(NamedTuple):
    coefficients: Array  # (S, Q)
    basis: Array  # (n, Q)
    first: Array  # (S,) each window's first row
    stop: Array


def can_separate(weighting: Weighting, n: int, narrowest: float) -> bool:
    """Whether this form applies, and is accurate enough.

    ``narrowest`` is the least bandwidth as a share of half the range of x. The terms can be n^1.5 /
    narrowest^4 times as large as their sum, and six digits must survive the cancellation.
    """
    papers = weighting in ((0, "epanechnikov"), (1, "epanechnikov"), (1, "uniform"))
    return papers and n**1.5 / narrowest**4 <= 1e10


def separate(x: Array, windows: Windows, weighting: Weighting) -> Separated:
    """Return the weights of `weights` in this form. x is sorted, and infinite in unused rows."""
    spans, used = spans_of(x, windows, weighting.shape), jnp.isfinite(x)
    real = spans.stop > 0
    first, stop = jnp.where(real, spans.first, 0), spans.stop
    half = (x[used.sum() - 1] - x[0]) / 2
    unit = jnp.where(half > 0, half, 1)
    v = jnp.where(used, (x - x[0]) / unit - 1, 0)
    centre, h = (spans.locations - x[0]) / unit - 1, spans.bandwidths / unit
    a = [1 - (centre / h) ** 2, 2 * centre / h**2, -1 / h**2]  # K = sum_m a_m v^m
    a = [jnp.ones_like(h)] if weighting.shape == "uniform" else a
    powers = [v**m for m in range(len(a) + 1)]
    below = [jnp.pad(prefix_sum(power), (1, 0)) for power in powers]

    if weighting.k == 1:  # w_i = K_i (sum_j K_j v_j - v_i sum_j K_j)
        moments = [sums[stop] - sums[first] for sums in below]
        mass, pull = (sum(a[m] * moments[m + p] for m in range(len(a))) for p in (0, 1))
        none = jnp.zeros_like(h)
        terms = [
            ((pull * same_power - mass * lower) * unit / spans.extent, power)
            for same_power, lower, power in zip([*a, none], [none, *a], powers, strict=True)
        ]
    else:  # w_i = K_i (the sum of K_j over larger x - the sum over smaller x)
        tied_from, tied_to = tie_bounds(x)
        at_row = [sums[tied_from] + sums[tied_to] for sums in below]
        at_ends = sum(a[m] * (below[m][first] + below[m][stop]) for m in range(3))
        terms = [(at_ends * a[m], powers[m]) for m in range(3)] + [
            (-a[m] * a[p] / (1 + (m == p)), powers[m] * at_row[p] + powers[p] * at_row[m])
            for m, p in combinations_with_replacement(range(3), 2)
        ]
    coefficients, basis = (jnp.stack(parts, axis=1) for parts in zip(*terms, strict=True))
    return Separated(jnp.where(real[:, None], coefficients, 0), basis, first, stop)
