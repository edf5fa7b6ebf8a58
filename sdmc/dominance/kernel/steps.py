"""The steps of any set of dominance tests on one pooled sample. They share one bootstrap."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.padding import Count
from sdmc.compiler.programs import compiled
from sdmc.compiler.types import Scalar
from sdmc.core.execution import Runner
from sdmc.core.heuristics import TILT_GROUPS
from sdmc.dominance.kernel import bootstrap, confidence, establish, loops, signs
from sdmc.dominance.kernel.methods import Selection
from sdmc.dominance.kernel.moments import DesignVariance, sample_curves, without_rounding
from sdmc.dominance.kernel.pooled import Pooled, moment_curve
from sdmc.dominance.kernel.tilt import WORKING_SET, Status, Tilt, solve_tilt
from sdmc.dominance.kernel.variants import BAND, Variant
from sdmc.sampling.designs import INDEPENDENT, Design
from sdmc.sampling.imputed import combined_freedom


class Evidence(NamedTuple):
    """All that the sample says before the tests resample. The lists have an entry for each test."""

    difference: Array  # (E,) D(t)
    standard_error: Array  # (E,)
    freedom: Scalar  # the standard error's degrees of freedom
    tilt: Tilt | None
    tilted_difference: Array  # (E,)
    tilt_guides: Array | bool  # whether a tilted test selects by that, or else by D itself
    statistics: list[Array]
    selections: list[Selection]
    events: bootstrap.Events | None


def examine_and_resample(
    runner: Runner,
    key: Array,
    pooled: Pooled,
    design: Design,
    tests: tuple[Variant, ...],
    n_resamples: int,
    floor: bool = True,
    few_events: bool | None = None,
    working_sets: Sequence[int] = (WORKING_SET,),
) -> tuple[Evidence, Array]:
    """Return the evidence, and the resampled statistics T* with shape (resamples, tests).

    The tilt tries each of the ``working_sets`` in turn, until one is large enough. Within a trace
    there can be only one. ``floor`` and ``few_events`` are as in `examine`.
    """
    if design.imposes_null and BAND in tests:
        options = n_resamples, floor, few_events, working_sets
        return _with_band_apart(runner, key, pooled, design, tests, *options)
    variance, limit = None, design.resamples_at_once(pooled)
    if not design.rows_are_independent:
        variance = design_variance(runner, key, pooled, design, n_resamples)
    for size in working_sets:
        evidence = runner.step(_examine)(pooled, tests, size, floor, few_events, design, variance)
        is_last = size == working_sets[-1] or evidence.tilt is None
        if is_last or int(evidence.tilt.status) != Status.WORKING_SET_FULL:
            break
    draw = partial(runner.step(_resample), key, pooled, evidence.events, tests, design)
    return evidence, runner.collect(draw, n_resamples, limit)


def design_variance(
    runner: Runner, key: Array, pooled: Pooled, design: Design, n_resamples: int
) -> DesignVariance:
    """Return the variance of sqrt(n) D(t), from a pass of its own over the design's resamples."""
    events, freedom = runner.step(_variance_inputs)(pooled, design)

    def under(design: Design, draws: Any) -> Array:
        part = partial(runner.step(_variance_part), key, n_resamples, pooled, events, design)
        return runner.add_up(part, draws, design.resamples_at_once(pooled))

    variance = under(design, design.variance_draws(n_resamples))
    if (between := design.between_imputations()) is not None:
        parts = under(between, sum(pooled.copies)), variance
        freedom = runner.step(_freedom_with_imputations)(pooled, freedom, *parts)
    return DesignVariance(variance, freedom)


def _with_band_apart(
    runner: Runner,
    key: Array,
    pooled: Pooled,
    design: Design,
    tests: tuple[Variant, ...],
    *options: Any,
) -> tuple[Evidence, Array]:
    """The band, which is the last of the tests, has no null to impose. It needs its own pass."""
    run = partial(examine_and_resample, runner, key, pooled)
    band, band_null = run(design.for_intervals(), (BAND,), *options)
    if len(tests) == 1:
        return band, band_null
    found, null = run(design, tests[:-1], *options)
    evidence = found._replace(
        standard_error=band.standard_error,
        statistics=found.statistics + band.statistics,
        selections=found.selections + band.selections,
    )
    return evidence, null.__array_namespace__().hstack([null, band_null])


def examine(
    pooled: Pooled,
    tests: Sequence[Variant],
    working_set: int = WORKING_SET,
    floor: bool = True,
    few_events: bool | None = None,
    design: Design = INDEPENDENT,
    variance: DesignVariance | None = None,
) -> Evidence:
    """Compute the curves, the tilt, each test's statistic, and the inequalities that it selects.

    Without the variance ``floor`` for thin samples, this is the paper's procedure. For padded
    samples, ``few_events`` is what `bootstrap.has_few_events` says of their true sizes.
    """
    if design.imposes_null and variance is not None:
        curves = signs.with_null_variance(pooled, sample_curves(pooled, floor=False), variance)
    else:
        curves = sample_curves(pooled, floor, variance)
    if design.has_finite_population and curves.thin is not None:
        # Its resamples never lose a tail's few observations, and so cannot show that they are few.
        curves = curves._replace(thin=curves.thin._replace(somewhere=jnp.array(True)))
    curves = curves._replace(balanced=design.is_balanced)
    tilt, tilted = None, curves.difference
    # A tilt would undo the balance of the controls. That moves D at points where the null binds,
    # which then look slack.
    if any(test.tilted for test in tests) and (tests[0].establishes or not design.is_balanced):
        if tests[0].establishes:  # then all of them do
            tilt = establish.tilt_to_touch(tests[0].corrected, pooled, curves)
        else:
            tilt = solve_tilt(pooled, working_set)
        moved = (tilt.iterations > 0) | (tilt.zeroed > 0)
        tilted = jnp.where(
            moved, without_rounding(pooled, moment_curve(pooled, tilt.weights)), tilted
        )
    guides: Array | bool = True
    guide = tilted
    if design.imposes_null and variance is not None and not tests[0].establishes:
        # With few groups the tilt carries their noise to other points, which then look slack.
        guides = variance.freedom + 1 > TILT_GROUPS - 0.5
        guide = jnp.where(guides, tilted, curves.difference)
    error = jnp.sqrt(curves.variance / pooled.effective_size)
    # The jackknife's variance can be far too small at some t, and so can that after controls.
    if (design.is_linear or design.is_balanced) and not design.imposes_null:
        curves = confidence.with_steady_variance(pooled, curves)
    statistics = [test.formulas.statistic(pooled, curves) for test in tests]
    selections = [
        test.formulas.select(pooled, curves, guide if test.tilted else curves.difference)
        for test in tests
    ]
    events = bootstrap.events_of(pooled, design, curves, [s.tuning for s in selections], few_events)
    # A sum over the root of its terms' squares has no fatter tail than the normal (Efron 1969).
    freedom = jnp.inf if variance is None or design.imposes_null else variance.freedom
    return Evidence(
        curves.difference, error, freedom, tilt, tilted, guides, statistics, selections, events
    )


def resample(
    key: Array,
    pooled: Pooled,
    events: bootstrap.Events,
    tests: Sequence[Variant],
    design: Design,
    resamples: Array,
) -> Array:
    """Return T* in the resamples with these numbers, with shape (resamples, tests)."""
    methods, factors = [test.formulas for test in tests], design.factors(key, resamples, pooled)
    null = loops.null_statistics(pooled, design, events, methods, factors).astype(jnp.float64)
    reversed_null = jnp.array([[test.establishes for test in tests]])
    return jnp.where(reversed_null, establish.null_from(null), null)


def variance_inputs(pooled: Pooled, design: Design) -> tuple[bootstrap.Events, Array]:
    """Return the events that `variance_part` needs, and the variance's degrees of freedom."""
    events = bootstrap.events_of(pooled, design, sample_curves(pooled, floor=False), [], False)
    return bootstrap.without_variance(events), design.degrees_of_freedom(pooled)


def variance_part(
    key: Array,
    total: Count,
    pooled: Pooled,
    events: bootstrap.Events,
    design: Design,
    numbers: Array,
) -> Array:
    """Return what these of ``total`` resamples add to the design's variance of sqrt(n) D(t)."""
    factors, divisor = design.variance_factors(key, numbers, total, pooled)
    return loops.summed_squares(pooled, design, events, factors) / divisor


def freedom_with_imputations(pooled: Pooled, freedom: Array, between: Array, whole: Array) -> Any:
    """Few imputations give a rough variance, to the extent that they cause it on the interval."""
    between, whole = (jnp.sum(part, where=pooled.inside) for part in (between, whole))
    return combined_freedom(freedom, between / jnp.where(whole > 0, whole, 1), pooled.copies)


_variance_inputs = compiled(variance_inputs, hot=False)
_freedom_with_imputations = compiled(freedom_with_imputations, hot=False)
_variance_part = compiled(variance_part)
_examine = compiled(examine, "tests", "working_set", "floor", "few_events", hot=False)
_resample = compiled(resample, "tests")
