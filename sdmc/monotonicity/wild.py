"""The wild cluster bootstrap of monotonicity: each group's score for b(s), under the null.

b(s) is sum_i a_i(s) y_i, where a_i(s) is the weight of `weights`. A row's score is a_i(s) e_i,
where e_i is its residual from the nearest mean that never falls, the isotonic fit. A smoother fit
would follow the clusters' own errors, and hide them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import argsort, inverse_permutation, matmul, tally
from sdmc.compiler.loops import unbatched
from sdmc.compiler.types import Tree
from sdmc.core.heuristics import SLIGHT_SKEWNESS
from sdmc.core.ranks import tie_bounds
from sdmc.inference.wild import Multipliers, studentised
from sdmc.monotonicity.kernel.chetverikov import Prepared, WindowEvidence
from sdmc.monotonicity.kernel.weights import Weighting, weighted_sums
from sdmc.monotonicity.kernel.windows import Windows

# Where the fit passes through every row there is no variance. It is then raised to this share of
# y's own, so that a strictly rising y gets a very negative statistic.
_LEAST_VARIANCE = 1e-15
_ROUNDING = 1e-9  # a row whose a_i(s) is smaller than this is not in the window


class GroupScores(NamedTuple):
    """For S windows and G groups."""

    statistics: Array  # (S,) b(s) / sqrt(V(s)), with V(s) = sum_g U_g(s)^2; -inf if left out
    precision: Array  # (S,) 1 / sqrt(V(s)), or 0
    of_groups: Array  # (S, G) U_g(s)


class Bins(NamedTuple):
    """K narrow bins of x. The rows of a bin are taken as tied, so that few weights are needed."""

    of_row: Array  # (n,)
    x: Array  # (K,) ascending; infinite for padding

    def totals(self, per_row: Array) -> Array:
        return jax.ops.segment_sum(per_row, self.of_row, len(self.x))


class _Terms(NamedTuple):
    """What the windows add up. Each array has a line for each row."""

    linear: dict[str, Array]  # y, and the columns of a `FitError`
    residuals: Array
    group: Array
    noise: Array  # w, w e^2 and w e^3


def _totals_with(label: Array, values: Array) -> Array:
    """Return for each row the sum of ``values`` over the rows with its label, a row number."""
    return jax.ops.segment_sum(values, label, len(label))[label]


def _mean_with(label: Array, y: Array, weights: Array) -> Array:
    total = _totals_with(label, weights)
    return _totals_with(label, weights * y) / jnp.where(total > 0, total, 1)


def level_sets(y: Array, weights: Array) -> Array:
    """Number the runs of rows on which the isotonic fit is constant, by pooling adjacent violators.

    A stack holds the runs so far. Each step pools the top two if their means fail to rise, and
    otherwise adds the next row.
    """
    n = len(y)

    def violates(stack: Array, top: Array) -> Array:
        (total, mass, _), (next_total, next_mass, _) = stack[top - 1], stack[top]
        return (top > 0) & (total * next_mass >= next_total * mass)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        stack, top, row = state  # a run is its sum of w y, its sum of w, and its first row
        pools = violates(stack, top)
        pooled = stack[top - 1] + stack[top] * jnp.array([1, 1, 0])
        added = jnp.stack([weights[row] * y[row], weights[row], row])
        top = top + jnp.where(pools, -1, 1)
        return stack.at[top].set(jnp.where(pools, pooled, added)), top, row + ~pools

    start = jnp.zeros((n, 3)), jnp.array(-1), jnp.array(0)
    stack, top, _ = lax.while_loop(lambda s: (s[2] < n) | violates(s[0], s[1]), step, start)
    firsts = jnp.where(jnp.arange(n) <= top, stack[:, 2], n)
    return jnp.searchsorted(firsts, jnp.arange(n), side="right") - 1


def residuals(x: Array, y: Array, weights: Array, group: Array, bins: Bins | None = None) -> Array:
    """Return y less its isotonic fit. x is sorted, and rows with tied x share one fitted value.

    A group that fills much of a run pulls the fit towards itself. So within each run, a row is
    compared with the mean of the other groups' rows.
    """
    weights = jnp.where(jnp.isfinite(x), weights, 0)
    if bins is None:
        run = unbatched(level_sets)(_mean_with(tie_bounds(x)[0], y, weights), weights)
        run = run[tie_bounds(x)[0]]  # in case rounding has parted tied rows
    else:
        mass = bins.totals(weights)
        run = level_sets(bins.totals(weights * y) / jnp.where(mass > 0, mass, 1), mass)[bins.of_row]
    errors = jnp.where(weights > 0, y - _mean_with(run, y, weights), 0)
    pair = run * (group.max() + 1.0) + group
    order = argsort(pair)
    first_of_tie = tie_bounds(pair[order])[0][inverse_permutation(order)]
    whole = _totals_with(run, weights)
    others = whole - _totals_with(first_of_tie, weights)
    pull = _totals_with(first_of_tie, weights * errors) / jnp.where(
        others > 1e-9 * whole, others, jnp.inf
    )
    return jnp.where(weights > 0, errors + pull, 0)


def _sums_over_rows(
    x: Array,
    weights: Array,
    windows: Windows,
    weighting: Weighting,
    terms: _Terms,
    padded_length: int,
) -> dict[str, Array]:
    def products(a: Array, rows: _Terms) -> dict[str, Array]:
        sums = {name: matmul(a, values) for name, values in rows.linear.items()}
        return sums | {
            "groups": jax.ops.segment_sum(a.T * rows.residuals, rows.group[:, 0], padded_length).T,
            "squares": jnp.sum(a**2, axis=1),
            "cubes": jnp.sum(a**3, axis=1),
            "noise": matmul((jnp.abs(a) > _ROUNDING).astype(a.dtype), rows.noise),
        }

    return dict(weighted_sums(x, windows, weighting, terms, products, weights))


def _sums_over_bins(
    bins: Bins,
    weights: Array,
    windows: Windows,
    weighting: Weighting,
    terms: _Terms,
    padded_length: int,
) -> dict[str, Array]:
    """Return the same sums. A row's a_i(s) is its share of its bin's, so add up each bin first."""
    mass = bins.totals(weights)
    share = (weights / jnp.where(mass > 0, mass, 1)[bins.of_row])[:, None]
    linear = {name: bins.totals(share * values) for name, values in terms.linear.items()}
    place = bins.of_row * padded_length + terms.group[:, 0]
    by_group = tally(place, share * terms.residuals, len(mass) * padded_length).reshape(
        -1, padded_length
    )

    def products(a: Array, of_bins: Tree) -> dict[str, Array]:
        linear, squares, cubes, noise = of_bins
        return {name: matmul(a, values) for name, values in linear.items()} | {
            "squares": matmul(a**2, squares)[:, 0],
            "cubes": matmul(a**3, cubes)[:, 0],
            "noise": matmul((jnp.abs(a) > _ROUNDING).astype(a.dtype), noise),
        }

    columns = linear | {"groups": by_group}, *map(bins.totals, (share**2, share**3, terms.noise))
    return dict(weighted_sums(bins.x, windows, weighting, columns, products, mass))


def group_scores(
    data: Prepared,
    windows: Windows,
    weighting: Weighting,
    padded_length: int,
    bins: Bins | None = None,
) -> GroupScores:
    """Return every window's statistic, and the scores of ``padded_length`` groups.

    If b(s) has a long left tail, a sample that misses that tail has a large b(s) and too small a
    variance. There the variance is at least that of independent draws from the window's residuals.
    """
    assert data.weights is not None
    assert data.group is not None
    e, error = residuals(data.x, data.y, data.weights, data.group, bins), data.error
    linear = {"b": data.y[:, None]}
    weights = jnp.where(jnp.isfinite(data.x), data.weights / data.weights.max(), 0)
    if error is not None:
        linear |= {"moved": error.directions, "staged": error.first_stage}
    noise = jnp.column_stack([weights * e**power for power in (0, 2, 3)])
    terms = _Terms(linear, e[:, None], data.group[:, None], noise)
    if bins is None:
        sums = _sums_over_rows(data.x, weights, windows, weighting, terms, padded_length)
    else:
        sums = _sums_over_bins(bins, weights, windows, weighting, terms, padded_length)
    of_groups = sums["groups"]
    if error is not None:  # each group also moves the fitted model, as `FitError` describes
        moves = jax.ops.segment_sum(error.influence * e[:, None], data.group, padded_length)
        of_groups -= matmul(sums["moved"], moves.T)
        if error.scores is not None:
            of_groups += matmul(
                sums["staged"], jax.ops.segment_sum(error.scores, data.group, padded_length).T
            )
    counts = sums["squares"] > 0
    _, second, third = sums["noise"].T / jnp.where(counts, sums["noise"][:, 0], 1)
    if_independent = sums["squares"] * second
    is_skewed = sums["cubes"] * third < -SLIGHT_SKEWNESS * if_independent**1.5
    b, least = sums["b"][:, 0], if_independent * is_skewed + _LEAST_VARIANCE * sums["squares"]
    precision, of_groups = studentised(b, of_groups * counts[:, None], least)
    statistics = jnp.where(counts, b * precision, -jnp.inf)
    return GroupScores(statistics, precision, of_groups.astype(jnp.float32))


def of_slices(
    data: Prepared,
    windows: Windows,
    weighting: Weighting,
    padded_length: int,
    bins: Bins | None = None,
) -> GroupScores:
    """Return the scores for all slices' windows, one slice after another."""

    def of_slice(parts: Tree) -> GroupScores:
        return group_scores(parts[0], parts[1], weighting, padded_length, parts[2])

    found = lax.map(of_slice, (data, windows, bins))
    return jax.tree.map(lambda array: lax.collapse(array, 0, 2), found)


def examine(
    key: Array, resamples: Array, found: GroupScores, scheme: Multipliers
) -> WindowEvidence:
    """Return the evidence in the form that `chetverikov.select` takes."""
    draws = scheme.multiplied(key, resamples, found.of_groups)
    return WindowEvidence(found.statistics[:, None], found.precision[:, None], draws[:, None])
