"""The three families of test functions, each represented by its Gram matrix.

The criterion integrates a squared covariance over the family's index. Doing that integral first
gives n M_n = trace(K H L H) / n. K and L are the Gram matrices of x and w, whose entry (i, j) is
the integral of f(row i) f(row j), and H is the centring matrix.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.choices import FunctionFamily, values_of
from sdmc.compiler.types import SameArray
from sdmc.core.ranks import mid_ranks
from sdmc.core.validation import check_choice, check_flag, check_number

FAMILIES = values_of(FunctionFamily)


class Family(NamedTuple):
    name: str
    standardize: bool
    bound: float = 2.0

    def transform(self, data: SameArray) -> SameArray:
        """Rank or standardise (n, k) data as this family needs. It takes NumPy or JAX arrays."""
        xp = data.__array_namespace__()
        if self.name == "cdf":
            return xp.where(xp.isfinite(data).all(), mid_ranks(data), xp.nan)
        if not self.standardize:
            return data
        centred = data - data.mean(axis=0, keepdims=True)
        variance = xp.mean(centred**2, axis=0, keepdims=True)
        return centred * (1 / xp.sqrt(xp.where(variance > 0, variance, 1)))

    def gram(self, a: Array, b: Array) -> Array:
        """Return the Gram entries between the rows of a (n, k) and of b (m, k)."""
        pairs = [(u[:, None], v[None, :]) for u, v in zip(a.T, b.T, strict=True)]
        if self.name == "cf":
            return jnp.exp(sum((u - v) ** 2 for u, v in pairs) * (-0.5 / len(pairs)))
        if self.name == "cdf":
            return jnp.asarray(math.prod(1 - jnp.maximum(u, v) for u, v in pairs))
        return jnp.asarray(math.prod(_sinhc(self.bound * u, self.bound * v) for u, v in pairs))

    def diagonal(self, a: Array) -> Array:
        return jax.vmap(lambda row: self.gram(row[None], row[None])[0, 0])(a)


def check_family(name: str, standardize: bool, bound: float = 2.0) -> Family:
    return Family(
        check_choice("family", name, FAMILIES),
        check_flag("standardize", standardize),
        check_number("bound", bound, 0),
    )


def _sinhc(u: Array, v: Array) -> Array:
    """Return sinh(z) / z at z = u + v. Exponentials of u and v are far fewer than those of z."""
    z = u + v
    small = jnp.abs(z) < 0.02
    twice_sinh = jnp.exp(u) * jnp.exp(v) - jnp.exp(-u) * jnp.exp(-v)
    return jnp.where(small, 1 + z**2 / 6 * (1 + z**2 / 20), twice_sinh / jnp.where(small, 1, 2 * z))
