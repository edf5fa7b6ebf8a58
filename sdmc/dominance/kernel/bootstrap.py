"""The bootstrap that all the tests share: each point's term of T*, in one resample.

A star marks a resample's value, as in D*. `loops` runs these formulas over all the points.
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

# With no more points than this, float32 sums of counts are exact and integrals keep six digits.
_FLOAT32_POINTS = 2**15


class Corrections(Protocol):
    """Where `corrections.resamples` may depart from the papers. Its arrays have shape (E,)."""

    @property
    def inflation(self) -> Array | None: ...
    def estimates_variance(self, method: Method) -> bool: ...
    def recentring(self, observed: list[Array], scales: list[Scales]) -> list[Array]: ...
    def variance(self, of_independent_rows: Array | None) -> Array: ...
    def corrected(self, process: Array, method: Method) -> Array: ...


class Points(NamedTuple):
    """What a resample needs at each evaluation point. Every array has shape (E,)."""

    unit: Array  # the row or cluster whose bootstrap weight applies
    step: Array
    jumps: list[dict[str, Jumps]]
    observed: list[Array]  # each sample's own sum of w g(t)
    tunings: list[Array]  # each test's `Selection.tuning`
    corrections: Corrections


def has_few_points(points: int) -> bool:
    """Whether an unweighted first-order bootstrap can run in float32."""
    return points <= _FLOAT32_POINTS


def points_of(
    pooled: Pooled,
    scheme: Scheme,
    curves: Curves,
    corrections: Corrections,
    tunings: list[Array],
    few_points: bool | None,
) -> Points:
    """Gather what the resamples need, in float32 where that is accurate enough."""
    few_points = has_few_points(len(pooled.t)) if few_points is None else few_points
    floats = pooled.step, moments.running_sums(pooled), curves.sums, tunings, corrections
    if pooled.order == 1 and not pooled.weighted and few_points and scheme.rows_are_independent:
        floats = jax.tree.map(lambda array: array.astype(jnp.float32), floats)
    return Points(scheme.unit_of(pooled.row), *floats)


def needs_variance(points: Points, methods: Sequence[Method]) -> bool:
    """Whether each resample must estimate its own variance."""
    return any(map(points.corrections.estimates_variance, methods))


def without_variance(points: Points) -> Points:
    """Keep only the running sums that `process` needs."""
    return points._replace(jumps=[{"w g": sample["w g"]} for sample in points.jumps])


def process(point: Points, samples: list[Sums], scales: list[Scales]) -> Array:
    """Return sqrt(n) (D* - D), from a resample's running sums."""
    # Subtract sums and not means. That is exact for counts, so a T* that ties with T stays tied.
    parts = [
        (sums["w g"] - observed * scale.growth) * scale.to_process
        for sums, observed, scale in zip(samples, point.observed, scales, strict=True)
    ]
    parts += point.corrections.recentring(point.observed, scales)
    return sum(parts[1:], parts[0])


def terms(
    point: Points, methods: Sequence[Method], samples: list[Sums], scales: list[Scales]
) -> list[Array]:
    """Return each test's term of T*."""
    corrections, plain = point.corrections, process(point, samples, scales)
    estimate = moments.variance(samples, scales) if needs_variance(point, methods) else None
    variance = corrections.variance(estimate)
    return [
        method.term(corrections.corrected(plain, method), variance, tuning)
        for method, tuning in zip(methods, point.tunings, strict=True)
    ]
