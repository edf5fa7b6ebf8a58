"""The bootstrap that all the tests share: each event's term of T*, in one resample.

A star marks a resample's value, as in D*. `loops` runs these formulas over all the events.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.dominance.kernel import moments
from sdmc.dominance.kernel.methods import Method
from sdmc.dominance.kernel.moments import Curves, Scales, Sums
from sdmc.dominance.kernel.polynomials import Jumps
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.inference.scheme import Scheme

# With no more events than this, float32 sums of counts are exact and integrals keep six digits.
_FLOAT32_EVENTS = 2**15


class Corrections(Protocol):
    """Where `corrections.resamples` may depart from the papers. Its arrays have shape (E,)."""

    @property
    def stretch(self) -> Array | None: ...
    def estimates_variance(self, method: Method) -> bool: ...
    def recentring(self, observed: list[Array], scales: list[Scales]) -> list[Array]: ...
    def variance(self, of_independent_rows: Array | None) -> Array: ...
    def widened(self, process: Array, method: Method) -> Array: ...


class Events(NamedTuple):
    """What a resample needs at each event. Every array has shape (E,)."""

    unit: Array  # the row or cluster whose resampling factor applies
    step: Array
    jumps: list[dict[str, Jumps]]
    observed: list[Array]  # each sample's own sum of w g(t)
    tunings: list[Array]  # each test's `Selection.tuning`
    corrections: Corrections


def has_few_events(events: int) -> bool:
    """Whether an unweighted first-order bootstrap can run in float32."""
    return events <= _FLOAT32_EVENTS


def events_of(
    pooled: Pooled,
    scheme: Scheme,
    curves: Curves,
    corrections: Corrections,
    tunings: list[Array],
    few_events: bool | None,
) -> Events:
    """Gather what the resamples need, in float32 where that is accurate enough."""
    few_events = has_few_events(len(pooled.t)) if few_events is None else few_events
    floats = pooled.step, moments.running_sums(pooled), curves.sums, tunings, corrections
    if pooled.order == 1 and not pooled.weighted and few_events and scheme.rows_are_independent:
        floats = jax.tree.map(lambda array: array.astype(jnp.float32), floats)
    return Events(scheme.unit_of(pooled.row), *floats)


def needs_variance(events: Events, methods: Sequence[Method]) -> bool:
    """Whether each resample must estimate its own variance."""
    return any(map(events.corrections.estimates_variance, methods))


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
    parts += event.corrections.recentring(event.observed, scales)
    return sum(parts[1:], parts[0])


def terms(
    event: Events, methods: Sequence[Method], samples: list[Sums], scales: list[Scales]
) -> list[Array]:
    """Return each test's term of T*."""
    corrections, plain = event.corrections, process(event, samples, scales)
    estimate = moments.variance(samples, scales) if needs_variance(event, methods) else None
    variance = corrections.variance(estimate)
    return [
        method.term(corrections.widened(plain, method), variance, tuning)
        for method, tuning in zip(methods, event.tunings, strict=True)
    ]
