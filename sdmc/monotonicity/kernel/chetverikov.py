"""Chetverikov's test: the statistic (5), its wild bootstrap, and the three critical values."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.choices import MonotonicityCritical, values_of
from sdmc.compiler.arrays import argsort, matmul, transposed
from sdmc.compiler.band import in_whole_vectors
from sdmc.compiler.loops import column_by_column, leading_maxima
from sdmc.compiler.padding import Count, masked
from sdmc.compiler.types import Scalar, Tree
from sdmc.core.decision import critical_value
from sdmc.core.draws import draw_normals
from sdmc.monotonicity.kernel.loops import walked_draws, walked_sums, walking_or_multiplying
from sdmc.monotonicity.kernel.models import FitError, Knots, Regression, adjust
from sdmc.monotonicity.kernel.separated import can_separate, separate
from sdmc.monotonicity.kernel.sigma import (
    neighbourhoods,
    noise_variance,
    shuffled_noise,
    studentised,
)
from sdmc.monotonicity.kernel.weights import Weighting, weighted_sums
from sdmc.monotonicity.kernel.windows import Windows

CRITICAL_VALUES = values_of(MonotonicityCritical)
# Relative to y's own variance, a window's variance below this is rounding.
_ZERO_VARIANCE = 1e-15


class Prepared(NamedTuple):
    """A sample sorted by x. y is net of any covariates, and divided by its standard deviation."""

    x: Array  # (n,) infinite in unused rows
    y: Array
    variances: Array  # (n, V), a column for each estimator of sigma
    neighbours: tuple[Array, Array] | None  # the rows behind each local Rice estimate
    error: FitError | None
    y_unit: Array
    novelty: Array
    permute: Array | None = None  # whether permutations of y replace the normal draws
    weights: Array | None = None  # (n,) for the wild cluster bootstrap, as is the next
    group: Array | None = None


class WindowEvidence(NamedTuple):
    """For S windows, V estimators of sigma and B resamples."""

    statistics: Array  # (S, V) b(s) / sqrt(V(s)); -inf for a window that is left out
    precision: Array  # (S, V) 1 / sqrt(V(s)), or 0
    draws: Array  # (S, V, B) b*(s)


class Selected(NamedTuple):
    """The windows that a critical value takes into account, and the null distribution over them."""

    windows: Array  # (S,) bool
    null: Array  # (B,) T* over those windows


def prepare(
    sample: Regression, sigmas: Sequence[str], degree: int | None = None, knots: Knots | None = None
) -> Prepared:
    """Adjust y for the covariates, sort by x, and estimate each row's noise variance.

    ``sigmas`` names the estimators, or "given" for the sample's own sigma. "local-rice" must come
    alone, because it changes the draws that the others would share. A padded sample needs the
    ``degree`` and the ``knots`` that suit its true length.
    """
    adjusted = adjust(sample, knots)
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
    neighbours = neighbourhoods(x) if "local-rice" in sigmas else None
    weights, group = jax.tree.map(lambda part: part[order], (sample.weights, sample.group))
    of_noise = jnp.stack(variances, axis=1), neighbours
    return Prepared(x, y, *of_noise, error, unit, adjusted.novelty, weights=weights, group=group)


def _noise(key: Array, data: Prepared, length: Count, resamples: Array) -> tuple[Array, Array]:
    """Return the wild bootstrap's draws for the rows, (n, B), and for a first stage's errors."""
    n, extra = len(data.x), 0 if data.error is None else data.error.first_stage.shape[1]
    normals = draw_normals(key, resamples, n + extra)
    of_first_stage = lax.dynamic_slice_in_dim(normals, n if length is None else length, extra, 1).T
    normals = normals[:, :n]
    if data.permute is not None:
        normals = jnp.where(data.permute, shuffled_noise(key, resamples, data.y, length), normals)
    if data.neighbours is None:
        return normals.T, of_first_stage
    return transposed(jax.vmap(studentised, (0, None))(normals, data.neighbours)), of_first_stage


def examine(
    key: Array,
    resamples: Array,
    data: Prepared,
    windows: Windows,
    weighting: Weighting,
    narrowest: float | None = None,
    length: Count = None,
) -> WindowEvidence:
    """Compute every window's b(s) and V(s), equations (2) and (4), and its wild bootstrap.

    The estimators of sigma share the normal draws. ``length`` is the sample's before padding.
    ``narrowest`` is the least bandwidth as a share of half the range of x. Giving it allows the
    faster form in `separated`, and changes no result.
    """
    n, count, error = len(data.x), len(resamples), data.error
    normals, of_first_stage = column_by_column(partial(_noise, key, data, length), resamples, n)
    sigmas = jnp.sqrt(data.variances)
    columns = {"b": data.y[:, None]}
    if error is not None:
        overlaps = (data.variances[:, :, None] * error.influence[:, None, :]).reshape(n, -1)
        columns |= {"moved": error.directions, "staged": error.first_stage, "overlap": overlaps}
    for_squares = jnp.column_stack([jnp.ones(n), data.variances])
    linear = jnp.hstack(list(columns.values()))

    def products(w: Array, rows: Tree) -> tuple[Array, ...]:
        linear, for_squares, sigmas, noise = rows
        scaled = (w[:, None, :] * sigmas.T[None]).astype(jnp.float32)
        draws = matmul(scaled.reshape(-1, w.shape[1]), noise).reshape(*scaled.shape[:2], -1)
        return matmul(w, linear), matmul(w**2, for_squares), draws[..., :count]

    def multiplying() -> Tree:
        rows = linear, for_squares, sigmas, in_whole_vectors(normals)
        return weighted_sums(data.x, windows, weighting, rows, products)

    def walking() -> Tree:
        weights = separate(data.x, windows, weighting)
        return *walked_sums(weights, linear, for_squares), walked_draws(weights, sigmas, normals)

    separates = narrowest is not None and can_separate(weighting, n, narrowest)
    totals, squares, draws = (
        walking_or_multiplying(walking, multiplying) if separates else multiplying()
    )
    ends = np.cumsum([values.shape[1] for values in columns.values()])[:-1]
    sums = dict(zip(columns, jnp.split(totals, ends, axis=1), strict=True))
    variance = squares[:, 1:]
    if error is not None:
        more_variance, more_draws = _error_of_fit(error, sums, sigmas, normals, of_first_stage)
        variance, draws = variance + more_variance, draws + more_draws
    counts = variance > _ZERO_VARIANCE * squares[:, :1]
    precision = jnp.where(counts, lax.rsqrt(variance), 0)
    return WindowEvidence(jnp.where(counts, sums["b"] * precision, -jnp.inf), precision, draws)


def _error_of_fit(
    error: FitError, sums: dict[str, Array], sigmas: Array, normals: Array, of_first_stage: Array
) -> tuple[Array, Array]:
    """Return what estimating the model adds to V(s) and to b*(s)."""
    moved, staged = sums["moved"], sums["staged"]

    def single(*factors: Array) -> Array:
        return reduce(matmul, [factor.astype(jnp.float32) for factor in factors])

    variances, draws = [], []
    overlaps = jnp.split(sums["overlap"], sigmas.shape[1], axis=1)
    for sigma, overlap in zip(sigmas.T, overlaps, strict=True):
        loadings = error.influence.T * sigma[None, :]
        spread = matmul(moved, matmul(loadings, loadings.T))
        variances.append(
            jnp.sum(moved * (spread - 2 * overlap), axis=1) + jnp.sum(staged**2, axis=1)
        )
        draws.append(single(staged, of_first_stage) - single(moved, single(loadings, normals)))
    return jnp.stack(variances, axis=1), jnp.stack(draws, axis=1)


def select(
    evidence: WindowEvidence, column: int, gamma: Scalar, count: Count = None
) -> dict[str, Selected]:
    """Select the windows for each of the three critical values of appendix A.

    A window is dropped if its statistic is so negative that the null clearly holds in it.
    ``column`` says which estimator of sigma to use. Only the first ``count`` draws are real.
    """
    statistics, precision = evidence.statistics[:, column], evidence.precision[:, column]
    # Every set that is selected holds the windows with the largest statistics.
    null_of_first = leading_maxima(evidence.draws, column, argsort(-statistics), precision)

    def above(threshold: Array | float) -> Selected:
        # The set must not be empty (footnote 3), so it always keeps the largest statistic.
        windows = (statistics > threshold) | (jnp.arange(len(statistics)) == statistics.argmax())
        null = null_of_first(windows.sum()).astype(jnp.float64)
        return Selected(windows, masked(null, count, -jnp.inf))

    plug_in = above(-jnp.inf)
    outer = critical_value(plug_in.null, gamma, count)
    one_step = above(-2 * outer)

    def threshold(current: Selected) -> Array:
        return -outer - critical_value(current.null, gamma, count)

    def shrinks(state: tuple[Selected, Array]) -> Array:
        current, cut = state
        return (current.windows.sum() > 1) & jnp.any(current.windows & (statistics <= cut))

    def step(state: tuple[Selected, Array]) -> tuple[Selected, Array]:
        smaller = above(state[1])
        return smaller, threshold(smaller)

    step_down, _ = lax.while_loop(shrinks, step, (one_step, threshold(one_step)))
    return dict(zip(CRITICAL_VALUES, (plug_in, one_step, step_down), strict=True))
