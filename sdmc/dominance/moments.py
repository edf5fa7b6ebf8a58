"""The difference D(t) and its variance, in a sample or a resample, from running sums."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.dominance.polynomials import Jumps, Polynomial, accumulate
from sdmc.dominance.pooled import Pooled, moment_jumps, squared_moment_jumps
from sdmc.dominance.thin import Thinness, thinness

Sums = dict[str, Array]
Totals = tuple[Any, Any]  # a stratum's sums of w and of w^2

# At order 1 every true value lies in [-1, 1]; anything this small is rounding.
_ROUNDING = 1e-12


class Curves(NamedTuple):
    """The sample's curves at every event."""

    difference: Array  # D(t)
    variance: Array  # sigma^2(t), the variance of sqrt(n) D(t)
    polynomial: Polynomial  # D between events
    sums: list[Array]  # for each stratum, the sum of w g(t)
    thin: Thinness | None


def running_sums(pooled: Pooled) -> list[dict[str, Jumps]]:
    """Return, for each stratum, the jumps of the running sums that ``variance`` needs."""
    strata = []
    for member in pooled.members:
        w = jnp.where(member, pooled.weights, 0)
        sums = {"w g": moment_jumps(pooled, w), "w2 g2": squared_moment_jumps(pooled, w**2)}
        if pooled.weighted:
            sums["w2 g"] = moment_jumps(pooled, w**2)
        strata.append(sums)
    return strata


def weight_totals(pooled: Pooled, counts: Array | float = 1.0) -> list[Totals]:
    if not pooled.weighted:
        return [(size, size) for size in pooled.strata]
    drawn = counts * pooled.weights
    return [
        (jnp.sum(drawn, where=member), jnp.sum(drawn * pooled.weights, where=member))
        for member in pooled.members
    ]


def variance(strata: list[Sums], totals: list[Totals], effective_size: float) -> Array:
    """Return n sum w^2 (g - mean g)^2 / (sum w)^2, added over strata; (F.4) without weights."""
    terms = []
    for sums, (total, total_squares) in zip(strata, totals, strict=True):
        mean = sums["w g"] * (1 / total)
        cross = 2 * sums["w2 g"] - mean * total_squares if "w2 g" in sums else sums["w g"]
        terms.append((sums["w2 g2"] - mean * cross) * (effective_size / total**2))
    return sum(terms[1:], terms[0])


def sample_curves(pooled: Pooled, floor: bool) -> Curves:
    strata = [
        {name: accumulate(pooled.step, jumps) for name, jumps in stratum.items()}
        for stratum in running_sums(pooled)
    ]
    means = [[c / n for c in s["w g"]] for s, n in zip(strata, pooled.strata, strict=True)]
    polynomial = [without_rounding(pooled, sum(c[1:], c[0])) for c in zip(*means, strict=True)]
    values = [{name: p[0] for name, p in stratum.items()} for stratum in strata]
    spread = without_rounding(
        pooled, variance(values, weight_totals(pooled), pooled.effective_size)
    )
    sums = [v["w g"] for v in values]
    spread = jnp.maximum(spread, 0)
    thin = thinness(pooled, own_variance(pooled, polynomial[0], spread)) if floor else None
    return Curves(polynomial[0], spread, polynomial, sums, thin)


def own_variance(pooled: Pooled, difference: Array, variance: Array) -> Array:
    """Return sigma^2, raised to D^2 / n where every row has the same g. Zero only where D is."""
    return jnp.maximum(variance, difference**2 / sum(pooled.strata))


def without_rounding(pooled: Pooled, curve: Array) -> Array:
    """Restore the exact zeros of a first-order curve, such as D where the two samples agree."""
    return jnp.where(jnp.abs(curve) < _ROUNDING, 0, curve) if pooled.order == 1 else curve
