"""The bootstrap that all the tests share: each event's term of T*, in one resample."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import larger
from sdmc.dominance import moments
from sdmc.dominance.methods import Method, stretch
from sdmc.dominance.moments import Curves, Scales, Sums
from sdmc.dominance.polynomials import Jumps
from sdmc.dominance.pooled import Pooled
from sdmc.dominance.sampling import Design, Independent, line_of_row, widening

# A resample that misses the few rows in a tail has almost no variance there. Holding sigma* to
# half of sigma stops that from ruling the supremum, and binds nowhere else.
_VARIANCE_FLOOR = 1 / 4
# Up to here float32 sums of counts are exact and its integrals hold six digits.
_FLOAT32_EVENTS = 2**15


class Events(NamedTuple):
    """What a resample needs at each event. Every array has shape (E,)."""

    line: Array  # where its row's factors are
    step: Array
    jumps: list[dict[str, Jumps]]
    observed: list[Array]  # each sample's own sum of w g(t)
    variance_floor: Array
    tunings: list[Array]  # one for each test
    stretch: Array | None
    design: tuple[Array, ...] | None  # the design effect, and `sampling.widening`


def _variance_floor(pooled: Pooled, curves: Curves) -> Array | float:
    """The floor under the statistic's variance has its counterpart under a resample's."""
    if curves.thin is None or pooled.paired:
        return _VARIANCE_FLOOR
    return jnp.where(curves.thin.somewhere, 1 / 2 if pooled.weighted else 1, _VARIANCE_FLOOR)


def has_few_events(events: int) -> bool:
    return events <= _FLOAT32_EVENTS


def _for_design(pooled: Pooled, design: Design, curves: Curves) -> tuple[Array, ...] | None:
    if curves.design is None:
        return None
    parts = widening(design, pooled, curves.design.freedom)
    return curves.design.effect, *(jnp.full_like(curves.variance, part) for part in parts)


def events_of(
    pooled: Pooled, design: Design, curves: Curves, tunings: list[Array], few: bool | None
) -> Events:
    few = has_few_events(len(pooled.t)) if few is None else few
    floor = moments.own_variance(pooled, curves.difference, curves.variance)
    floor *= _variance_floor(pooled, curves)
    floor = jnp.where(floor > 0, floor, 1)
    floats = (
        pooled.step,
        moments.running_sums(pooled),
        curves.sums,
        floor,
        tunings,
        stretch(pooled, curves),
        _for_design(pooled, design, curves),
    )
    if pooled.order == 1 and not pooled.weighted and few and isinstance(design, Independent):
        floats = jax.tree.map(lambda array: array.astype(jnp.float32), floats)
    return Events(line_of_row(design, pooled.row), *floats)


def without_variance(events: Events) -> Events:
    """Keep only the running sums that `process` needs."""
    return events._replace(jumps=[{"w g": sample["w g"]} for sample in events.jumps])


def process(event: Events, samples: list[Sums], scales: list[Scales]) -> Array:
    """Return sqrt(n) (D* - D), from a resample's running sums."""
    # Subtracting sums, not means, is exact for counts, so that ties with T stay ties.
    parts = [
        (sums["w g"] - observed * scale.growth) * scale.to_process
        for sums, observed, scale in zip(samples, event.observed, scales, strict=True)
    ]
    return sum(parts[1:], parts[0])


def terms(
    event: Events, methods: Sequence[Method], samples: list[Sums], scales: list[Scales]
) -> list[Array]:
    """Return each test's term of T*."""
    plain, variance = process(event, samples, scales), event.variance_floor
    if any(method.studentises for method in methods):
        effect = 1 if event.design is None else event.design[0]
        variance = larger(moments.variance(samples, scales) * effect, variance)

    def as_seen_by(method: Method) -> Array:
        own = plain if method.studentises or event.stretch is None else plain * event.stretch
        if event.design is None:
            return own
        return own * (event.design[1] + event.design[2] * method.critical_near**2)

    return [
        method.term(as_seen_by(method), variance, tuning)
        for method, tuning in zip(methods, event.tunings, strict=True)
    ]
