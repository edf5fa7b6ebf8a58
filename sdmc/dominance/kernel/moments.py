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


class Curves(NamedTuple):
    """The sample's curves at every evaluation point.

    `sample_curves` fills the fields as the papers do. `corrections.curves` may then change them.
    """

    difference: Array  # D(t)
    variance: Array  # sigma^2(t), the variance of sqrt(n) D(t)
    polynomial: Polynomial  # D between points
    sums: list[Array]  # for each sample, the sum of w g(t)
    contact_variance: Array  # the sigma^2 that sets the width of the contact set
    studentising_variance: Array  # the sigma^2 that divides D^2
    keeps_violations: Array | bool = False  # whether the contact set takes in every D(t) > 0
    keeps_all: Array | bool = False  # whether it is the whole interval
    recentres_by_sigma: bool = False  # whether Donald and Hsu's bound is at least that of (F.5)
    design_effect: Array | float = 1  # Kish's: sigma^2 over what independent rows would give
    mean_design_effect: Array | float = 1


def curves_from(pooled: Pooled, polynomial: Polynomial, sums: list[Array], spread: Array) -> Curves:
    """Return the curves in which the variance ``spread`` serves every purpose."""
    studentising = finite_ratio_variance(pooled, polynomial[0], spread)
    return Curves(polynomial[0], spread, polynomial, sums, spread, studentising)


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


def sample_curves(pooled: Pooled) -> Curves:
    samples = [
        {name: accumulate(pooled.step, jumps) for name, jumps in sample.items()}
        for sample in running_sums(pooled)
    ]
    means = [[c / n for c in s["w g"]] for s, n in zip(samples, pooled.sizes, strict=True)]
    polynomial = [without_rounding(pooled, sum(c[1:], c[0])) for c in zip(*means, strict=True)]
    values = [{name: p[0] for name, p in sample.items()} for sample in samples]
    spread = without_rounding(pooled, variance(values, scales(pooled)))
    return curves_from(pooled, polynomial, [v["w g"] for v in values], jnp.maximum(spread, 0))


def finite_ratio_variance(pooled: Pooled, difference: Array, variance: Array) -> Array:
    """Return sigma^2, but at least D^2 / n.

    If every row has the same g(t), sigma^2 is zero although D is not, and their ratio would be
    infinite.
    """
    return jnp.maximum(variance, difference**2 / sum(pooled.observations))


def without_rounding(pooled: Pooled, curve: Array) -> Array:
    """Set to zero what is only rounding error at order 1, such as D where the samples agree."""
    return jnp.where(jnp.abs(curve) < _ROUNDING, 0, curve) if pooled.order == 1 else curve
