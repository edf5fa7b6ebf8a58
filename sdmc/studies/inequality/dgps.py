"""Two samples of incomes, whose true curves are known. With ``effect`` 0 the null just holds."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from sdmc.core.series import Covariates
from sdmc.core.validation import check_choice
from sdmc.inference.traced import TwoSamples
from sdmc.sampling.arguments import DesignArguments
from sdmc.studies.dominance.survey_dgps import VILLAGE_SHARE

Margin = Callable[[Array], Array]  # a rising function, from a standard normal to an income

MARGINS: dict[str, Margin] = {
    "lognormal": jnp.exp,
    "Pareto(3)": lambda z: ndtr(-z) ** (-1 / 3),
    "heaped": lambda z: jnp.ceil(4 * jnp.exp(0.7 * z)) / 4,  # a sixth of all rows at the mode
}
# The rows of x and of y, and the rows of a village.
SAMPLES = {
    "10 and 10": (10, 10, 1),
    "10 and 100": (10, 100, 1),
    "100 and 10": (100, 10, 1),
    "100 and 100": (100, 100, 1),
    "100 and 1,000": (100, 1000, 1),
    "1,000 and 100": (1000, 100, 1),
    "1,000 and 1,000": (1000, 1000, 1),
    "100 pairs": (100, 100, 1),
    "20 villages": (200, 200, 10),
    "12 unequal villages": (240, 240, 20),
}
# The nodes and weights with which to integrate over a standard normal.
NODES = np.linspace(-9, 9, 6001)
NODE_WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()


class KnownIncomes(NamedTuple):
    sample: TwoSamples
    of_x: Margin
    of_y: Margin


def _normals(key: Array, samples: str) -> TwoSamples:
    """Return standard normals under the named design. Pairs have the correlation 1/2."""
    *sizes, households = SAMPLES[check_choice("samples", samples, SAMPLES)]
    village = np.arange(sum(sizes)) // households
    individual, shared = jax.random.normal(key, (2, sum(sizes)))
    z = jnp.sqrt(1 - VILLAGE_SHARE) * individual + jnp.sqrt(VILLAGE_SHARE) * shared[village]
    x, y = jnp.split(z, sizes[:1])
    if samples == "100 pairs":
        return TwoSamples(x, (x + 3**0.5 * y) / 2)
    if households == 1:
        return TwoSamples(x, y, paired=False)
    weights = None
    if "unequal" in samples:  # each village weighs a sixth more than the one before
        weights = tuple((7 / 6) ** (np.arange(n) // households) for n in sizes)
    given = DesignArguments(np.split(village, sizes[:1]), resampling="auto")
    sample = TwoSamples(x, y, weights, paired=False).with_design(given)  # type: ignore[arg-type]
    return replace(sample, weights=jax.tree.map(jnp.asarray, weights))


def _margin(name: str) -> Margin:
    return MARGINS[check_choice("margin", name, MARGINS)]


def _drawn(key: Array, samples: str, of_x: Margin, of_y: Margin) -> KnownIncomes:
    z = _normals(key, samples)
    return KnownIncomes(replace(z, x=of_x(z.x), y=of_y(z.y)), of_x, of_y)


def spread_incomes(key: Array, *, margin: str, samples: str, effect: float) -> KnownIncomes:
    """At an ``effect`` of 1, y is distributed as x to the power 2/3, and so is more equal."""
    of_x = _margin(margin)
    return _drawn(key, samples, of_x, lambda z: of_x(z) ** (1 - effect / 3))


def grown_incomes(key: Array, *, margin: str, samples: str, effect: float) -> KnownIncomes:
    """At an ``effect`` of 1, each quantile of x is 1.75 times that of y."""
    of_y = _margin(margin)
    return _drawn(key, samples, lambda z: of_y(z) * (1 + 0.75 * effect), of_y)


def crossing_incomes(
    key: Array, *, margin: str, samples: str, spread: float, effect: float, ratio: float
) -> TwoSamples:
    """x is distributed as ``spread`` times y, plus the constant that gives the violation ``ratio``.

    So x is behind at the top if ``spread`` is under 1, and at the bottom if it is over. At 1 the
    distributions are equal. An ``effect`` of 1 adds one standard deviation of y to x.
    """
    of_y = _margin(margin)
    y = of_y(jnp.asarray(NODES))

    def halved(_: int, ends: Array) -> Array:
        gap = y - (spread * y + ends.mean())
        too_low = NODE_WEIGHTS @ gap.clip(0) ** 2 > ratio * (NODE_WEIGHTS @ gap**2)
        return jnp.where(too_low, ends.at[0].set(ends.mean()), ends.at[1].set(ends.mean()))

    constant = lax.fori_loop(0, 24, halved, jnp.array([-10.0, 10]) * jnp.abs(1 - spread)).mean()
    constant += effect * jnp.sqrt(NODE_WEIGHTS @ (y - NODE_WEIGHTS @ y) ** 2)
    return _drawn(key, samples, lambda z: spread * of_y(z) + constant, of_y).sample


def unlike_groups(key: Array, *, margin: str, samples: str, effect: float) -> TwoSamples:
    """x is the younger by half a standard deviation, and 30% of it has a degree, to y's 50%.

    Incomes depend on those two in the same way in both groups, unless ``effect`` lowers x's.
    """
    noise_key, age_key, degree_key = jax.random.split(key, 3)
    noise, ages, talents = (
        _normals(part_key, samples) for part_key in (noise_key, age_key, degree_key)
    )
    ages_of = ages.x - 0.25, ages.y + 0.25
    degrees = 1.0 * (ndtr(talents.x) < 0.3), 1.0 * (ndtr(talents.y) < 0.5)
    x, y = (
        0.5 * age + 0.6 * degree + 0.8 * error
        for age, degree, error in zip(ages_of, degrees, (noise.x, noise.y), strict=True)
    )
    sample = replace(noise, x=_margin(margin)(x - effect / 2), y=_margin(margin)(y))
    of_x, of_y = (Covariates(d[:, None], a[:, None]) for d, a in zip(degrees, ages_of, strict=True))
    return sample.with_controls(of_x, of_y, mass_points=[0])
