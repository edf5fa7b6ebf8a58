"""Run the resamples over all the points: by one loop along them, or by cumulative sums."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from sdmc.compiler.arrays import larger, matmul, prefix_sum
from sdmc.compiler.forms import apart, as_one_cpu_kernel, by_platform, fused_forms, stored
from sdmc.compiler.fused import THREADS, by_resample
from sdmc.compiler.loops import line, map_in_chunks
from sdmc.compiler.padding import LANES
from sdmc.compiler.types import Tree
from sdmc.dominance.kernel import bootstrap, moments
from sdmc.dominance.kernel.bootstrap import Points
from sdmc.dominance.kernel.methods import Method
from sdmc.dominance.kernel.moments import Scales, Sums
from sdmc.dominance.kernel.polynomials import accumulate, advance
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.inference.scheme import Scheme

# Points times resamples that the cumsum form holds at once.
_CUMSUM_ELEMENTS = 2**24
# The loop takes the resamples in multiples of this, which fill the processor's vector registers.
_LANES = 64


def null_statistics(
    pooled: Pooled,
    scheme: Scheme,
    points: Points,
    methods: Sequence[Method],
    bootstrap_weights: Array,
) -> Array:
    """Return T* (resamples, tests), given the bootstrap weights (units, resamples)."""
    on_gpu = partial(by_scan, fused=True) if fused_forms.value else by_cumsum
    return by_platform(
        cpu=lambda: by_scan(pooled, scheme, points, methods, bootstrap_weights),
        gpu=lambda: on_gpu(pooled, scheme, points, methods, bootstrap_weights),
    )


def summed_squares(
    pooled: Pooled, scheme: Scheme, points: Points, bootstrap_weights: Array
) -> Array:
    """Return at each point of the interval the sum of n (D* - D)^2 over the
    resamples."""

    def start(_: Array) -> Array:
        return jnp.zeros(len(pooled.t))

    def note(total: Array, index: Array, *at_point: Tree) -> Array:
        return total.at[index].set(jnp.sum(bootstrap.process(*at_point) ** 2))

    def squares(column: Array) -> Array:
        return bootstrap.process(points, *_at_every_point(pooled, scheme, points, column)) ** 2

    def some(columns: Array) -> Array:
        return jax.vmap(squares)(columns).sum(axis=0, keepdims=True)

    def in_parts() -> Array:
        size = min(bootstrap_weights.shape[1], max(1, _CUMSUM_ELEMENTS // len(points.unit)))
        return lax.map(
            some, _in_lanes(bootstrap_weights, size).T.reshape(-1, size, len(bootstrap_weights))
        ).sum((0, 1))

    return by_platform(
        cpu=lambda: _walk_on_cpu(pooled, scheme, points, bootstrap_weights, Recorder(start, note)),
        gpu=in_parts,
    )


def _in_lanes(bootstrap_weights: Array, lanes: int) -> Array:
    """Pad to a multiple of ``lanes`` resamples. Those added have weights of 1, like the sample."""
    return jnp.pad(
        bootstrap_weights, ((0, 0), (0, -bootstrap_weights.shape[1] % lanes)), constant_values=1
    )


def _scales(pooled: Pooled, scheme: Scheme, bootstrap_weights: Array, dtype: DTypeLike) -> Array:
    """Return the resamples' `Scales` as an array (samples, fields, resamples).

    The last axis is absent if every resample has the same total weight.
    """
    totals: Tree = None
    if scheme.is_multiplier:  # it divides by the sample's total weight, and not by the resample's
        growth = (
            matmul(scheme.unit_weights(pooled)[:, 0], bootstrap_weights)
            / jnp.array(pooled.sizes)[:, None]
        )
        fixed = jnp.array(moments.scales(pooled))[:, :, None]
        return (
            jnp.repeat(fixed, bootstrap_weights.shape[1], axis=2).at[:, 0].set(growth).astype(dtype)
        )
    if jnp.issubdtype(bootstrap_weights.dtype, jnp.floating):
        weights = scheme.unit_weights(pooled).astype(bootstrap_weights.dtype)
        if scheme.is_balanced:  # each row is then a unit, and this layout is five times as quick
            weights = stored(weights.reshape(-1, len(bootstrap_weights)).T).T
        totals = (
            matmul(weights, bootstrap_weights).reshape(len(pooled.sizes), 2, -1).astype(jnp.float64)
        )
    # These weights are bytes; as floats they would take eight times the memory.
    elif pooled.weighted:
        totals = lax.map(
            lambda counts: jnp.array(moments.weight_totals(pooled, counts)), bootstrap_weights.T
        )
        totals = jnp.moveaxis(totals, 0, -1)
    return jnp.array(moments.scales(pooled, totals), jnp.float64).astype(dtype)


class Recorder(NamedTuple):
    """What a walk along the points keeps of the resamples."""

    start: Callable[[Array], Any]  # zeros (resamples,) -> the result before any point
    note: Callable[..., Any]  # (result, index, point, sums, scales) -> the result after this point


def _walk(
    point_at: Callable[[Array], Points],
    weights_at: Callable[[Array], Array],
    scales: list[Scales],
    ends: Any,
    recorder: Recorder,
    once: Callable[..., Tree] = operator.call,
) -> Any:
    """Loop over the points, updating the resamples' running sums side by side.

    The interval's points are those from ``ends[0]`` up to ``ends[1]``. ``once`` calls a function
    whose results are read several times.
    """

    def move_to(index: Array, polynomials: Tree) -> Tree:
        point = point_at(index)
        factor = weights_at(index).astype(point.step.dtype)
        return [
            {name: advance(p, point.step, jumps[name], factor) for name, p in sample.items()}
            for sample, jumps in zip(polynomials, point.jumps, strict=True)
        ]

    def visit(index: Array, state: Tree) -> Tree:
        several = len(jax.tree.leaves(state[0])) > 1
        polynomials = once(move_to, index, state[0]) if several else move_to(index, state[0])
        sums = [{name: p[0] for name, p in sample.items()} for sample in polynomials]
        return polynomials, recorder.note(state[1], index, point_at(index), sums, scales)

    first, last = ends[0], ends[1]
    point = point_at(first)
    zero = jnp.zeros_like(weights_at(first), point.step.dtype)
    nothing = [{name: [zero] * len(j) for name, j in sums.items()} for sums in point.jumps]
    before = lax.fori_loop(jnp.zeros_like(first), first, move_to, nothing)
    return lax.fori_loop(first, last, visit, (before, recorder.start(zero)))[1]


def _as_table(pooled: Pooled, points: Points) -> tuple[Array, Array, Callable[..., Points]]:
    """Return the points' floats (fields, E), the ``ends`` of `_walk`, and fields -> `Points`."""
    fields, structure = jax.tree.flatten(points._replace(unit=None))  # type: ignore[arg-type]
    ends = jnp.stack([pooled.inside.argmax(), len(pooled.t) - pooled.inside[::-1].argmax()])
    return jnp.stack(fields), ends, partial(jax.tree.unflatten, structure)


def _walk_on_cpu(
    pooled: Pooled, scheme: Scheme, points: Points, bootstrap_weights: Array, recorder: Recorder
) -> Array:
    # A very large sample takes few resamples at once, and padding those would cost much memory.
    bootstrap_weights = _in_lanes(
        bootstrap_weights, LANES if bootstrap_weights.shape[1] <= LANES else _LANES
    )
    table, ends, as_point = _as_table(pooled, points)

    @as_one_cpu_kernel
    def walk(
        units: Array, table: Array, ends: Array, bootstrap_weights: Array, scales: Array
    ) -> Array:
        found = _walk(
            lambda index: as_point([line(field, index) for field in table]),
            lambda index: line(bootstrap_weights, line(units, index)),
            [Scales(*sample) for sample in scales],
            ends,
            recorder,
            once=apart,
        )
        return jnp.asarray(found)

    return walk(
        points.unit,
        table,
        ends,
        bootstrap_weights,
        _scales(pooled, scheme, bootstrap_weights, table.dtype),
    )


def _walk_on_gpu(
    pooled: Pooled, scheme: Scheme, points: Points, bootstrap_weights: Array, recorder: Recorder
) -> Array:
    """Each thread walks one resample, whose running sums never leave its registers."""
    bootstrap_weights, (table, ends, as_point) = (
        _in_lanes(bootstrap_weights, THREADS),
        _as_table(pooled, points),
    )
    scales = jnp.atleast_3d(_scales(pooled, scheme, bootstrap_weights, table.dtype))
    scales = jnp.broadcast_to(scales, (*scales.shape[:2], bootstrap_weights.shape[1]))

    def walk(units: Any, table: Any, ends: Any, bootstrap_weights: Any, scales: Any) -> list[Array]:
        samples, fields = map(range, scales.shape[:2])
        return _walk(
            lambda index: as_point([table[field, index] for field in range(table.shape[0])]),
            lambda index: bootstrap_weights[units[index]],
            [Scales(*(scales[sample, field] for field in fields)) for sample in samples],
            ends,
            recorder,
        )

    shared = [points.unit.astype(jnp.int32), table, ends.astype(jnp.int32)]
    like = jax.ShapeDtypeStruct((len(points.tunings), bootstrap_weights.shape[1]), table.dtype)
    return by_resample(walk, shared, [bootstrap_weights, scales], like)


def by_scan(
    pooled: Pooled,
    scheme: Scheme,
    points: Points,
    methods: Sequence[Method],
    bootstrap_weights: Array,
    fused: bool = False,
) -> Array:
    """Return T* by one loop over the points: on a CPU, or ``fused`` into one GPU kernel."""

    def note(statistics: list[Array], index: Array, point: Points, *sums: Tree) -> list[Array]:
        terms = bootstrap.terms(point, methods, *sums)
        return [
            so_far + term if method.integrates else larger(so_far, term)
            for method, so_far, term in zip(methods, statistics, terms, strict=True)
        ]

    def start(zero: Array) -> list[Array]:
        return [zero + method.least for method in methods]

    if not bootstrap.needs_variance(points, methods):
        points = bootstrap.without_variance(points)
    walk = _walk_on_gpu if fused else _walk_on_cpu
    return walk(pooled, scheme, points, bootstrap_weights, Recorder(start, note)).T[
        : bootstrap_weights.shape[1]
    ]


def _at_every_point(
    pooled: Pooled, scheme: Scheme, points: Points, column: Array
) -> tuple[list[Sums], list[Scales]]:
    """Return one resample's running sums by parallel prefix sums, with no loop over points."""
    dtype = points.step.dtype
    factor = column[points.unit].astype(dtype)
    sums = [
        {name: accumulate(points.step, jumps, factor)[0] for name, jumps in sample.items()}
        for sample in points.jumps
    ]
    packed = _scales(pooled, scheme, column[:, None], dtype)
    return sums, [Scales(*sample.ravel()) for sample in packed]


def by_cumsum(
    pooled: Pooled,
    scheme: Scheme,
    points: Points,
    methods: Sequence[Method],
    bootstrap_weights: Array,
) -> Array:
    """Return T* by cumulative sums, which suits a GPU."""

    def from_sums(column: Array) -> list[Array]:
        return bootstrap.terms(points, methods, *_at_every_point(pooled, scheme, points, column))

    def from_process(column: Array) -> list[Array]:
        process = _first_order_process(pooled, points, column)
        tunings = [tuning.astype(jnp.float32) for tuning in points.tunings]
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

    null = map_in_chunks(
        jax.vmap(one_resample), bootstrap_weights.T, _CUMSUM_ELEMENTS // len(points.unit)
    )
    return null.astype(points.step.dtype)


def _first_order_process(pooled: Pooled, points: Points, counts: Array) -> Array:
    """Return sqrt(n) (D* - D) in float32. Centring the counts first keeps every sum small."""
    excess, weights = counts.astype(jnp.float32) - 1, pooled.weights.astype(jnp.float32)
    process = jnp.zeros(len(points.unit), jnp.float32)
    for member, size, jumps in zip(pooled.members, pooled.sizes, points.jumps, strict=True):
        growth = jnp.sum(excess * weights, where=member) / size if pooled.weighted else 0.0
        (jump,) = jumps["w g"]
        sums = prefix_sum(jnp.asarray(jump, jnp.float32) * (excess[points.unit] - growth))
        process += sums * jnp.asarray(pooled.effective_size**0.5 / size / (1 + growth), jnp.float32)
    inflation = points.corrections.inflation
    return process if inflation is None else process * inflation.astype(jnp.float32)
