"""Dominance in very large samples, whose rows are assigned at random to G groups.

One pass over the rows gives each group's score for D(t), on a grid of some 1,300 points.
The statistic and its resamples are both taken on that grid, so nothing after that pass depends on
the number of rows. The groups are many and alike, so the scores are centred at the estimate.
That serves the tests and the band at once. There is no tilt, which would need every row again.
"""

from dataclasses import replace
from functools import partial
from math import factorial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import tally
from sdmc.compiler.padding import masked
from sdmc.compiler.programs import compiled
from sdmc.dominance import band
from sdmc.dominance.corrections import schemes
from sdmc.dominance.evidence import Evidence
from sdmc.dominance.kernel.moments import (
    curves_from,
    without_rounding,
)
from sdmc.dominance.kernel.polynomials import Polynomial, accumulate
from sdmc.dominance.kernel.pooled import Pooled, pool
from sdmc.dominance.options import BAND, Tests, Variant
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.inference.wild import Multipliers
from sdmc.sampling.rows import TwoColumns

_QUANTILES, _EVEN_POINTS = 1024, 256  # of the grid; the even points cover long tails
_ROWS_FOR_QUANTILES = 2**14
_RESAMPLES_AT_ONCE = 256


class _GroupScores(NamedTuple):
    of_groups: Array  # (E, G) to sqrt(n) D
    variance: Array  # (E,) of their sum
    tunings: list[Array]  # each test's `Selection.tuning`


def applies(scheme: Scheme, test: Variant) -> bool:
    """To establish dominance, a test must look at every point."""
    return scheme.has_random_groups and not test.establishes


def _grid(rows: TwoColumns, order: int, interval: Array) -> Pooled:
    """Return the grid as the points of a small `Pooled`, which has the true samples' sizes."""
    (low, high), every = interval, jnp.linspace(0, 1, _ROWS_FOR_QUANTILES, endpoint=False)
    columns = (rows.x, rows.sizes[0]), (rows.y, rows.sizes[-1])
    some = jnp.sort(jnp.concatenate([values[(every * n).astype(int)] for values, n in columns]))
    first, stop = jnp.searchsorted(some, low), jnp.searchsorted(some, high, "right")
    quantiles = some[jnp.linspace(first, stop, _QUANTILES, endpoint=False).astype(int)]
    points = jnp.append(quantiles.clip(low, high), jnp.linspace(low, high, _EVEN_POINTS))
    # At order 1 `pool` adds no points of its own.
    half, other_half = jnp.split(points, 2)
    grid = pool(half, other_half, interval, None, paired=len(rows.sizes) == 1, order=1)
    return replace(grid, order=order, sizes=rows.sizes)


def _group_curves(
    grid: Pooled, values: Array, shares: Array, group: Array, count: int
) -> Polynomial:
    """Return each of ``count`` groups' sum of share h(value, t), with coefficients (count, E)."""
    points, degree = len(grid.t), grid.order - 1
    # A value enters at the first point at or above it. One beyond the interval never does.
    point = jnp.searchsorted(grid.t, values, method="scan_unrolled")
    shares, point = jnp.where(point < points, shares, 0), jnp.minimum(point, points - 1)
    lag = jnp.maximum(grid.t[point] - values, 0) / grid.span

    def jumps(power: int) -> Array:
        """Expand (lag + u)^degree / degree! in u, the distance beyond the point."""
        terms = shares * lag ** (degree - power) / (factorial(power) * factorial(degree - power))
        return tally(group * points + point, terms, count * points).reshape(count, points)

    return jax.vmap(partial(accumulate, grid.step))([jumps(power) for power in range(degree + 1)])


def examine(
    rows: TwoColumns, scheme: Multipliers, tests: Tests, order: int, interval: Array
) -> tuple[Pooled, Evidence, _GroupScores]:
    """Return the grid, the evidence, and what the resamples need."""
    grid, weights = (
        _grid(rows, order, interval),
        rows.weights or tuple(map(jnp.ones, rows.padded_lengths)),
    )
    weights = tuple(masked(w, n) for w, n in zip(weights, rows.sizes, strict=False))
    shares = [w / w.sum() for w in weights]
    groups = jnp.split(jnp.asarray(scheme.of_row), rows.padded_lengths[:-1])
    polynomials, group_scores = [], []
    for values, sample in ((rows.x, 0), (rows.y, -1)):
        curves_of_groups = _group_curves(
            grid, values, shares[sample], groups[sample], scheme.padded_length
        )
        polynomials.append([c.sum(axis=0) for c in curves_of_groups])
        expected = (
            tally(groups[sample], shares[sample], scheme.padded_length)[:, None]
            * polynomials[-1][0]
        )
        group_scores.append((curves_of_groups[0] - expected).T * grid.effective_size**0.5)
    polynomial = [without_rounding(grid, a - b) for a, b in zip(*polynomials, strict=True)]
    of_groups = without_rounding(grid, group_scores[0] - group_scores[1])

    estimated = variance = jnp.sum(of_groups**2, axis=1)
    typical = [jnp.sum(share**2) for share in shares]  # 1 over each sample's effective size
    if not grid.paired:
        # The smaller sample may have no row in a tail. So, as in a pooled t test, the variance is
        # at least what it would be if the rows of both varied alike.
        of_x, of_y = (jnp.sum(part**2, axis=1) for part in group_scores)
        ratio = typical[1] / typical[0]
        variance = jnp.maximum(estimated, of_x * ratio + of_y / ratio)
    curves = schemes.as_randomisation(curves_from(grid, polynomial, [], variance))

    selections = [
        band.with_pseudo_observations(grid, curves, typical, rows.weights is not None)
        if test == BAND
        else test.formulas.select(grid, curves, curves.difference)
        for test in tests
    ]
    statistics = [test.formulas.statistic(grid, curves) for test in tests]
    error, difference = jnp.sqrt(estimated / grid.effective_size), curves.difference
    evidence = Evidence(
        difference, error, jnp.inf, None, difference, False, statistics, selections, None
    )
    of_groups = (of_groups * schemes.inflation(estimated, variance)[:, None]).astype(jnp.float32)
    variance, tunings = curves.studentising_variance, [chosen.tuning for chosen in selections]
    return grid, evidence, _GroupScores(of_groups, jnp.where(variance > 0, variance, 1), tunings)


def resample(
    key: Array, numbers: Array, scheme: Multipliers, tests: Tests, found: _GroupScores
) -> Array:
    """Return T* in the resamples with these numbers, with shape (resamples, tests)."""
    of_groups, variance, tunings = found
    processes, null = scheme.multiplied(key, numbers, of_groups), []
    for test, tuning in zip(tests, tunings, strict=True):
        method = test.formulas
        terms = method.term(processes.astype(jnp.float64), variance[:, None], tuning[:, None])
        null.append(terms.sum(0) if method.integrates else terms.max(0, initial=method.least))
    return jnp.stack(null, axis=1)


def run(
    runner: Runner, rows: TwoColumns, scheme: Scheme, tests: Tests, order: int, interval: Array
) -> tuple[Pooled, Evidence, Array]:
    """Return the grid, the evidence, and T* with shape (resamples, tests)."""
    rows = rows._replace(copies=())
    grid, evidence, found = runner.run(_examine, rows, scheme, tests, order, interval)
    return grid, evidence, runner.collect(_resample, _RESAMPLES_AT_ONCE, scheme, tests, found)


_examine = compiled(examine, "tests", "order")
_resample = compiled(resample, "tests")
