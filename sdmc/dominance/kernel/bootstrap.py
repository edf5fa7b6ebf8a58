"""The bootstrap that all the tests share: each event's term of T*, in one resample.

A star marks a resample's value, as in D*. `loops` runs these formulas over all the events.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import larger
from sdmc.core import heuristics
from sdmc.dominance.kernel import moments, signs
from sdmc.dominance.kernel.methods import Method, stretch
from sdmc.dominance.kernel.moments import Curves, Scales, Sums
from sdmc.dominance.kernel.polynomials import Jumps
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.sampling.designs import Design
from sdmc.sampling.signs import Signs

# With no more events than this, float32 sums of counts are exact and integrals keep six digits.
_FLOAT32_EVENTS = 2**15


class Events(NamedTuple):
    """What a resample needs at each event. Every array has shape (E,)."""

    unit: Array  # the row or cluster whose resampling factor applies
    step: Array
    jumps: list[dict[str, Jumps]]
    observed: list[Array]  # each sample's own sum of w g(t)
    variance_floor: Array
    tunings: list[Array]  # each test's `Selection.tuning`
    stretch: Array | None
    design: tuple[Array, ...] | None  # the design effect, and the (a, b) of `Design.widening`
    centres: list[Array] | None  # under sign flips: what the null expects of ``observed``


def _variance_floor(pooled: Pooled, curves: Curves) -> Array | float:
    """Return the least variance that a resample may have, as a share of the sample's."""
    usual = heuristics.RESAMPLE_VARIANCE_FLOOR
    if curves.thin is None or pooled.paired:
        return usual
    if_thin: Array | float = heuristics.THIN_RESAMPLE_VARIANCE_FLOOR
    if pooled.weighted:
        if_uneven = heuristics.THIN_WEIGHTED_RESAMPLE_VARIANCE_FLOOR
        if_thin = jnp.where(pooled.has_uneven_weights, if_uneven, if_thin)
    return jnp.where(curves.thin.somewhere, if_thin, usual)


def has_few_events(events: int) -> bool:
    """Whether an unweighted first-order bootstrap can run in float32."""
    return events <= _FLOAT32_EVENTS


def _for_design(pooled: Pooled, design: Design, curves: Curves) -> tuple[Array, ...] | None:
    if curves.design is None or design.imposes_null:
        return None
    parts = design.widening(pooled, curves.design.freedom)
    return curves.design.effect, *(jnp.full_like(curves.variance, part) for part in parts)


def events_of(
    pooled: Pooled, design: Design, curves: Curves, tunings: list[Array], few_events: bool | None
) -> Events:
    """Gather what the resamples need, in float32 where that is accurate enough."""
    few_events = has_few_events(len(pooled.t)) if few_events is None else few_events
    floor = moments.own_variance(pooled, curves.difference, curves.variance)
    # Flipping signs leaves the variance as it is, so there the floor is the variance itself.
    floor *= 1 if design.imposes_null else _variance_floor(pooled, curves)
    floor = jnp.where(floor > 0, floor, 1)
    floats = (
        pooled.step,
        moments.running_sums(pooled),
        curves.sums,
        floor,
        tunings,
        stretch(pooled, curves),
        _for_design(pooled, design, curves),
        signs.centres(pooled, cast(Signs, design), curves) if design.imposes_null else None,
    )
    if pooled.order == 1 and not pooled.weighted and few_events and design.rows_are_independent:
        floats = jax.tree.map(lambda array: array.astype(jnp.float32), floats)
    return Events(design.unit_of(pooled.row), *floats)


def needs_variance(events: Events, methods: Sequence[Method]) -> bool:
    """Whether each resample must estimate its own variance."""
    return events.centres is None and any(method.studentises for method in methods)


def without_variance(events: Events) -> Events:
    """Keep only the running sums that `process` needs."""
    return events._replace(jumps=[{"w g": sample["w g"]} for sample in events.jumps])


def process(event: Events, samples: list[Sums], scales: list[Scales]) -> Array:
    """Return sqrt(n) (D* - D), from a resample's running sums."""
    # Subtract sums and not means. That is exact for counts, so a T* that ties with T stays tied.
    parts = [
        (sums["w g"] - observed * scale.growth) * scale.to_process
        for sums, observed, scale in zip(samples, event.observed, scales, strict=True)
    ]
    if event.centres is not None:  # measure the contributions from those, and not from the means
        parts += [
            (observed - centre) * (scale.growth - 1) * scale.to_process
            for observed, centre, scale in zip(event.observed, event.centres, scales, strict=True)
        ]
    return sum(parts[1:], parts[0])


def terms(
    event: Events, methods: Sequence[Method], samples: list[Sums], scales: list[Scales]
) -> list[Array]:
    """Return each test's term of T*."""
    plain, variance = process(event, samples, scales), event.variance_floor
    if needs_variance(event, methods):
        effect = 1 if event.design is None else event.design[0]
        variance = larger(moments.variance(samples, scales) * effect, variance)

    def as_seen_by(method: Method) -> Array:
        """Return the process after the corrections for thin samples and for a design."""
        has_own_variance = method.studentises and event.centres is None
        own = plain if has_own_variance or event.stretch is None else plain * event.stretch
        if event.design is None:
            return own
        return own * (event.design[1] + event.design[2] * method.critical_near**2)

    return [
        method.term(as_seen_by(method), variance, tuning)
        for method, tuning in zip(methods, event.tunings, strict=True)
    ]
