"""The data-generating processes of the independence studies."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.core.validation import MIN_ROWS, check_integer, check_number, check_parameter
from sdmc.independence.demand import quasilinear_demand


class Market(NamedTuple):
    prices: Array
    quantities: Array
    theta: Array  # the true shares, without the last


def market(key: Array, *, n: int, theta: Sequence[float], curvature: float = 1.0) -> Market:
    """Appendices A and B. Marginal utility is theta / y^curvature; the fitted model says 1."""
    shares = [check_number("Each of theta", share, 0, 1) for share in theta]
    shares.append(check_number("1 - sum(theta)", 1 - sum(shares), 0, 1))
    check_parameter("curvature", curvature, 0, math.inf)
    u, w = jax.random.uniform(key, (2, check_integer("n", n, MIN_ROWS), len(shares)))
    quantities = (jnp.array(shares)[None, :] / (1 + u - w)) ** (1 / curvature)
    return Market(1 + u, quantities, jnp.array(shares[:-1]))


def shocks_at(key: Array, *, n: int, theta0: float, theta: float) -> tuple[Array, Array]:
    """Tables 2 to 4: prices, and the shocks that the share ``theta0`` would imply."""
    check_parameter("theta0", theta0, 0, 1)
    prices, quantities, _ = market(key, n=n, theta=[theta])
    return prices, quasilinear_demand(prices, quantities, jnp.array([theta0]))


def perfect_dependence(key: Array, *, n: int) -> tuple[Array, Array]:
    """Table 5."""
    w = jax.random.uniform(key, (check_integer("n", n, MIN_ROWS), 2))
    return w + 1, w


def correlated_normals(key: Array, *, n: int, sigma: float) -> tuple[Array, Array]:
    """Tables 6 to 8: each column of w has correlation ``sigma`` with its column of x."""
    check_parameter("sigma", sigma, -1, 1)
    x, noise = jax.random.normal(key, (2, check_integer("n", n, MIN_ROWS), 2))
    return x, sigma * x + jnp.sqrt(1 - sigma**2) * noise
