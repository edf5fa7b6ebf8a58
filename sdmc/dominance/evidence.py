"""The curves, the tilt and the statistics of a pooled sample, before any resampling."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.types import Scalar
from sdmc.core.heuristics import TILT_GROUPS
from sdmc.dominance import establish
from sdmc.dominance.corrections.curves import DesignVariance, corrected
from sdmc.dominance.kernel import bootstrap
from sdmc.dominance.kernel.methods import Selection
from sdmc.dominance.kernel.moments import without_rounding
from sdmc.dominance.kernel.pooled import Pooled, moment_curve
from sdmc.dominance.kernel.tilt import WORKING_SET, Tilt, solve_tilt
from sdmc.dominance.options import Variant
from sdmc.inference.bootstraps import ROW_BOOTSTRAP
from sdmc.inference.scheme import Scheme


class Evidence(NamedTuple):
    """The lists have an entry for each test."""

    difference: Array  # (E,) D(t)
    standard_error: Array  # (E,)
    freedom: Scalar  # the standard error's degrees of freedom
    tilt: Tilt | None
    tilted_difference: Array  # (E,)
    tilt_guides: Array | bool  # whether a tilted test selects by that, or else by D itself
    statistics: list[Array]
    selections: list[Selection]
    points: bootstrap.Points | None


def examine(
    pooled: Pooled,
    tests: Sequence[Variant],
    working_set: int = WORKING_SET,
    floor: bool = True,
    few_points: bool | None = None,
    scheme: Scheme = ROW_BOOTSTRAP,
    design: DesignVariance | None = None,
) -> Evidence:
    """Compute the curves, the tilt, each test's statistic, and the inequalities that it selects.

    Without the variance ``floor`` for sparse tails, this is the paper's procedure. For padded
    samples, ``few_points`` is what `bootstrap.has_few_points` says of their true sizes.
    """
    estimated, curves, corrections = corrected(pooled, scheme, design, floor)
    tilt, tilted = None, curves.difference
    if any(test.tilted for test in tests):
        if tests[0].establishes:  # then all of them do
            tilt = establish.tilt_to_touch(tests[0].corrected, pooled, estimated)
        # A tilt would undo the balance of the controls. That moves D at points where the null
        # binds, which then look slack.
        elif not scheme.is_balanced:
            tilt = solve_tilt(pooled, working_set)
    if tilt is not None:
        moved = (tilt.iterations > 0) | (tilt.zeroed > 0)
        curve = without_rounding(pooled, moment_curve(pooled, tilt.weights))
        tilted = jnp.where(moved, curve, tilted)

    guides: Array | bool = True
    if scheme.imposes_null and design is not None and not tests[0].establishes:
        # With few groups the tilt carries their noise to other points, which then look slack.
        guides = design.freedom + 1 > TILT_GROUPS - 0.5
    guide = jnp.where(guides, tilted, curves.difference)
    statistics = [test.formulas.statistic(pooled, curves) for test in tests]
    selections = [
        test.formulas.select(pooled, curves, guide if test.tilted else curves.difference)
        for test in tests
    ]
    tunings = [selection.tuning for selection in selections]
    points = bootstrap.points_of(pooled, scheme, curves, corrections, tunings, few_points)
    error = jnp.sqrt(estimated.variance / pooled.effective_size)
    # A sum over the root of its terms' squares has no fatter tail than the normal (Efron 1969).
    freedom = jnp.inf if design is None or scheme.imposes_null else design.freedom
    return Evidence(
        curves.difference, error, freedom, tilt, tilted, guides, statistics, selections, points
    )
