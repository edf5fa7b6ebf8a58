"""Local minimisers over the unit cube: optax's L-BFGS, and a search without gradients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

Objective = Callable[[Array], Array]

_MAX_ITERATIONS = 100


class Minimum(NamedTuple):
    point: Array
    converged: Array


def to_cube(angles: Array) -> Array:
    """Map free angles into the unit cube, so that an optimiser without bounds can be used."""
    return jnp.sin(angles) ** 2


def to_angles(point: Array) -> Array:
    # Start just inside the bounds: on one, the slope in the angle is zero and the search cannot
    # move.
    return jnp.arcsin(jnp.sqrt(jnp.clip(point, 1e-3, 1 - 1e-3)))


def _with_forward_gradient(objective: Objective) -> Objective:
    """Differentiate in forward mode.

    With one parameter that is cheaper than optax's reverse mode.
    """
    wrapped = jax.custom_jvp(objective)

    @wrapped.defjvp
    def rule(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, slope = jax.jvp(objective, points, (jnp.ones(1),))
        return value, slope * tangents[0][0]

    return wrapped


def lbfgs(objective: Objective, start: Array, tolerance: float) -> Minimum:
    """Minimise without bounds, until the gradient's length is within ``tolerance``."""
    # A model with its own reverse-mode rule, such as an implicit solver, has no forward mode.
    if len(start) == 1 and "custom_vjp" not in str(jax.make_jaxpr(objective)(start)):
        objective = _with_forward_gradient(objective)
    search = optax.scale_by_zoom_linesearch(max_linesearch_steps=20, initial_guess_strategy="one")
    solver = optax.lbfgs(memory_size=min(10, 2 * len(start)), linesearch=search)
    value_and_grad = optax.value_and_grad_from_state(objective)

    def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        point, state = carry
        value, grad = value_and_grad(point, state=state)
        updates, state = solver.update(
            grad, state, point, value=value, grad=grad, value_fn=objective
        )
        return point + updates, state

    def slope(state: optax.OptState) -> Array:
        return jnp.linalg.norm(optax.tree.get(state, "grad"))

    def unfinished(carry: tuple[Array, Any]) -> Array:
        count = optax.tree.get(carry[1], "count")
        return (count == 0) | ((count < _MAX_ITERATIONS) & (slope(carry[1]) > tolerance))

    point, state = lax.while_loop(unfinished, step, (start, solver.init(start)))
    return Minimum(point, slope(state) <= tolerance)


def compass(objective: Objective, start: Array, step: float, tolerance: float) -> Minimum:
    """Move to the best of the neighbours along the axes; halve the step when none is better."""
    directions = jnp.concatenate([jnp.eye(len(start)), -jnp.eye(len(start))])

    def look_around(state: tuple[Array, ...]) -> tuple[Array, ...]:
        point, value, step, count = state
        neighbours = jnp.clip(point[None, :] + step * directions, 0, 1)
        values = jnp.nan_to_num(lax.map(objective, neighbours), nan=jnp.inf)
        better = values.min() < value
        point = jnp.where(better, neighbours[values.argmin()], point)
        return point, jnp.minimum(value, values.min()), jnp.where(better, step, step / 2), count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[2] > tolerance) & (state[3] < 10 * _MAX_ITERATIONS)

    first: tuple[Array, ...] = start, objective(start), jnp.array(step), jnp.array(0)
    point, value, last_step, _ = lax.while_loop(unfinished, look_around, first)
    return Minimum(point, (last_step <= tolerance) & jnp.isfinite(value))
