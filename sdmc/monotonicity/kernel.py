"""Chetverikov's test: the statistic (5), its wild bootstrap, and the three critical values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.core.arrays import argsort, matmul
from sdmc.core.resampling import critical_value, resample_keys
from sdmc.monotonicity.models import FitError, Regression, adjust
from sdmc.monotonicity.sigma import noise_variance
from sdmc.monotonicity.weights import Weighting, weighted_sums
from sdmc.monotonicity.windows import Windows

CRITICAL_VALUES = ("plug-in", "one-step", "step-down")
# Relative to y's own variance, a window's variance below this is rounding.
_ZERO_VARIANCE = 1e-15


class Prepared(NamedTuple):
    """A sample sorted by x, with y adjusted and in units of its own spread."""

    x: Array  # (n,) infinite in unused rows
    y: Array
    variances: Array  # (n, V), a column for each estimator of sigma
    error: FitError | None
    y_unit: Array
    novelty: Array


class Evidence(NamedTuple):
    statistics: Array  # (S, V) b(s) / sqrt(V(s)); -inf for a window that is left out
    precision: Array  # (S, V) 1 / sqrt(V(s)), or 0


class Selected(NamedTuple):
    windows: Array  # (S,) bool
    null: Array  # (B,) T* over those windows


def prepare(sample: Regression, sigmas: Sequence[str], degree: int | None = None) -> Prepared:
    """``sigmas`` names estimators of sigma, or "given" for the sample's own."""
    adjusted = adjust(sample)
    x = jnp.where(sample.used, sample.x, jnp.inf)
    order = argsort(x)
    unit = jnp.sqrt(jnp.mean(adjusted.y**2, where=sample.used))
    unit = jnp.where(unit > 0, unit, 1)
    x, y = x[order], adjusted.y[order] / unit
    given = None if sample.sigma is None else jnp.where(sample.used, sample.sigma, 0)[order] / unit
    variances = [
        noise_variance(name, x, y, degree) if given is None or name != "given" else given**2
        for name in sigmas
    ]
    error = jax.tree.map(lambda part: part[order], adjusted.error)
    if error is not None:
        error = error._replace(first_stage=error.first_stage / unit)
    return Prepared(x, y, jnp.stack(variances, axis=1), error, unit, adjusted.novelty)


def measure(data: Prepared, windows: Windows, weighting: Weighting) -> Evidence:
    """Equations (2) and (4), the latter with the error of a fitted model added."""
    columns = [data.y[:, None]]
    if data.error is not None:
        directions, influence, first_stage = data.error
        columns += [directions, first_stage, *(v[:, None] * influence for v in data.variances.T)]
    for_squares = jnp.column_stack([jnp.ones_like(data.y), data.variances])
    sums, squares = weighted_sums(data.x, windows, weighting, jnp.hstack(columns), for_squares)
    assert squares is not None
    variance = squares[:, 1:]
    if data.error is not None:
        edges = [sum(c.shape[1] for c in columns[:i]) for i in range(1, len(columns))]
        _, moved, staged, *overlaps = jnp.split(sums, edges, axis=1)
        changes = [
            jnp.sum(moved * (matmul(moved, matmul(influence.T, weighted)) - 2 * overlap), axis=1)
            for weighted, overlap in zip(columns[3:], overlaps, strict=True)
        ]
        variance += jnp.stack(changes, axis=1) + jnp.sum(staged**2, axis=1, keepdims=True)
    counts = variance > _ZERO_VARIANCE * squares[:, :1]
    precision = jnp.where(counts, lax.rsqrt(variance), 0)
    return Evidence(jnp.where(counts, sums[:, :1] * precision, -jnp.inf), precision)


def resample(
    key: Array, resamples: Array, data: Prepared, windows: Windows, weighting: Weighting
) -> Array:
    """Return b*(s) with shape (S, V, resamples). The estimators of sigma share the normal draws."""
    n = len(data.x)
    extra = 0 if data.error is None else data.error.first_stage.shape[1]
    normals = jax.vmap(lambda key: jax.random.normal(key, (n + extra,), jnp.float32), out_axes=1)(
        resample_keys(key, resamples)
    )
    noise = jnp.sqrt(data.variances).astype(jnp.float32)[:, :, None] * normals[:n, None, :]
    noise = noise.reshape(n, -1)
    if data.error is not None:
        directions, influence, first_stage = (part.astype(jnp.float32) for part in data.error)
        noise -= matmul(directions, matmul(influence.T, noise))
        noise += jnp.tile(matmul(first_stage, normals[n:]), (1, data.variances.shape[1]))
    sums, _ = weighted_sums(data.x, windows, weighting, noise)
    return sums.reshape(len(sums), -1, len(resamples))


def select(statistics: Array, precision: Array, draws: Array, gamma: Any) -> dict[str, Selected]:
    """Appendix A, for one estimator of sigma: ``draws`` is b*(s), with shape (S, B)."""
    scale = precision.astype(draws.dtype)[:, None]

    def above(threshold: Array | float) -> Selected:
        # Footnote 3 puts some window into an empty set. The best one needs no draw.
        windows = (statistics > threshold) | (jnp.arange(len(statistics)) == statistics.argmax())
        null = jnp.max(jnp.where(windows[:, None], draws * scale, -jnp.inf), axis=0)
        return Selected(windows, null.astype(jnp.float64))

    plug_in = above(-jnp.inf)
    outer = critical_value(plug_in.null, gamma)
    one_step = above(-2 * outer)

    def threshold(current: Selected) -> Array:
        return -outer - critical_value(current.null, gamma)

    def shrinks(state: tuple[Selected, Array]) -> Array:
        current, cut = state
        return (current.windows.sum() > 1) & jnp.any(current.windows & (statistics <= cut))

    def step(state: tuple[Selected, Array]) -> tuple[Selected, Array]:
        smaller = above(state[1])
        return smaller, threshold(smaller)

    step_down, _ = lax.while_loop(shrinks, step, (one_step, threshold(one_step)))
    return dict(zip(CRITICAL_VALUES, (plug_in, one_step, step_down), strict=True))
