"""Piecewise polynomials in t, which change their coefficients at each evaluation point.

At order s, a sum of moment functions is a polynomial of degree s - 1 between neighbouring
observations. It is held in powers of the distance from the latest point. Powers of t itself would
give large terms that cancel, and lose digits.
"""

from math import comb

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.compiler.arrays import prefix_sum

Polynomial = list[Array]  # coefficients, the constant first
Jumps = list[Array | None]  # what each point adds to each coefficient; None for nothing


def _drift(polynomial: Polynomial, power: int, step: Array) -> Array:
    """Return what moving the origin by ``step`` adds to one coefficient (Taylor's theorem)."""
    total = jnp.zeros_like(step)
    for higher in range(len(polynomial) - 1, power, -1):
        total = (total + comb(higher, power) * polynomial[higher]) * step
    return total


def advance(polynomial: Polynomial, step: Array, jumps: Jumps, multiplier: Array) -> Polynomial:
    """Move to the next point, ``step`` further on, and add its jumps ``multiplier`` times."""
    moved = [c + _drift(polynomial, power, step) for power, c in enumerate(polynomial[:-1])]
    return [
        c if jump is None else c + jump * multiplier
        for c, jump in zip([*moved, polynomial[-1]], jumps, strict=True)
    ]


def accumulate(steps: Array, jumps: Jumps, multipliers: Array | float = 1.0) -> Polynomial:
    """Return the coefficients after each point, as `advance` would, but by cumulative sums."""
    after = [jnp.zeros_like(steps)] * len(jumps)
    before = list(after)
    for power in reversed(range(len(jumps))):
        jump = jumps[power]
        change = _drift(before, power, steps)
        after[power] = prefix_sum(change if jump is None else change + jump * multipliers)
        before[power] = jnp.roll(after[power], 1).at[0].set(0)
    return after


def evaluate(polynomial: Polynomial, at: Array) -> Array:
    return polynomial[0] + _drift(polynomial, 0, at)


def _sign_changes(polynomial: Polynomial, width: Array) -> Array:
    """Return points from 0 to ``width`` between which the polynomial keeps its sign.

    The shape is (degree + 2, points). A polynomial is monotone between the roots of its derivative,
    so bisection finds each of its own roots.
    """
    ends = jnp.stack([jnp.zeros_like(width), width])
    if len(polynomial) == 1:
        return ends
    derivative = [power * c for power, c in enumerate(polynomial)][1:]
    pieces = _sign_changes(derivative, width)
    rows = [c[None] for c in polynomial]
    starts_positive = evaluate(rows, pieces[:-1]) > 0

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        left, right = bracket
        middle = (left + right) / 2
        same = (evaluate(rows, middle) > 0) == starts_positive
        return jnp.where(same, middle, left), jnp.where(same, right, middle)

    _, roots = lax.fori_loop(0, 40, halve, (pieces[:-1], pieces[1:]))
    return jnp.concatenate([ends[:1], roots, ends[1:]])


def integrate_positive_square(polynomial: Polynomial, width: Array) -> Array:
    """Sum over points the integral of max(p, 0)^2 from 0 to ``width``, exactly (Gauss-Legendre)."""
    cuts = _sign_changes(polynomial, width)
    half = jnp.diff(cuts, axis=0) / 2
    rows = [c[None] for c in polynomial]
    nodes, weights = np.polynomial.legendre.leggauss(len(polynomial))
    squares = sum(
        weight * jnp.maximum(evaluate(rows, cuts[:-1] + half * (1 + node)), 0) ** 2
        for node, weight in zip(nodes.tolist(), weights.tolist(), strict=True)
    )
    return jnp.sum(half * squares)
