"""The difference D(t) and its variance, in the sample or a resample, from running sums.

The sums run over a sample's rows, with weights w and moment functions g(t). They are named "w g",
"w2 g" and "w2 g2", for the sums of w g, of w^2 g and of w^2 g^2.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.types import Scalar, Tree
from sdmc.dominance.kernel.polynomials import Jumps, Polynomial, accumulate
from sdmc.dominance.kernel.pooled import Pooled, moment_jumps, squared_moment_jumps
from sdmc.dominance.kernel.thin import Thinness, thinness

Sums = dict[str, Array]

# At order 1 every true value lies in [-1, 1]; anything this small is rounding.
_ROUNDING = 1e-12


class Scales(NamedTuple):
    """The factors that turn one sample's running sums into means. W is its total weight."""

    growth: Scalar  # W in the resample, over W in the sample
    to_mean: Scalar  # 1 / W
    to_process: Scalar  # sqrt(n) / W
    to_variance: Scalar  # n / W^2, times the rows that an observation fills
    squares: Scalar  # the sum of w^2


class DesignVariance(NamedTuple):
    """The variance of sqrt(n) D(t) under a sampling design, as resampling estimates it."""

    variance: Array  # (E,)
    freedom: Array  # its degrees of freedom


class DesignEffect(NamedTuple):
    """Kish's design effect: the design's variance over that of independent rows."""

    effect: Array  # (E,)
    mean_effect: Array
    freedom: Array


class Curves(NamedTuple):
    """The sample's curves at every event."""

    difference: Array  # D(t)
    variance: Array  # sigma^2(t), the variance of sqrt(n) D(t)
    polynomial: Polynomial  # D between events
    sums: list[Array]  # for each sample, the sum of w g(t)
    thin: Thinness | None
    design: DesignEffect | None
    stretch: Array | None = None  # under sign flips only: the factor on the resamples
    balanced: bool = False  # whether the samples were reweighted by controls


def running_sums(pooled: Pooled) -> list[dict[str, Jumps]]:
    """Return, for each sample, the jumps of the running sums that ``variance`` needs."""
    samples = []
    for member in pooled.members:
        w = jnp.where(member, pooled.weights, 0)
        sums = {"w g": moment_jumps(pooled, w), "w2 g2": squared_moment_jumps(pooled, w**2)}
        if pooled.weighted:
            sums["w2 g"] = moment_jumps(pooled, w**2)
        samples.append(sums)
    return samples


def scales(pooled: Pooled, totals: Tree = None) -> list[Scales]:
    """Return each sample's `Scales`. For a resample, ``totals`` holds its sums of w and of w^2."""
    if totals is None:
        totals = weight_totals(pooled) if pooled.weighted else [(n, n) for n in pooled.sizes]
    n = pooled.effective_size
    found = []
    for (total, squares), size, copies in zip(totals, pooled.sizes, pooled.copies, strict=False):
        # A resample of clusters may miss a sample altogether. That sample then adds nothing.
        inverse = jnp.where(total > 0, 1 / total, 0)
        to_variance = (n if copies == 1 else n * copies) * inverse**2
        found.append(Scales(total / size, inverse, n**0.5 * inverse, to_variance, squares))
    return found


def weight_totals(pooled: Pooled, counts: Array | float = 1.0) -> list[tuple[Array, Array]]:
    drawn = counts * pooled.weights
    return [
        (jnp.sum(drawn, where=member), jnp.sum(drawn * pooled.weights, where=member))
        for member in pooled.members
    ]


def variance(samples: list[Sums], scales: list[Scales]) -> Array:
    """Return sigma^2 = n sum w^2 (g - mean g)^2 / (sum w)^2, added over the samples.

    Without weights this is equation (F.4).
    """
    terms = []
    for sums, scale in zip(samples, scales, strict=True):
        mean = sums["w g"] * scale.to_mean
        cross = 2 * sums["w2 g"] - mean * scale.squares if "w2 g" in sums else sums["w g"]
        terms.append((sums["w2 g2"] - mean * cross) * scale.to_variance)
    return sum(terms[1:], terms[0])


def sample_curves(pooled: Pooled, floor: bool, design: DesignVariance | None = None) -> Curves:
    """Return the sample's curves. ``floor`` asks for the correction for thin samples."""
    samples = [
        {name: accumulate(pooled.step, jumps) for name, jumps in sample.items()}
        for sample in running_sums(pooled)
    ]
    means = [[c / n for c in s["w g"]] for s, n in zip(samples, pooled.sizes, strict=True)]
    polynomial = [without_rounding(pooled, sum(c[1:], c[0])) for c in zip(*means, strict=True)]
    values = [{name: p[0] for name, p in sample.items()} for sample in samples]
    spread = without_rounding(pooled, variance(values, scales(pooled)))
    sums = [v["w g"] for v in values]
    spread = jnp.maximum(spread, 0)
    thin = thinness(pooled, own_variance(pooled, polynomial[0], spread)) if floor else None
    curves = Curves(polynomial[0], spread, polynomial, sums, thin, None)
    return curves if design is None else _under_design(pooled, curves, design)


def _under_design(pooled: Pooled, curves: Curves, design: DesignVariance) -> Curves:
    """Replace the variance by the design's, and multiply its floor by the design effect."""
    varies = curves.variance > 0
    variance = jnp.where(varies, design.variance, 0)
    totals = [jnp.sum(v, where=pooled.inside) for v in (variance, curves.variance)]
    mean = jnp.where(totals[1] > 0, totals[0] / totals[1], 1)
    effect = jnp.where(varies, variance / jnp.where(varies, curves.variance, 1), mean)
    thin = curves.thin and curves.thin._replace(variance=curves.thin.variance * effect)
    return curves._replace(
        variance=variance, thin=thin, design=DesignEffect(effect, mean, design.freedom)
    )


def own_variance(pooled: Pooled, difference: Array, variance: Array) -> Array:
    """Return sigma^2, but at least D^2 / n.

    If every row has the same g(t), sigma^2 is zero although D is not, and their ratio would be
    infinite.
    """
    return jnp.maximum(variance, difference**2 / sum(pooled.observations))


def without_rounding(pooled: Pooled, curve: Array) -> Array:
    """Set to zero what is only rounding error at order 1, such as D where the samples agree."""
    return jnp.where(jnp.abs(curve) < _ROUNDING, 0, curve) if pooled.order == 1 else curve
