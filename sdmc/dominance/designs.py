"""The data-generating processes of the dominance studies."""

import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from sdmc.core.validation import check_integer, check_parameter
from sdmc.dominance.inputs import MIN_ROWS


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Samples:
    x: Array
    y: Array
    weights: tuple[Array, ...] | None = None  # one array for the pairs, or one for each sample
    paired: bool = field(default=True, metadata={"static": True})


def lsw_null(key: Array, *, n: int, x0: float, c0: float) -> Samples:
    """Section 7.1: x dominates y, and their distribution functions coincide above ``x0``."""
    check_integer("n", n, MIN_ROWS)
    check_parameter("x0", x0, 0, 1, "[)")
    check_parameter("c0", c0, 0, 1, "(]")
    u1, u2 = jax.random.uniform(key, (2, n))
    a0 = x0 * (1 - c0)
    return Samples(u1, jnp.where(u2 <= x0, (u2 - a0) / c0, u2))


def lsw_alternative(
    key: Array,
    *,
    n: int,
    a0: float,
    b1: float = 0.1,
    b2: float = 0.5,
    x0: float = 0.15,
    correlation: float = -0.5,
) -> Samples:
    """Section 7.2: the distribution functions cross, the more so the larger ``a0``.

    Outside both of the formula's ranges x is 0, an atom. ``correlation`` is that of the uniforms.
    """
    check_integer("n", n, MIN_ROWS)
    for name, value in {"a0": a0, "b1": b1, "b2": b2, "x0": x0}.items():
        check_parameter(name, value, 0, 1, "[)")
    check_parameter("correlation", correlation, -1, 1)
    rho = 2 * jnp.sin(math.pi * correlation / 6)
    z1, z2 = jax.random.normal(key, (2, n))
    u, y = ndtr(z1), ndtr(rho * z1 + jnp.sqrt(1 - rho**2) * z2)
    lower = jnp.where((a0 * b1 <= u) & (u <= x0), u - a0 * b1, 0)
    upper = jnp.where((x0 < u) & (u <= 1 - a0 * b2), u + a0 * b2, 0)
    return Samples(lower + upper, y)
