"""Empirical likelihood (Owen 2001): the probabilities nearest to the sample's that obey moments.

The primal maximises sum_i w_i log p_i subject to sum_i p_i m_i <= 0. Its dual maximises
sum_i w_i log(1 + lambda' m_i) over lambda >= 0, and p_i is proportional to w_i / (1 + lambda' m_i).
The multiplier of an equality is free. `projected_newton` solves the dual, both for a matrix of
moments and for the tilt of the dominance tests, whose matrix is too large to hold.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.algebra import Solve, with_solver
from sdmc.compiler.arrays import matmul
from sdmc.compiler.types import Tree

KKT_TOLERANCE = 1e-9
_MAX_ITERATIONS = 200
# Added to the Hessian's diagonal, as constraints can be collinear.
_DAMPING = 1e-12
# A row's probability that has shrunk by more than this factor is on its way to zero.
_VANISHING = 1e13
# A step takes in so many of the violated inequalities. Those that then prove slack cost time.
_ENTERING = 3


class Status(IntEnum):
    SOLVED = 0
    NO_ROWS_LEFT = 1  # no distribution on the sample obeys the constraints
    WORKING_SET_FULL = 2
    NOT_CONVERGED = 3


class Iterate(NamedTuple):
    multipliers: Array  # (K,)
    denominators: Array  # (n,) 1 + lambda' m_i
    gradient: Array  # the moments' means under the present probabilities
    residual: Array  # the largest breach of the optimality (KKT) conditions
    gives_up: Array
    points: Tree = None  # which constraints the multipliers belong to, if not to all


def projected_newton(
    mass: Array,
    first: Iterate,
    direction: Callable[[Iterate], tuple[Iterate, Array, Array]],
    certify: Callable[[Iterate], Iterate],
) -> tuple[Iterate, Array]:
    """Return the last iterate and the number of steps. ``mass`` is w, and sums to 1.

    ``direction`` returns the iterate to step from, the step in its multipliers, and the relative
    change in its denominators. ``certify`` fills in the other fields from those two.
    """

    def improve(state: tuple[Iterate, Array]) -> tuple[Iterate, Array]:
        now, move, change = direction(state[0])
        change = jnp.where(mass > 0, change, 0)
        length = _line_search(mass, change)
        moved = now._replace(
            multipliers=now.multipliers + length * move,
            denominators=now.denominators * (1 + length * change),
        )
        return certify(moved), state[1] + 1

    def unfinished(state: tuple[Iterate, Array]) -> Array:
        now, steps = state
        return ~now.gives_up & (steps < _MAX_ITERATIONS) & (now.residual > KKT_TOLERANCE)

    return lax.while_loop(unfinished, improve, (certify(first), jnp.array(0)))


def starting_at_zero(constraints: int, rows: int, points: Tree = None) -> Iterate:
    unknown = jnp.zeros(())
    return Iterate(jnp.zeros(constraints), jnp.ones(rows), unknown, unknown, unknown, points)


class Likelihood(NamedTuple):
    weights: Array  # (n,) the probabilities
    multipliers: Array  # (k,)
    log_ratio: Array  # -2 sum_i w_i log(n p_i / w_i), for weights w of mean 1
    status: Array


def empirical_likelihood(moments: Array, is_equality: Array, weights: Array) -> Likelihood:
    """Solve for moments (n, k). A row of weight zero takes no part."""
    mass = weights / weights.sum()
    largest = jnp.max(jnp.abs(moments), axis=0, where=mass[:, None] > 0, initial=0)
    unit = jnp.where(largest > 0, largest, 1)
    m = jnp.where(mass[:, None] > 0, moments / unit, 0)

    def certify(now: Iterate) -> Iterate:
        p = mass / now.denominators
        gradient = matmul(p[None], m)[0]
        breach = jnp.where(is_equality | (now.multipliers > 0), jnp.abs(gradient), gradient)
        residual = jnp.maximum(breach.max(), jnp.abs(p.sum() - 1))
        # If lambda' m_i >= 0 in every row, then no positive p can make sum_i p_i lambda' m_i <= 0.
        least, most = now.denominators.min(), now.denominators.max()
        unbounded = ((least >= 1) & (most > 1 + 1e-6)) | (most > _VANISHING)
        return now._replace(gradient=gradient, residual=residual, gives_up=unbounded)

    def direction(now: Iterate) -> tuple[Iterate, Array, Array]:
        hessian = matmul(m.T * (mass / now.denominators**2)[None, :], m)
        held = is_equality | (now.multipliers > 0)
        violation = jnp.where(held, 0, now.gradient * lax.rsqrt(jnp.diag(hessian) + 1e-300))
        rank = jnp.sum(violation[None, :] > violation[:, None], axis=1)
        free = held | ((violation > 0) & (rank < _ENTERING))
        lower = jnp.where(is_equality, -jnp.inf, -now.multipliers)
        move = bounded_quadratic(hessian, now.gradient, lower, free)
        return now, move, matmul(m, move) / now.denominators

    last, _ = projected_newton(mass, starting_at_zero(*moments.shape[::-1]), direction, certify)
    status = jnp.select(
        [last.residual <= KKT_TOLERANCE, last.gives_up],
        [Status.SOLVED, Status.NO_ROWS_LEFT],
        Status.NOT_CONVERGED,
    )
    p = mass / last.denominators
    log_ratio = 2 * jnp.sum(mass > 0) * jnp.sum(mass * jnp.log(last.denominators))
    return Likelihood(p / p.sum(), last.multipliers / unit, log_ratio, status)


@with_solver
def bounded_quadratic(
    solve: Solve, hessian: Array, gradient: Array, lower: Array, free: Array
) -> Array:
    """Maximise gradient' d - d' hessian d / 2 over d >= lower, moving only ``free`` coordinates.

    Walk towards the unconstrained optimum, fix the coordinate that first hits its bound, and
    repeat. This is the support reduction of Groeneboom, Jongbloed and Wellner (2008). A coordinate
    that was fixed too early is freed at the next Newton step.
    """
    free &= jnp.diag(hessian) > 0
    unit = lax.rsqrt(jnp.where(free, jnp.diag(hessian), 1))
    identity = jnp.eye(len(unit))
    scaled = unit[:, None] * hessian * unit[None, :] + _DAMPING * identity

    def walk(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        move, free, _ = state
        system = jnp.where(free[:, None] & free[None, :], scaled, identity)
        slope = jnp.where(free, unit * (gradient - matmul(hessian, move)), 0)
        direction = unit * solve(system, slope)
        room = jnp.where(direction < 0, (lower - move) / direction, jnp.inf)
        length = jnp.minimum(room.min(), 1)
        blocked = room <= length
        return jnp.where(blocked, lower, move + length * direction), free & ~blocked, blocked.any()

    return lax.while_loop(lambda s: s[2], walk, (jnp.zeros_like(unit), free, jnp.array(True)))[0]


def _line_search(mass: Array, change: Array) -> Array:
    """Backtrack until sum mass log(1 + length change) rises enough (Armijo's rule)."""
    slope = jnp.sum(mass * change)
    fall = -change.min()
    largest = jnp.maximum(change.max(), fall)

    def doubtful(length: Array) -> Array:
        # Accept a small step unchecked. The quadratic model holds there, and its gain may be lost
        # in rounding.
        return length * largest > 0.25

    def check(state: tuple[Array, Array]) -> tuple[Array, Array]:
        length, _ = state
        too_long = jnp.sum(mass * jnp.log1p(length * change)) < 1e-4 * length * slope
        return jnp.where(too_long, length / 2, length), too_long & doubtful(length / 2)

    longest = 0.9 / jnp.maximum(fall, 0.9)  # keeps every denominator positive
    return lax.while_loop(lambda state: state[1], check, (longest, doubtful(longest)))[0]
