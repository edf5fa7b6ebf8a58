"""The dominance kernel: any set of tests on one sample, with one tilt and one bootstrap."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.loops import map_in_chunks
from sdmc.core.validation import check_choice, check_flag
from sdmc.dominance import bootstrap, loops
from sdmc.dominance.methods import METHODS, Method, Selection
from sdmc.dominance.moments import sample_curves, without_rounding
from sdmc.dominance.pooled import Pooled, moment_curve
from sdmc.dominance.tilt import WORKING_SET, Tilt, solve_tilt

TESTS = ("lsw", "lsw_el", "as", "as_el", "bd", "dh", "dh_el", "ks", "ks_el")
_COUNT_BYTES = 2**27  # of bootstrap counts held at once


class Evidence(NamedTuple):
    """All that the sample says before any resampling. The lists hold one entry for each test."""

    difference: Array
    tilt: Tilt | None
    tilted_difference: Array
    statistics: list[Array]
    selections: list[Selection]
    events: bootstrap.Events


def name_of_test(method: str, tilt: bool) -> str:
    check_choice("method", method, METHODS)
    return f"{method}_el" if check_flag("tilt", tilt) and method != "bd" else method


def is_tilted(test: str) -> bool:
    return test.endswith("_el")


def method_of(test: str) -> Method:
    return METHODS[test.removesuffix("_el")]


def examine(
    pooled: Pooled,
    tests: Sequence[str],
    working_set: int = WORKING_SET,
    floor: bool = True,
    few: bool | None = None,
) -> Evidence:
    """Without the ``floor`` for thin samples, this is the paper's procedure.

    For padded samples, ``few`` is what `bootstrap.has_few_events` says of their true sizes.
    """
    curves = sample_curves(pooled, floor)
    tilt, tilted = None, curves.difference
    if any(map(is_tilted, tests)):
        tilt = solve_tilt(pooled, working_set)
        moved = (tilt.iterations > 0) | (tilt.zeroed > 0)
        tilted = jnp.where(
            moved, without_rounding(pooled, moment_curve(pooled, tilt.weights)), tilted
        )
    statistics = [method_of(test).statistic(pooled, curves) for test in tests]
    selections = [
        method_of(test).select(pooled, curves, tilted if is_tilted(test) else curves.difference)
        for test in tests
    ]
    events = bootstrap.events_of(pooled, curves, [s.tuning for s in selections], few)
    return Evidence(curves.difference, tilt, tilted, statistics, selections, events)


def resample(
    key: Array, resamples: Array, pooled: Pooled, events: bootstrap.Events, tests: Sequence[str]
) -> Array:
    """Return T* for the given resample numbers, with shape (resamples, tests)."""
    methods = [method_of(test) for test in tests]

    def chunk(numbers: Array) -> Array:
        counts = bootstrap.draw_counts(key, numbers, pooled)
        return loops.null_statistics(pooled, events, methods, counts)

    return map_in_chunks(chunk, resamples, chunk_limit(pooled)).astype(jnp.float64)


def chunk_limit(pooled: Pooled) -> int:
    """Return the most resamples to take at once; beyond 512 the running sums leave the cache."""
    return max(1, min(512, _COUNT_BYTES // sum(pooled.slots)))
