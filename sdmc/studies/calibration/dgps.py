"""True nulls, nearly all on the boundary, where a test is most likely to reject too often.

A *margin* transforms standard normal draws into a distribution like that of real data.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from sdmc.core.validation import check_choice, check_integer
from sdmc.data.examples import example_data
from sdmc.inference.traced import TwoSamples
from sdmc.studies.dominance.dgps import survey_incomes

Margin = Callable[[Array], Array]
Dgp = Callable[[Array, int], Any]

_RARE = 1.6449  # a normal exceeds this in 5% of rows


@cache
def _ascending(source: Any, expression: str) -> np.ndarray:
    return np.sort(np.asarray(example_data(source).eval(expression), float))


def _real(source: str, expression: str) -> Margin:
    """Return the margin of a column of an example data set, ties included."""

    def margin(z: Array) -> Array:
        values = jnp.asarray(_ascending(source, expression))
        return values[(ndtr(z) * len(values)).astype(int)]

    return margin


incomes = _real("engel", "income")
food_shares = _real("engel", "foodexp / income")
visits = _real("randhie", "visits")
diseases = _real("randhie", "diseases")


def normal(z: Array) -> Array:
    return z


def pareto(z: Array) -> Array:
    """Pareto's distribution with index 1.5, whose variance is infinite."""
    return ndtr(-z) ** (-1 / 1.5)


def heavy(z: Array) -> Array:
    """Student's t with two degrees of freedom."""
    return (2 * ndtr(z) - 1) / jnp.sqrt(2 * ndtr(z) * ndtr(-z))


def zeros(z: Array) -> Array:
    return jnp.expm1(jnp.maximum(z - _RARE, 0))


def rare(z: Array) -> Array:
    return (z > _RARE).astype(z.dtype)


def binary(z: Array) -> Array:
    return (z > 0).astype(z.dtype)


def _pairs(margin: Margin, key: Array, n: int) -> TwoSamples:
    z, noise = jax.random.normal(key, (2, n))
    return TwoSamples(margin(z), margin(z / 2 + math.sqrt(3 / 4) * noise))


def _two_samples(margin: Margin, ratio: int, key: Array, n: int) -> TwoSamples:
    """x is the smaller sample.

    With right-skewed data that is the side on which tests over-reject.
    """
    x, y = jnp.split(margin(jax.random.normal(key, (n + ratio * n,))), [n])
    return TwoSamples(x, y, paired=False)


def _survey(design: str, key: Array, n: int) -> TwoSamples:
    return survey_incomes(key, n=n, design=design, shift=0.0, ratio=1)


def _rare_failures(z: Array) -> Array:
    return 1 - rare(z)


def _few_differ(chance: float, key: Array, n: int) -> TwoSamples:
    """Pairs of binary scores that differ with this chance, as often one way as the other."""
    z, u = jax.random.normal(key, (2, n))
    return TwoSamples(binary(z), jnp.where(ndtr(u) < chance, 1 - binary(z), binary(z)))


def _tested_on(interval: tuple[float, float], dgp: Dgp) -> Dgp:
    """Dominance is likeliest to be established wrongly on a short interval, as at one line."""
    return lambda key, n: replace(dgp(key, n), interval=interval)


_BETWEEN_0_AND_1 = 0.4, 0.6
_LOW_INCOMES = 480.0, 500.0  # about a tenth of Engel's incomes lie below


def _independent(margins: list[Margin], key: Array, n: int) -> Array:
    z = jax.random.normal(key, (len(margins), n))
    return jnp.column_stack([margin(column) for margin, column in zip(margins, z, strict=True)])


def _columns(*margins: Margin) -> Dgp:
    return partial(_independent, list(margins))


def _growing_noise(
    of_x: Margin, noise: Margin, mean: Callable[[], float], key: Array, n: int
) -> Array:
    x, errors = _independent([of_x, noise], key, n).T
    return jnp.column_stack([x, x * (errors - mean())])


def _one_dependent_pair(key: Array, n: int) -> Array:
    z = jax.random.normal(key, (n, 3))
    return z.at[:, 1].add(z[:, 0])


DGPS: dict[str, dict[str, Dgp]] = {
    "dominance": {
        "paired incomes": partial(_pairs, incomes),
        "paired visits": partial(_pairs, visits),
        "paired zeros": partial(_pairs, zeros),
        "paired weighted": partial(_survey, "weighted"),
        "incomes": partial(_two_samples, incomes, 1),
        "zeros": partial(_two_samples, zeros, 1),
        "incomes 1:10": partial(_two_samples, incomes, 10),
        "visits 1:2": partial(_two_samples, visits, 2),
        "Pareto 1:5": partial(_two_samples, pareto, 5),
        "zeros 1:5": partial(_two_samples, zeros, 5),
        "rare 1:5": partial(_two_samples, rare, 5),
        "weighted waves": partial(_survey, "independent_weighted"),
    },
    "nondominance": {
        "few pairs differ": _tested_on(_BETWEEN_0_AND_1, partial(_few_differ, 0.05)),
        "paired binary": _tested_on(_BETWEEN_0_AND_1, partial(_pairs, binary)),
        "rare 1:20": _tested_on(_BETWEEN_0_AND_1, partial(_two_samples, rare, 20)),
        "rare failures 1:20": _tested_on(
            _BETWEEN_0_AND_1, partial(_two_samples, _rare_failures, 20)
        ),
        "paired incomes": _tested_on(_LOW_INCOMES, partial(_pairs, incomes)),
        "incomes": _tested_on(_LOW_INCOMES, partial(_two_samples, incomes, 1)),
        "incomes 1:10": _tested_on(_LOW_INCOMES, partial(_two_samples, incomes, 10)),
        "visits 1:2": _tested_on((0.5, 1.5), partial(_two_samples, visits, 2)),
        "weighted waves": _tested_on((0.5, 0.55), partial(_survey, "independent_weighted")),
    },
    "monotonicity": {
        "Engel curve": partial(
            _growing_noise,
            incomes,
            food_shares,
            lambda: _ascending("engel", "foodexp / income").mean(),
        ),
        "lognormal x": partial(_growing_noise, jnp.exp, normal, lambda: 0.0),
        "heavy tails": _columns(ndtr, heavy),
        "visits": _columns(diseases, visits),
        "zeros": _columns(incomes, zeros),
        "rare": _columns(incomes, rare),
    },
    "affiliation": {
        "continuous": _columns(pareto, heavy),
        "lightly tied": _columns(incomes, lambda z: jnp.round(8 * z)),
        "visits": _columns(diseases, visits),
        "zeros": _columns(zeros, zeros),
        "rare": _columns(rare, rare),
        "binary": _columns(binary, binary),
        "three columns": _columns(normal, normal, normal),
        "one dependent pair": _one_dependent_pair,
        "four columns": _columns(incomes, normal, pareto, heavy),
        "five columns": _columns(incomes, visits, diseases, zeros, heavy),
    },
    "independence": {
        "visits": _columns(incomes, visits),
        "heavy tails": _columns(pareto, heavy),
        "zeros": _columns(zeros, zeros),
        "rare": _columns(rare, rare),
        "five columns": _columns(incomes, diseases, visits, zeros, heavy),
    },
    "specification": {"visits": _columns(incomes, visits)},
}


def true_null(key: Array, *, test: str, data: str, n: int) -> TwoSamples | Array:
    """Return two samples for the dominance tests, and for the others a table of n rows."""
    dgps = DGPS[check_choice("test", test, DGPS)]
    return dgps[check_choice(f"For {test}, data", data, dgps)](key, check_integer("n", n, 5))
