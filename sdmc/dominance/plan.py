"""The steps of any set of dominance tests on two samples. They share one bootstrap."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.padding import Count
from sdmc.compiler.programs import compiled
from sdmc.dominance import establish, many_rows
from sdmc.dominance.corrections.curves import DesignVariance, corrected
from sdmc.dominance.evidence import Evidence, examine
from sdmc.dominance.kernel import bootstrap, loops
from sdmc.dominance.kernel.bootstrap import Points
from sdmc.dominance.kernel.pooled import Pooled, pool
from sdmc.dominance.kernel.tilt import WORKING_SET
from sdmc.dominance.options import BAND, Tests
from sdmc.inference.likelihood import Status
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.inference.variance import freedom_of, variance_pass
from sdmc.sampling.rows import TwoColumns

Conclude = Callable[[Scheme, Pooled, Evidence, Array], Any]


class Request(NamedTuple):
    """What to run. The band may come last among the tests."""

    tests: Tests
    order: int
    interval: Any
    floor: bool = True  # these two are as in `examine`
    few_points: bool | None = None
    # The tilt tries each in turn, until one is large enough. Within a trace there can be only one.
    working_sets: Sequence[int] = (WORKING_SET,)


def _as_found(scheme: Scheme, *found: Any) -> Any:
    return found


def run(
    runner: Runner,
    columns: TwoColumns,
    scheme: Scheme,
    request: Request,
    conclude: Conclude = _as_found,
) -> Any:
    """Return ``conclude(scheme, pooled, evidence, null)``, where null is T*: (resamples, tests)."""
    (x, y, weights, sizes, copies), (tests, order, interval, *_) = columns, request
    if many_rows.applies(scheme, tests[0]):
        return conclude(scheme, *many_rows.run(runner, columns, scheme, tests, order, interval))

    def under(scheme: Scheme, runner: Runner, pooled: Pooled) -> Any:
        return conclude(scheme, pooled, *examine_and_resample(runner, pooled, scheme, request))

    layout = {"paired": len(sizes) == 1, "order": order, "sizes": sizes, "copies": copies}
    return scheme.apply(under, runner, runner.run(_pool, x, y, interval, weights, **layout))


def examine_and_resample(
    runner: Runner, pooled: Pooled, scheme: Scheme, request: Request
) -> tuple[Evidence, Array]:
    tests, *_, floor, few_points, working_sets = request
    if scheme.imposes_null and BAND in tests:
        return _with_band_apart(runner, pooled, scheme, request)
    design = None if scheme.rows_are_independent else design_variance(runner, pooled, scheme)
    for size in working_sets:
        evidence = runner.run(_examine, pooled, tests, size, floor, few_points, scheme, design)
        is_last = size == working_sets[-1] or evidence.tilt is None
        if is_last or int(evidence.tilt.status) != Status.WORKING_SET_FULL:
            break
    limit = scheme.resamples_at_once(pooled)
    return evidence, runner.collect(_resample, limit, pooled, evidence.points, tests, scheme)


def _with_band_apart(
    runner: Runner, pooled: Pooled, scheme: Scheme, request: Request
) -> tuple[Evidence, Array]:
    """The band has no null to impose, and so needs its own pass."""
    run = partial(examine_and_resample, runner, pooled)
    band, band_null = run(scheme.for_intervals(), request._replace(tests=(BAND,)))
    if len(request.tests) == 1:
        return band, band_null
    found, null = run(scheme, request._replace(tests=request.tests[:-1]))
    evidence = found._replace(
        standard_error=band.standard_error,
        statistics=found.statistics + band.statistics,
        selections=found.selections + band.selections,
    )
    return evidence, null.__array_namespace__().hstack([null, band_null])


def design_variance(runner: Runner, pooled: Pooled, scheme: Scheme) -> DesignVariance:
    points = runner.run(_variance_points, pooled, scheme)
    found = variance_pass(runner, _variance_part, pooled, points, scheme)
    return DesignVariance(found[0], runner.run(_freedom, pooled, scheme, *found, pooled.inside))


def resample(
    key: Array, numbers: Array, pooled: Pooled, points: Points, tests: Tests, scheme: Scheme
) -> Array:
    """Return T* in the resamples with these numbers, with shape (resamples, tests)."""
    methods, bootstrap_weights = (
        [test.formulas for test in tests],
        scheme.bootstrap_weights(key, numbers, pooled),
    )
    null = loops.null_statistics(pooled, scheme, points, methods, bootstrap_weights).astype(
        jnp.float64
    )
    reversed_null = jnp.array([[test.establishes for test in tests]])
    return jnp.where(reversed_null, establish.null_from(null), null)


def variance_points(pooled: Pooled, scheme: Scheme) -> Points:
    _, curves, corrections = corrected(pooled, scheme, None, floor=False)
    points = bootstrap.points_of(pooled, scheme, curves, corrections, [], few_points=False)
    return bootstrap.without_variance(points)


def variance_part(
    key: Array, numbers: Array, total: Count, pooled: Pooled, points: Points, scheme: Scheme
) -> Array:
    """Return what these of ``total`` resamples add to the design's variance of sqrt(n) D(t)."""
    bootstrap_weights, divisor = scheme.variance_weights(key, numbers, total, pooled)
    return loops.summed_squares(pooled, scheme, points, bootstrap_weights) / divisor


_pool = compiled(pool, "paired", "order", "copies", hot=False)
_variance_points = compiled(variance_points, hot=False)
_variance_part = compiled(variance_part)
_freedom = compiled(freedom_of, hot=False)
_examine = compiled(examine, "tests", "working_set", "floor", "few_points", hot=False)
_resample = compiled(resample, "tests")
