"""Run the resamples over all the events: by a loop on a CPU, and by cumulative sums on a GPU."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from sdmc.compiler.arrays import larger, matmul, prefix_sum
from sdmc.compiler.forms import apart, as_one_cpu_kernel, by_platform, stored
from sdmc.compiler.loops import line, map_in_chunks
from sdmc.compiler.padding import LANES
from sdmc.compiler.types import Tree
from sdmc.dominance.kernel import bootstrap, moments
from sdmc.dominance.kernel.bootstrap import Events
from sdmc.dominance.kernel.methods import Method
from sdmc.dominance.kernel.moments import Scales, Sums
from sdmc.dominance.kernel.polynomials import accumulate, advance
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.inference.scheme import Scheme

# Events times resamples that the cumsum form holds at once.
_CUMSUM_ELEMENTS = 2**24
# The loop takes the resamples in multiples of this, which fill the processor's vector registers.
_LANES = 64


def null_statistics(
    pooled: Pooled, scheme: Scheme, events: Events, methods: Sequence[Method], factors: Array
) -> Array:
    """Return T* with shape (resamples, tests), given ``factors`` of shape (units, resamples)."""
    return by_platform(
        cpu=lambda: by_scan(pooled, scheme, events, methods, factors),
        gpu=lambda: by_cumsum(pooled, scheme, events, methods, factors),
    )


def summed_squares(pooled: Pooled, scheme: Scheme, events: Events, factors: Array) -> Array:
    """Return at each event of the interval the sum of n (D* - D)^2 over the resamples."""

    def note(total: Array, index: Array, *at_event: Tree) -> Array:
        return total.at[index].set(jnp.sum(bootstrap.process(*at_event) ** 2))

    def squares(column: Array) -> Array:
        return bootstrap.process(events, *_at_every_event(pooled, scheme, events, column)) ** 2

    def some(columns: Array) -> Array:
        return jax.vmap(squares)(columns).sum(axis=0, keepdims=True)

    def in_parts() -> Array:
        size = min(factors.shape[1], max(1, _CUMSUM_ELEMENTS // len(events.unit)))
        return lax.map(some, _in_lanes(factors, size).T.reshape(-1, size, len(factors))).sum((0, 1))

    return by_platform(
        cpu=lambda: _walk(
            pooled, scheme, events, factors, lambda _: jnp.zeros(len(pooled.t)), note
        ),
        gpu=in_parts,
    )


def _in_lanes(factors: Array, lanes: int) -> Array:
    """Pad to a multiple of ``lanes`` resamples. Those added have factors of 1, like the sample."""
    return jnp.pad(factors, ((0, 0), (0, -factors.shape[1] % lanes)), constant_values=1)


def _scales(pooled: Pooled, scheme: Scheme, factors: Array, dtype: DTypeLike) -> Array:
    """Return the resamples' `Scales` as an array (samples, fields, resamples).

    The last axis is absent if every resample has the same total weight.
    """
    totals: Tree = None
    if scheme.is_linear:  # it divides by the sample's total weight, and not by the resample's
        growth = (
            matmul(scheme.unit_weights(pooled)[:, 0], factors) / jnp.array(pooled.sizes)[:, None]
        )
        fixed = jnp.array(moments.scales(pooled))[:, :, None]
        return jnp.repeat(fixed, factors.shape[1], axis=2).at[:, 0].set(growth).astype(dtype)
    if jnp.issubdtype(factors.dtype, jnp.floating):
        weights = scheme.unit_weights(pooled).astype(factors.dtype)
        if scheme.is_balanced:  # each row is then a unit, and this layout is five times as quick
            weights = stored(weights.reshape(-1, len(factors)).T).T
        totals = matmul(weights, factors).reshape(len(pooled.sizes), 2, -1).astype(jnp.float64)
    # These factors are bytes; as floats they would take eight times the memory.
    elif pooled.weighted:
        totals = lax.map(lambda counts: jnp.array(moments.weight_totals(pooled, counts)), factors.T)
        totals = jnp.moveaxis(totals, 0, -1)
    return jnp.array(moments.scales(pooled, totals), jnp.float64).astype(dtype)


def _walk(
    pooled: Pooled,
    scheme: Scheme,
    events: Events,
    factors: Array,
    start: Callable[[Array], Any],
    note: Callable[..., Any],
) -> Array:
    """Loop over the events up to the interval's end, updating all resamples' sums side by side.

    The result begins as ``start(zeros)``. At each event of the interval, ``note(result, index,
    event, sums, scales)`` returns its new value.
    """
    # A very large sample takes few resamples at once, and padding those would cost much memory.
    lanes = LANES if factors.shape[1] <= LANES else _LANES
    factors, dtype = _in_lanes(factors, lanes), events.step.dtype
    columns, structure = jax.tree.flatten(events._replace(unit=None))  # type: ignore[arg-type]

    @as_one_cpu_kernel
    def walk(units: Array, table: Array, factors: Array, packed: Array, ends: Array) -> Array:
        zero, scales = jnp.zeros(factors.shape[1], dtype), [Scales(*sample) for sample in packed]

        def event_at(index: Array) -> Events:
            return jax.tree.unflatten(structure, [line(column, index) for column in table])

        def move_to(index: Array, polynomials: Tree) -> Tree:
            event, factor = event_at(index), line(factors, line(units, index)).astype(dtype)
            return [
                {name: advance(p, event.step, jumps[name], factor) for name, p in sample.items()}
                for sample, jumps in zip(polynomials, event.jumps, strict=True)
            ]

        def sums_of(polynomials: Tree) -> list[Sums]:
            return [{name: p[0] for name, p in sample.items()} for sample in polynomials]

        def visit(index: Array, state: Tree) -> Tree:
            several = len(jax.tree.leaves(state[0])) > 1
            polynomials = apart(move_to, index, state[0]) if several else move_to(index, state[0])
            return polynomials, note(state[1], index, event_at(index), sums_of(polynomials), scales)

        nothing = [{name: [zero] * len(j) for name, j in sums.items()} for sums in events.jumps]
        state = lax.fori_loop(0, ends[0], move_to, nothing), start(zero)
        return jnp.asarray(lax.fori_loop(ends[0], ends[1], visit, state)[1])

    scales = _scales(pooled, scheme, factors, dtype)
    ends = jnp.stack([pooled.inside.argmax(), len(pooled.t) - pooled.inside[::-1].argmax()])
    return walk(events.unit, jnp.stack(columns), factors, scales, ends)


def by_scan(
    pooled: Pooled, scheme: Scheme, events: Events, methods: Sequence[Method], factors: Array
) -> Array:
    """Return T* by one loop over the events, which suits a CPU."""

    def note(statistics: list[Array], index: Array, event: Events, *sums: Tree) -> list[Array]:
        terms = bootstrap.terms(event, methods, *sums)
        return [
            so_far + term if method.integrates else larger(so_far, term)
            for method, so_far, term in zip(methods, statistics, terms, strict=True)
        ]

    def start(zero: Array) -> list[Array]:
        return [zero + method.least for method in methods]

    if not bootstrap.needs_variance(events, methods):
        events = bootstrap.without_variance(events)
    return _walk(pooled, scheme, events, factors, start, note).T[: factors.shape[1]]


def _at_every_event(
    pooled: Pooled, scheme: Scheme, events: Events, column: Array
) -> tuple[list[Sums], list[Scales]]:
    """Return one resample's running sums by parallel prefix sums, with no loop over events."""
    dtype = events.step.dtype
    factor = column[events.unit].astype(dtype)
    sums = [
        {name: accumulate(events.step, jumps, factor)[0] for name, jumps in sample.items()}
        for sample in events.jumps
    ]
    packed = _scales(pooled, scheme, column[:, None], dtype)
    return sums, [Scales(*sample.ravel()) for sample in packed]


def by_cumsum(
    pooled: Pooled, scheme: Scheme, events: Events, methods: Sequence[Method], factors: Array
) -> Array:
    """Return T* by cumulative sums, which suits a GPU."""

    def from_sums(column: Array) -> list[Array]:
        return bootstrap.terms(events, methods, *_at_every_event(pooled, scheme, events, column))

    def from_process(column: Array) -> list[Array]:
        process = _first_order_process(pooled, events, column)
        tunings = [tuning.astype(jnp.float32) for tuning in events.tunings]
        return [
            m.term(process, jnp.ones_like(process), t)
            for m, t in zip(methods, tunings, strict=True)
        ]

    # A variance and the higher orders subtract large sums, which needs float64.
    plain = pooled.order == 1 and not any(method.studentises for method in methods)

    def one_resample(column: Array) -> Array:
        terms = (from_process if plain and scheme.rows_are_independent else from_sums)(column)
        return jnp.stack(
            [
                term.sum() if method.integrates else term.max(initial=method.least)
                for method, term in zip(methods, terms, strict=True)
            ]
        )

    null = map_in_chunks(jax.vmap(one_resample), factors.T, _CUMSUM_ELEMENTS // len(events.unit))
    return null.astype(events.step.dtype)


def _first_order_process(pooled: Pooled, events: Events, counts: Array) -> Array:
    """Return sqrt(n) (D* - D) in float32. Centring the counts first keeps every sum small."""
    excess, weights = counts.astype(jnp.float32) - 1, pooled.weights.astype(jnp.float32)
    process = jnp.zeros(len(events.unit), jnp.float32)
    for member, size, jumps in zip(pooled.members, pooled.sizes, events.jumps, strict=True):
        growth = jnp.sum(excess * weights, where=member) / size if pooled.weighted else 0.0
        (jump,) = jumps["w g"]
        sums = prefix_sum(jnp.asarray(jump, jnp.float32) * (excess[events.unit] - growth))
        process += sums * jnp.asarray(pooled.effective_size**0.5 / size / (1 + growth), jnp.float32)
    stretch = events.corrections.stretch
    return process if stretch is None else process * stretch.astype(jnp.float32)
