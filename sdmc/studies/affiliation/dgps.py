"""The data-generating processes of the affiliation studies. Each returns rows on the unit cube."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from sdmc.core.validation import MIN_ROWS, check_choice, check_integer, check_parameter


def gaussian_copula(key: Array, *, n: int, rho: float) -> Array:
    """A Gaussian copula, affiliated if rho >= 0.

    It stands in for the positive dependence of Figure 2, which the paper does not define.
    """
    check_integer("n", n, MIN_ROWS)
    check_parameter("rho", rho, -1, 1)
    z1, z2 = jax.random.normal(key, (2, n))
    return ndtr(jnp.column_stack([z1, rho * z1 + jnp.sqrt(1 - rho**2) * z2]))


def diamond(key: Array, *, n: int) -> Array:
    """Figure 3: uniform on a square turned by 45 degrees. Uncorrelated, and not affiliated."""
    u1, u2 = jax.random.uniform(key, (2, check_integer("n", n, MIN_ROWS)))
    return jnp.column_stack([u1 + u2, u1 - u2 + 1]) / 2


def dgp1(key: Array, *, n: int, rho: float) -> Array:
    """A Gaussian copula in the lower left quadrant, and independence in the other three.

    The paper's definition names the lower left quadrant twice. Its printed correlations show that
    the second is the upper left.
    """
    copula_key, uniform_key, quadrant_key = jax.random.split(key, 3)
    dependent = gaussian_copula(copula_key, n=n, rho=rho)
    upper = jax.random.bernoulli(quadrant_key, 0.5, (n, 2))
    independent = jax.random.uniform(uniform_key, (n, 2))
    return (upper + jnp.where(upper.any(axis=1, keepdims=True), independent, dependent)) / 2


def dgp2(key: Array, *, n: int, a: float) -> Array:
    """Negative dependence below ``a``, and positive dependence above it."""
    check_parameter("a", a, 0, 1)
    u1, u2, v = jax.random.uniform(key, (3, check_integer("n", n, MIN_ROWS)))
    u, u3 = jnp.column_stack([u1, u2]), a * v
    low = jnp.column_stack([u1 + u3, u2 - u3 + a]) / 2
    high = (u + ((1 - a) * v + a)[:, None]) / 2
    below, above = (side.all(axis=1, keepdims=True) for side in (u < a, u >= a))
    return jnp.where(below, low, jnp.where(above, high, u))


# For each null: a Gaussian copula's correlation, the number of columns, and how many are discrete.
_NULLS = {
    "independent": (0.0, 2, 0),
    "gaussian_0.05": (0.05, 2, 0),
    "gaussian_0.3": (0.3, 2, 0),
    "gaussian_0.9": (0.9, 2, 0),
    "diagonal_blocks": (0.0, 2, 0),
    "one_discrete": (0.0, 2, 1),
    "both_discrete": (0.0, 2, 2),
    "discrete_dependent": (0.3, 2, 1),
    "three_independent": (0.0, 3, 0),
    "three_one_pair": (0.7, 3, 0),
}


def affiliated(key: Array, *, n: int, design: str) -> Array:
    """Distributions that obey the null. A discrete column has six values, as bidders might."""
    rho, d, discrete = _NULLS[check_choice("design", design, _NULLS)]
    pair_key, third_key, block_key = jax.random.split(key, 3)
    third = jax.random.uniform(third_key, (n, d - 2))
    rows = jnp.hstack([gaussian_copula(pair_key, n=n, rho=rho), third])
    if design == "diagonal_blocks":
        rows = (rows + jax.random.randint(block_key, (n, 1), 0, 3)) / 3
    counts = jnp.minimum(jnp.floor(jnp.log1p(-rows) / math.log(0.6)), 5) / 5
    return jnp.hstack([counts[:, :discrete], rows[:, discrete:]])
