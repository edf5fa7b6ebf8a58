"""A resample's pass over the events, as a CPU and as a GPU want it."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import larger, prefix_sum
from sdmc.compiler.forms import as_one_cpu_kernel, by_platform
from sdmc.compiler.loops import map_in_chunks
from sdmc.dominance import bootstrap, moments
from sdmc.dominance.bootstrap import Events
from sdmc.dominance.methods import Method
from sdmc.dominance.moments import Scales
from sdmc.dominance.polynomials import accumulate, advance
from sdmc.dominance.pooled import Pooled

# Events times resamples that the cumsum form holds at once.
_CUMSUM_ELEMENTS = 2**24
# The scan pads the resamples to whole vectors: a scalar remainder costs as much as the rest.
_LANES = 64


def null_statistics(
    pooled: Pooled, events: Events, methods: Sequence[Method], counts: Array
) -> Array:
    """Return T* with shape (resamples, tests), given ``counts`` of shape (R, resamples)."""
    return by_platform(
        cpu=lambda: by_scan(pooled, events, methods, counts),
        gpu=lambda: by_cumsum(pooled, events, methods, counts),
    )


def _scales(pooled: Pooled, counts: Array, dtype: Any) -> Array:
    """Return one resample's ``Scales``, packed as (samples, fields)."""
    totals = moments.weight_totals(pooled, counts) if pooled.weighted else None
    return jnp.array(moments.scales(pooled, totals), jnp.float64).astype(dtype)


def by_scan(pooled: Pooled, events: Events, methods: Sequence[Method], counts: Array) -> Array:
    """Walk the events once, with all resamples side by side in the vector lanes of a CPU."""
    resamples, dtype = counts.shape[1], events.step.dtype
    counts = jnp.pad(counts, ((0, 0), (0, -resamples % _LANES)), constant_values=1)
    if pooled.weighted:
        scales = jnp.moveaxis(lax.map(lambda c: _scales(pooled, c, dtype), counts.T), 0, -1)
    else:
        scales = _scales(pooled, counts, dtype)
    columns, structure = jax.tree.flatten(events._replace(row=None))  # type: ignore[arg-type]

    @as_one_cpu_kernel
    def walk(rows: Array, table: Array, counts: Array, packed: Array, stop: Array) -> Array:
        zero, scales = jnp.zeros(counts.shape[1], dtype), [Scales(*own) for own in packed]

        def visit(index: Array, state: Any) -> Any:
            event = jax.tree.unflatten(structure, _line(table, index))
            polynomials, statistics = state
            count = _line(counts, _line(rows, index)).astype(dtype)
            polynomials = [
                {name: advance(p, event.step, jumps[name], count) for name, p in sample.items()}
                for sample, jumps in zip(polynomials, event.jumps, strict=True)
            ]
            sums = [{name: p[0] for name, p in sample.items()} for sample in polynomials]
            terms = bootstrap.terms(event, methods, sums, scales)
            return polynomials, [
                so_far + term if method.integrates else larger(so_far, term)
                for method, so_far, term in zip(methods, statistics, terms, strict=True)
            ]

        start = [{name: [zero] * len(j) for name, j in sums.items()} for sums in events.jumps]
        return jnp.stack(lax.fori_loop(0, stop, visit, (start, [zero] * len(methods)))[1])

    return walk(events.row, jnp.stack(columns, axis=1), counts, scales, pooled.events).T[:resamples]


def _line(table: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def by_cumsum(pooled: Pooled, events: Events, methods: Sequence[Method], counts: Array) -> Array:
    """The same by parallel prefix sums, with no loop over events, for a GPU."""
    dtype = events.step.dtype

    def from_sums(column: Array) -> list[Array]:
        count = column[events.row].astype(dtype)
        sums = [
            {name: accumulate(events.step, jumps, count)[0] for name, jumps in sample.items()}
            for sample in events.jumps
        ]
        scales = [Scales(*own) for own in _scales(pooled, column, dtype)]
        return bootstrap.terms(events, methods, sums, scales)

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
    return null.astype(dtype)


def _first_order_process(pooled: Pooled, events: Events, counts: Array) -> Array:
    """Return sqrt(n) (D* - D) in float32. Centring the counts first keeps every sum small."""
    excess, weights = counts.astype(jnp.float32) - 1, pooled.weights.astype(jnp.float32)
    process = jnp.zeros(len(events.row), jnp.float32)
    for member, size, jumps in zip(pooled.members, pooled.sizes, events.jumps, strict=True):
        growth = jnp.sum(excess * weights, where=member) / size if pooled.weighted else 0.0
        (jump,) = jumps["w g"]
        sums = prefix_sum(jnp.asarray(jump, jnp.float32) * (excess[events.row] - growth))
        process += sums * jnp.asarray(pooled.effective_size**0.5 / size / (1 + growth), jnp.float32)
    return process if events.stretch is None else process * events.stretch.astype(jnp.float32)
