"""The dominance kernel: any set of tests on one sample, with one tilt and one bootstrap."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.loops import map_in_chunks
from sdmc.compiler.padding import Count
from sdmc.core.validation import check_choice, check_flag
from sdmc.dominance import bootstrap, establish, loops, sampling
from sdmc.dominance.confidence import BAND
from sdmc.dominance.methods import METHODS, Method, Selection
from sdmc.dominance.moments import DesignVariance, sample_curves, without_rounding
from sdmc.dominance.pooled import Pooled, moment_curve
from sdmc.dominance.sampling import INDEPENDENT, Design, Replicates
from sdmc.dominance.tilt import WORKING_SET, Tilt, solve_tilt

TESTS = ("lsw", "lsw_el", "as", "as_el", "bd", "dh", "dh_el", "ks", "ks_el")
ESTABLISHING = ("kps", "kps_el")  # their null is that x does not dominate
_FACTOR_BYTES = 2**27  # held at once


class Evidence(NamedTuple):
    """All that the sample says before the tests resample. The lists have an entry for each test."""

    difference: Array
    standard_error: Array
    tilt: Tilt | None
    tilted_difference: Array
    statistics: list[Array]
    selections: list[Selection]
    events: bootstrap.Events


def name_of_test(method: str, tilt: bool) -> str:
    check_choice("method", method, METHODS)
    return f"{method}_el" if check_flag("tilt", tilt) and method != "bd" else method


def name_of_establishing(critical: str) -> str:
    return (
        "kps"
        if check_choice("critical", critical, ("normal", "bootstrap")) == "normal"
        else "kps_el"
    )


def is_tilted(test: str) -> bool:
    return test.endswith("_el")


def method_of(test: str) -> Method:
    return (METHODS | {"kps": establish.ESTABLISH, "band": BAND})[test.removesuffix("_el")]


def examine(
    pooled: Pooled,
    tests: Sequence[str],
    working_set: int = WORKING_SET,
    floor: bool = True,
    few: bool | None = None,
    design: Design = INDEPENDENT,
    variance: DesignVariance | None = None,
) -> Evidence:
    """Without the ``floor`` for thin samples, this is the paper's procedure.

    For padded samples, ``few`` is what `bootstrap.has_few_events` says of their true sizes.
    """
    curves = sample_curves(pooled, floor, variance)
    tilt, tilted = None, curves.difference
    if any(map(is_tilted, tests)):
        touches = "kps_el" in tests
        tilt = (
            establish.tilt_to_touch(pooled, curves) if touches else solve_tilt(pooled, working_set)
        )
        moved = (tilt.iterations > 0) | (tilt.zeroed > 0)
        tilted = jnp.where(
            moved, without_rounding(pooled, moment_curve(pooled, tilt.weights)), tilted
        )
    statistics = [method_of(test).statistic(pooled, curves) for test in tests]
    selections = [
        method_of(test).select(pooled, curves, tilted if is_tilted(test) else curves.difference)
        for test in tests
    ]
    events = bootstrap.events_of(pooled, design, curves, [s.tuning for s in selections], few)
    error = jnp.sqrt(curves.variance / pooled.effective_size)
    return Evidence(curves.difference, error, tilt, tilted, statistics, selections, events)


def resample(
    key: Array,
    resamples: Array,
    pooled: Pooled,
    events: bootstrap.Events,
    tests: Sequence[str],
    design: Design = INDEPENDENT,
) -> Array:
    """Return T* for the given resample numbers, with shape (resamples, tests)."""
    methods = [method_of(test) for test in tests]

    def chunk(numbers: Array) -> Array:
        factors = design.factors(key, numbers, pooled)
        return loops.null_statistics(pooled, design, events, methods, factors)

    null = map_in_chunks(chunk, resamples, chunk_limit(pooled, design)).astype(jnp.float64)
    reversed_null = jnp.array([[test in ESTABLISHING for test in tests]])
    return jnp.where(reversed_null, establish.null_from(null), null)


def plain_events(pooled: Pooled, design: Design) -> bootstrap.Events:
    """Return just what `variance_part` needs."""
    events = bootstrap.events_of(pooled, design, sample_curves(pooled, floor=False), [], False)
    return bootstrap.without_variance(events)


def variance_part(
    key: Array,
    resamples: Array,
    total: Count,
    pooled: Pooled,
    events: bootstrap.Events,
    design: Design,
) -> Array:
    """Return these resamples' part of the variance of sqrt(n) D(t), as ``total`` of them show it.

    Replicate weights have a formula of their own, and there the numbers are the replicates'.
    """
    if isinstance(design, Replicates):
        factors = 1 + design.changes.at[:, resamples].get(mode="fill", fill_value=0)
        return loops.summed_squares(pooled, design, events, factors)
    factors = design.factors(key, resamples, pooled)
    factors = jnp.where(resamples[None, :] < total, factors, 1)
    return loops.summed_squares(pooled, design, events, factors) / total


def variance_draws(design: Design, n_resamples: int) -> int:
    return design.changes.shape[1] if isinstance(design, Replicates) else n_resamples


def chunk_limit(pooled: Pooled, design: Design = INDEPENDENT) -> int:
    """Return the most resamples to take at once; beyond 512 the running sums leave the cache."""
    return max(1, min(512, _FACTOR_BYTES // sampling.bytes_per_resample(design, pooled)))
