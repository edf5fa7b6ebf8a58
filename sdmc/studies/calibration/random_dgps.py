"""True nulls whose sampling designs are themselves drawn at random.

A design's number and ``design_seed`` fix its clusters, weights, margin and dependence. The key of a
replication then draws the data. With ``effect`` 0 the null holds with equality.
"""

import zlib
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.core.validation import check_choice, check_integer
from sdmc.inference.choice import multipliers_for
from sdmc.inference.traced import TwoSamples
from sdmc.inference.wild import Multipliers, WildBootstrap
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.designs import groups_of
from sdmc.studies.calibration.dgps import pareto, visits, zeros
from sdmc.studies.dominance.survey_dgps import garch_series

MARGINS = {"lognormal": jnp.exp, "Pareto": pareto, "counts": visits, "mostly zero": zeros}
SERIES_ROWS = 750
# For each kind of design, the rows of each sample and the range of its number of clusters.
_SURVEYS = {
    "pairs": ([500], (12, 200)),
    "1:1": ([400, 400], (12, 200)),
    "1:10": ([100, 1000], (12, 200)),
    "10:1": ([1000, 100], (12, 200)),
    "few clusters": ([500], (12, 40)),
    "many clusters": ([500], (40, 200)),
}
KINDS = (*_SURVEYS, "series")
# At an effect of 1: how far x lies below y, and the correlation in the other tests.
_SHIFT, _CORRELATION = 0.5, -0.4


class Rows(NamedTuple):
    """The sample of a test of two columns."""

    x: Array
    y: Array
    weights: Array
    scheme: Multipliers


class Villages(NamedTuple):
    of_row: Array
    how_many: Array
    weights: Array
    correlation: Array  # within a village


def _between(key: Array, low: float, high: float) -> Array:
    return jax.random.uniform(key, minval=low, maxval=high)


def random_villages(key: Array, rows: int, fewest: int, most: int) -> Villages:
    """Sizes and weights are lognormal, with spreads from none to one that leaves a few giants."""
    keys = iter(jax.random.split(key, 8))
    most = min(most, rows // 2)
    count = jnp.round(fewest * (most / fewest) ** _between(next(keys), 0, 1)).astype(int)
    sizes = jnp.exp(_between(next(keys), 0, 1.5) * jax.random.normal(next(keys), (most,)))
    ends = jnp.cumsum(jnp.where(jnp.arange(most) < count, sizes, 0))
    row = jnp.arange(rows)  # each village gets one row, and the rest go by size
    by_size = jnp.searchsorted(ends / ends[-1], (row - count + 0.5) / (rows - count))
    of_row = jnp.where(row < count, row, by_size)
    of_village = _between(next(keys), -0.3, 1).clip(0) * jax.random.normal(next(keys), (most,))
    of_household = _between(next(keys), -0.2, 0.7).clip(0) * jax.random.normal(next(keys), (rows,))
    correlation = _between(jax.random.fold_in(key, 0), 0, 0.5)
    return Villages(of_row, count, jnp.exp(of_village[of_row] + of_household), correlation)


def _in_villages(key: Array, villages: Villages) -> Array:
    """Return two independent columns of standard normals, each correlated within villages."""
    shared, individual = jax.random.normal(key, (2, 2, len(villages.of_row)))
    rho = villages.correlation
    return jnp.sqrt(rho) * shared[:, villages.of_row] + jnp.sqrt(1 - rho) * individual


def random_series(key: Array, number: Array) -> tuple[Array, Array, Array]:
    """Return the parameters of `garch_series`. By turns it is an AR, a GARCH, or both at once."""
    first, second, third = jax.random.split(key, 3)
    persistence = _between(first, 0, 0.8) * (number % 3 != 1)
    reaction, total = _between(second, 0.03, 0.15), _between(third, 0.8, 0.98)
    is_garch = number % 3 != 0
    return persistence, reaction * is_garch, (total - reaction) * is_garch


def _margin(number: Array, z: Array) -> Array:
    return jnp.stack([margin(z) for margin in MARGINS.values()])[number % len(MARGINS)]


def random_design(
    key: Array, *, test: str, kind: str, design: float, effect: float, design_seed: int
) -> TwoSamples | Rows:
    """``design`` is a whole number. It is given as a float, so that all designs share a program."""
    number = jnp.asarray(design).astype(int)
    fixed = jax.random.key(check_integer("design_seed", design_seed, 0))
    for part in (zlib.crc32(test.encode()), KINDS.index(check_choice("kind", kind, KINDS)), number):
        fixed = jax.random.fold_in(fixed, part)
    draw = _two_samples if test == "dominance" else _two_columns
    return draw(key, fixed, kind, number, effect)


def _two_samples(key: Array, fixed: Array, kind: str, number: Array, effect: float) -> TwoSamples:
    if kind == "series":
        x, y = garch_series(key, SERIES_ROWS, *random_series(fixed, number))
        in_time = DesignArguments(block_length="auto", resampling="auto")
        return TwoSamples(x - _SHIFT * effect, y).with_design(in_time)
    rows, (fewest, most) = _SURVEYS[kind]
    villages = [
        random_villages(jax.random.fold_in(fixed, i), n, fewest, most) for i, n in enumerate(rows)
    ]
    # In one design in three, neighbouring villages form strata of about four.
    strata = [
        jnp.where(number % 3 == 0, plan.of_row * (plan.how_many // 4) // plan.how_many, 0)
        for plan in villages
    ]
    if kind == "pairs":
        x, noise = _in_villages(key, villages[0])
        x, y = x + strata[0] % 2 / 2, (x + 3**0.5 * noise) / 2 + strata[0] % 2 / 2
        given = DesignArguments(villages[0].of_row, strata[0], resampling="auto")
    else:
        x, y = (
            _in_villages(jax.random.fold_in(key, i), plan)[0] for i, plan in enumerate(villages)
        )
        labels = [plan.of_row for plan in villages]
        given = DesignArguments(labels, [strata[0], strata[1] + most], resampling="auto")
    sample = TwoSamples(
        _margin(number, x - _SHIFT * effect), _margin(number, y), paired=len(rows) == 1
    )
    return replace(sample, weights=tuple(plan.weights for plan in villages)).with_design(given)


def _two_columns(key: Array, fixed: Array, kind: str, number: Array, effect: float) -> Rows:
    rho = _CORRELATION * effect
    if kind == "series":
        x, noise = garch_series(key, SERIES_ROWS, *random_series(fixed, number))
        y = rho * x + jnp.sqrt(1 - rho**2) * noise
        design = multipliers_for(
            DesignArguments(block_length="auto", resampling="auto"), None, [x, y]
        )
        assert design is not None
        return Rows(x, y, jnp.ones(len(x)), design)
    (rows,), (fewest, most) = _SURVEYS[kind]
    villages = random_villages(fixed, rows, fewest, most)
    x, noise = _in_villages(key, villages)
    y = rho * x + jnp.sqrt(1 - rho**2) * noise
    design = WildBootstrap(*groups_of(villages.of_row, villages.how_many, most))
    # Over sixteen designs, each margin of x meets each margin of y.
    return Rows(_margin(number + number // 4, x), _margin(number, y), villages.weights, design)
