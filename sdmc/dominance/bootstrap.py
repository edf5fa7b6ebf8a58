"""The bootstrap that all the tests share: one pass over the events for each resample."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.forms import as_one_cpu_kernel, by_platform
from sdmc.core.arrays import larger, prefix_sum
from sdmc.core.resampling import bootstrap_counts, map_in_chunks
from sdmc.dominance import moments
from sdmc.dominance.methods import Method, stretch
from sdmc.dominance.moments import Curves, Sums, Totals
from sdmc.dominance.polynomials import Jumps, accumulate, advance
from sdmc.dominance.pooled import Pooled

# A resample that misses the few rows in a tail has almost no variance there. Holding sigma* to
# half of sigma stops that from ruling the supremum, and binds nowhere else.
_VARIANCE_FLOOR = 1 / 4
# Up to here float32 sums of counts are exact and its integrals hold six digits.
_FLOAT32_EVENTS = 2**15
# Events times resamples that the cumsum form holds at once.
_CUMSUM_ELEMENTS = 2**24
# The scan pads the resamples to whole vectors: a scalar remainder costs as much as the rest.
_LANES = 64


class Events(NamedTuple):
    """What a resample needs at each event. Every array has shape (E,)."""

    row: Array
    step: Array
    jumps: list[dict[str, Jumps]]
    sample_sums: list[Array]
    variance_floor: Array
    tunings: list[Array]  # one for each test
    stretch: Array | None


def _variance_floor(pooled: Pooled, curves: Curves) -> Array | float:
    """The floor under the statistic's variance has its counterpart under a resample's."""
    if curves.thin is None or pooled.paired:
        return _VARIANCE_FLOOR
    return jnp.where(curves.thin.somewhere, 1 / 2 if pooled.weighted else 1, _VARIANCE_FLOOR)


def events_of(pooled: Pooled, curves: Curves, tunings: list[Array]) -> Events:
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
    )
    if pooled.order == 1 and not pooled.weighted and len(pooled.t) <= _FLOAT32_EVENTS:
        floats = jax.tree.map(lambda array: array.astype(jnp.float32), floats)
    return Events(pooled.row, *floats)


def draw_counts(key: Array, resamples: Array, strata: tuple[int, ...]) -> Array:
    """Resample each stratum on its own. The shape is (R, resamples)."""
    return jnp.concatenate(
        [bootstrap_counts(jax.random.fold_in(key, s), resamples, n) for s, n in enumerate(strata)]
    )


def null_statistics(
    pooled: Pooled, events: Events, methods: Sequence[Method], counts: Array
) -> Array:
    """Return T* with shape (resamples, tests), given ``counts`` of shape (R, resamples)."""
    return by_platform(
        cpu=lambda: by_scan(pooled, events, methods, counts),
        gpu=lambda: by_cumsum(pooled, events, methods, counts),
    )


def _terms(
    pooled: Pooled,
    event: Events,
    methods: Sequence[Method],
    strata: list[Sums],
    totals: list[Totals],
) -> list[Array]:
    """Return each test's term, from the resample's running sums."""
    root_n = math.sqrt(pooled.effective_size)
    # Subtracting sums, not means, is exact for counts, so that ties with T stay ties.
    parts = [
        (sums["w g"] - sample * (total / size)) * (root_n / total)
        for sums, sample, (total, _), size in zip(
            strata, event.sample_sums, totals, pooled.strata, strict=True
        )
    ]
    process = sum(parts[1:], parts[0])
    variance = larger(moments.variance(strata, totals, pooled.effective_size), event.variance_floor)
    stretched = process if event.stretch is None else process * event.stretch
    return [
        method.term(process if method.studentises else stretched, variance, tuning)
        for method, tuning in zip(methods, event.tunings, strict=True)
    ]


def by_scan(pooled: Pooled, events: Events, methods: Sequence[Method], counts: Array) -> Array:
    """Walk the events once, with all resamples side by side in the vector lanes of a CPU."""
    resamples = counts.shape[1]
    counts = jnp.pad(counts, ((0, 0), (0, -resamples % _LANES)), constant_values=1)
    drawn_totals = None
    if pooled.weighted:
        drawn_totals = lax.map(lambda c: jnp.array(moments.weight_totals(pooled, c)), counts.T)
        drawn_totals = jnp.moveaxis(drawn_totals, 0, -1)
    columns, structure = jax.tree.flatten(events._replace(row=None))  # type: ignore[arg-type]

    @as_one_cpu_kernel
    def walk(rows: Array, table: Array, counts: Array, drawn_totals: Any) -> Array:
        zero = jnp.zeros(counts.shape[1], table.dtype)
        totals = moments.weight_totals(pooled) if drawn_totals is None else list(drawn_totals)

        def visit(state: Any, entry: tuple[Array, Array]) -> tuple[Any, None]:
            event = jax.tree.unflatten(structure, entry[1])._replace(row=entry[0])
            polynomials, statistics = state
            count = lax.dynamic_index_in_dim(counts, event.row, keepdims=False).astype(zero.dtype)
            polynomials = [
                {name: advance(p, event.step, jumps[name], count) for name, p in stratum.items()}
                for stratum, jumps in zip(polynomials, event.jumps, strict=True)
            ]
            sums = [{name: p[0] for name, p in stratum.items()} for stratum in polynomials]
            terms = _terms(pooled, event, methods, sums, totals)
            statistics = [
                so_far + term if method.integrates else larger(so_far, term)
                for method, so_far, term in zip(methods, statistics, terms, strict=True)
            ]
            return (polynomials, statistics), None

        start = [{name: [zero] * len(j) for name, j in sums.items()} for sums in events.jumps]
        (_, statistics), _ = lax.scan(visit, (start, [zero] * len(methods)), (rows, table))
        return jnp.stack(statistics)

    return walk(events.row, jnp.stack(columns, axis=1), counts, drawn_totals).T[:resamples]


def by_cumsum(pooled: Pooled, events: Events, methods: Sequence[Method], counts: Array) -> Array:
    """The same by parallel prefix sums, with no loop over events, for a GPU."""

    def from_sums(column: Array) -> list[Array]:
        count = column[events.row].astype(events.step.dtype)
        sums = [
            {name: accumulate(events.step, jumps, count)[0] for name, jumps in stratum.items()}
            for stratum in events.jumps
        ]
        return _terms(pooled, events, methods, sums, moments.weight_totals(pooled, column))

    def from_process(column: Array) -> list[Array]:
        process = _first_order_process(pooled, events, column)
        tunings = [tuning.astype(jnp.float32) for tuning in events.tunings]
        return [
            m.term(process, jnp.ones_like(process), t)
            for m, t in zip(methods, tunings, strict=True)
        ]

    # A variance and the higher orders subtract large sums, which float32 cannot afford.
    plain = pooled.order == 1 and not any(method.studentises for method in methods)

    def one_resample(column: Array) -> Array:
        terms = (from_process if plain else from_sums)(column)
        return jnp.stack(
            [
                term.sum() if method.integrates else term.max(initial=0)
                for method, term in zip(methods, terms, strict=True)
            ]
        )

    null = map_in_chunks(jax.vmap(one_resample), counts.T, _CUMSUM_ELEMENTS // len(events.row))
    return null.astype(events.step.dtype)


def _first_order_process(pooled: Pooled, events: Events, counts: Array) -> Array:
    """Return sqrt(n) (D* - D) in float32. Centring the counts first keeps every sum small."""
    excess, weights = counts.astype(jnp.float32) - 1, pooled.weights.astype(jnp.float32)
    process = jnp.zeros(len(events.row), jnp.float32)
    for member, size, jumps in zip(pooled.members, pooled.strata, events.jumps, strict=True):
        growth = jnp.sum(excess * weights, where=member) / size if pooled.weighted else 0.0
        (jump,) = jumps["w g"]
        sums = prefix_sum(jnp.asarray(jump, jnp.float32) * (excess[events.row] - growth))
        process += sums * (math.sqrt(pooled.effective_size) / size / (1 + growth))
    return process if events.stretch is None else process * events.stretch.astype(jnp.float32)
