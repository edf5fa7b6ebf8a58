"""The empirical-likelihood tilt (4.2), solved in its dual by `inference.likelihood`.

The primal maximises sum_i w_i log p_i subject to sum_i p_i g_i(t) <= 0 on the grid, with one
simplex for each sample. For paired samples the dual maximises sum_i w_i log(1 + lambda' g_i) over
lambda >= 0, and p_i = w_i / (n (1 + lambda' g_i)). For independent samples g_i is divided by its
sample's share of the rows, and one free multiplier keeps the two samples' masses equal.
"""

from math import factorial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import prefix_sum
from sdmc.dominance.kernel import working_set
from sdmc.dominance.kernel.polynomials import accumulate
from sdmc.dominance.kernel.pooled import Pooled, moment_curve, squared_moment_jumps
from sdmc.inference.likelihood import (
    KKT_TOLERANCE,
    Iterate,
    Status,
    bounded_quadratic,
    projected_newton,
    starting_at_zero,
)

WORKING_SET = 24


class Tilt(NamedTuple):
    weights: Array  # (R,) summing to 1 in each sample; the untilted ones unless solved
    status: Array
    residual: Array  # the largest breach of the optimality (KKT) conditions, over all constraints
    iterations: Array
    zeroed: Array  # how many rows `forced_to_zero` removed

    @property
    def failed(self) -> Array:
        return self.status >= Status.WORKING_SET_FULL


def forced_to_zero(pooled: Pooled) -> Array:
    """Mark the rows that must get probability zero for the null to hold.

    Such a row has g(t) > 0 at some t where no row has g(t) < 0. The dual would diverge with it.
    """
    x, y, t = pooled.x, pooled.y, pooled.t
    if pooled.order == 1 and pooled.paired:
        offsetting = prefix_sum(jnp.where((y < x)[pooled.row], -pooled.sign, 0))
        stranded = jnp.append(0, prefix_sum(jnp.where(pooled.on_grid & (offsetting == 0), 1.0, 0)))
        return stranded[pooled.y_position] > stranded[pooled.x_position]

    # Below the smallest y that could offset it, any probability on an x violates the null.
    first_y = jnp.min(y, where=y < x, initial=jnp.inf)
    unmatched = pooled.on_grid & (t < first_y if pooled.order == 1 else t <= first_y)
    last = jnp.max(t, where=unmatched, initial=-jnp.inf)
    forced = (x < y) & (x <= last if pooled.order == 1 else x < last)
    if pooled.paired:
        return forced
    last_x = jnp.max(x, where=x < y, initial=-jnp.inf)
    if pooled.order == 1:
        # Once x's distribution function has reached 1, y's must be 1 too.
        complete = jnp.min(t, where=pooled.on_grid & (t >= last_x), initial=jnp.inf)
        return forced | ((y < x) & (y > complete))
    # If no y lies below any x, only a value that both samples share can keep its mass.
    apart = (last_x <= first_y) & jnp.any(pooled.on_grid & (t > last_x))
    return forced | (apart & jnp.where(x < y, x < first_y, y > last_x))


def solve_tilt(pooled: Pooled, size: int = WORKING_SET) -> Tilt:
    """Find the tilt with a working set of at most ``size`` constraints."""
    real = pooled.weights > 0
    forced = forced_to_zero(pooled) & real
    feasible = jnp.all(pooled.sample_total(real & ~forced) > 0)
    mass = jnp.where(forced & feasible, 0, pooled.weights)
    mass /= mass.sum()
    share = pooled.sample_total(mass)
    start = mass / share
    per_unit = jnp.where(pooled.on_grid, 1 / _constraint_scale(pooled, start), 0)
    can_bind = pooled.on_grid
    if pooled.order == 1 and not pooled.paired:
        # From the largest observation on, D <= 0 only repeats that both samples' probabilities sum
        # to 1.
        moves = (pooled.sign != 0) & (mass[pooled.row] > 0)
        can_bind &= pooled.t < jnp.max(pooled.t, where=moves, initial=-jnp.inf)

    def certify(now: Iterate) -> Iterate:
        weights = start / now.denominators
        gradient = moment_curve(pooled, weights)
        violation = gradient * per_unit
        primal = jnp.max(violation, initial=0)
        slackness = jnp.max(jnp.abs(violation[now.points]), where=now.multipliers > 0, initial=0)
        simplex = jnp.max(jnp.abs(pooled.sample_total(weights) - 1))
        residual = jnp.max(jnp.stack([primal, slackness, simplex]))
        # The working set is solved, and has no room for a violated constraint.
        full = jnp.all(now.multipliers > 0) & (slackness < 1e-3 * primal)
        return now._replace(gradient=gradient, residual=residual, gives_up=full | ~feasible)

    def direction(now: Iterate) -> tuple[Iterate, Array, Array]:
        violation = jnp.where(can_bind, now.gradient * per_unit, 0)
        points, multipliers = working_set.renew(
            now.points, now.multipliers, violation, KKT_TOLERANCE / 2
        )
        weights, divisor = start / now.denominators, share * now.denominators
        step = _newton_direction(pooled, points, multipliers, now.gradient, weights, divisor)
        return now._replace(points=points, multipliers=multipliers), *step

    first = starting_at_zero(size, len(mass), jnp.full(size, len(pooled.t), jnp.int32))
    last, iterations = projected_newton(mass, first, direction, certify)
    status = jnp.select(
        [~feasible, last.residual <= KKT_TOLERANCE, jnp.all(last.points < len(pooled.t))],
        [Status.NO_ROWS_LEFT, Status.SOLVED, Status.WORKING_SET_FULL],
        Status.NOT_CONVERGED,
    )
    solved = status == Status.SOLVED
    weights = jnp.where(solved, start / last.denominators, pooled.weights)
    weights /= pooled.sample_total(weights)
    return Tilt(weights, status, last.residual, iterations, jnp.sum(forced & solved))


def _constraint_scale(pooled: Pooled, weights: Array) -> Array:
    """Return the scale on which a constraint's violation is measured.

    It is the root mean square of g(t). A small share of the largest possible |g(t)| is added, so
    that rounding errors stay below the tolerance.
    """
    mean_square = accumulate(pooled.step, squared_moment_jumps(pooled, weights))[0]
    degree = pooled.order - 1
    bound = ((pooled.t - pooled.t[0]) / pooled.span) ** degree / factorial(degree)
    return jnp.sqrt(jnp.maximum(mean_square, 0)) + 1e-4 * bound + 1e-300


def _newton_direction(
    pooled: Pooled, points: Array, multipliers: Array, curve: Array, weights: Array, divisor: Array
) -> tuple[Array, Array]:
    """Return the step in the multipliers, and the relative change it makes to each denominator."""
    moments = working_set.moment_matrix(pooled, points)
    used = points < len(pooled.t)
    curvature = weights / divisor
    hessian, gradient = moments.gram(curvature), curve[points]
    if pooled.paired:
        move = bounded_quadratic(hessian, gradient, -multipliers, used)
        return move, moments.times(move) / divisor

    side = jnp.where(pooled.members[0], 1.0, -1.0)
    border = moment_curve(pooled, curvature * side)[points]
    hessian = jnp.block(
        [[hessian, border[:, None]], [border[None, :], curvature.sum()[None, None]]]
    )
    gradient = jnp.append(gradient, jnp.sum(weights * side))
    lower = jnp.append(-multipliers, -jnp.inf)
    move = bounded_quadratic(hessian, gradient, lower, jnp.append(used, True))
    return move[:-1], (moments.times(move[:-1]) + move[-1] * side) / divisor
