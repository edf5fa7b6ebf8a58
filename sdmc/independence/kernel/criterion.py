"""The criterion n M_n(theta) of section 4, and the recentred criterion of Theorem 5.2.

Both are squared norms of the process sqrt(n) D_n. In a small sample they come from n x n Gram
matrices. In a larger one, x and w are replaced by a few features each, and the process is the small
matrix of their covariances. w changes with theta, so its features come from a `NystromBasis`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from sdmc.compiler.arrays import matmul, transposed
from sdmc.compiler.types import EitherArray
from sdmc.independence.kernel.families import Family
from sdmc.independence.kernel.features import pivoted_cholesky, principal_features

Rho = Callable[[Array, Array, Array], Array]

GRAM_UP_TO = 128  # rows, up to which Gram matrices cost no more than features
BASIS_TOLERANCE = 1e-6
# A basis is too coarse for a sample if it misses more than this share of the Gram matrix's trace.
BASIS_LIMIT = 1e-3


class Model(NamedTuple):
    rho: Rho
    family: Family
    ranks: tuple[int, int] | None  # the numbers of features of x and w; None for Gram matrices


class ModelData(NamedTuple):
    x: Array
    y: Array
    bounds: Array  # (p, 2)

    def theta(self, point: Array) -> Array:
        """Map a point of the unit cube into the bounds."""
        return self.bounds[:, 0] + point * (self.bounds[:, 1] - self.bounds[:, 0])

    def take(self, rows: Array) -> "ModelData":
        return self._replace(x=self.x[rows], y=self.y[rows])


class NystromBasis(NamedTuple):
    """A fixed basis, in which any w has the features gram(w, pivots) @ whitener."""

    pivots: Array
    whitener: Array
    trace: Array  # of the centred Gram matrix that it was built from


def as_columns(values: EitherArray) -> Array:
    return jnp.asarray(values, jnp.float64).reshape(len(values), -1)


def disturbances(model: Model, sample: ModelData, point: Array) -> Array:
    """Return w = rho(x, y, theta), transformed for the family. It is standardised at each theta."""
    w = as_columns(model.rho(sample.x, sample.y, sample.theta(point)))
    return model.family.transform(w)


def x_side(model: Model, sample: ModelData) -> tuple[Array, Array]:
    """Return the centred features or the Gram matrix of x, and the share of the trace missed."""
    x = model.family.transform(as_columns(sample.x))
    if model.ranks is None:
        return model.family.gram(x, x), jnp.array(0.0)
    features = principal_features(model.family, x, 2 * model.ranks[0])
    return features.unscaled(model.ranks[0]), 1 - features.shares[: model.ranks[0]].sum()


def basis_at(model: Model, w: Array) -> NystromBasis | None:
    """Return a basis that suits this w, or None if the model uses Gram matrices."""
    if model.ranks is None:
        return None
    factor = pivoted_cholesky(model.family, w, model.ranks[1], BASIS_TOLERANCE / 100)
    used = jnp.arange(len(factor.pivots)) < factor.rank
    identity = jnp.eye(len(used))
    upper = jnp.where(used[:, None] & used[None, :], factor.rows[:, factor.pivots], identity)
    return NystromBasis(
        w[factor.pivots], solve_triangular(upper, identity) * used[None, :], factor.trace
    )


def basis_error(model: Model, basis: NystromBasis | None, w: Array) -> Array:
    """Return the share of the trace of w's Gram matrix that the basis misses."""
    if basis is None:
        return jnp.array(0.0)
    features = matmul(model.family.gram(w, basis.pivots), basis.whitener)
    return (model.family.diagonal(w).sum() - jnp.sum(features**2)) / basis.trace


def centred(gram: Array) -> Array:
    by_column = gram - gram.mean(axis=0, keepdims=True)
    return by_column - by_column.mean(axis=1, keepdims=True)


def own_side(model: Model, side: Array, rows: Array | None = None) -> Array:
    """Centre `x_side` on the means of a resample's ``rows``, or of the sample itself."""
    if model.ranks is None:
        return centred(side if rows is None else side[rows][:, rows])
    features = side if rows is None else side[rows] - side[rows].mean(axis=0, keepdims=True)
    return transposed(features)


def _process(model: Model, x_side: Array, basis: NystromBasis, w: Array) -> Array:
    return (
        matmul(matmul(x_side, model.family.gram(w, basis.pivots)), basis.whitener) / len(w) ** 0.5
    )


def criterion(model: Model, x_side: Array, basis: NystromBasis | None, w: Array) -> Array:
    """Return n M_n. ``x_side`` is what `own_side` gives."""
    if basis is None:
        return jnp.sum(x_side * model.family.gram(w, w)) / len(w)
    return jnp.sum(_process(model, x_side, basis, w) ** 2)


def recentred(
    model: Model, side: Array, basis: NystromBasis | None, rows: Array, w_star: Array, w: Array
) -> Array:
    """Return T* of Theorem 5.2, for the resample ``rows`` with disturbances ``w_star``."""
    x_side = own_side(model, side, rows)
    if basis is not None:
        return jnp.sum(
            (_process(model, x_side, basis, w_star) - _process(model, side.T, basis, w)) ** 2
        )
    cross = jnp.sum(centred(side[rows]) * model.family.gram(w_star, w)) / len(w)
    return (
        criterion(model, x_side, None, w_star)
        - 2 * cross
        + criterion(model, centred(side), None, w)
    )


def on_few_rows(model: Model, sample: ModelData, points: Array, most: int) -> Array:
    """Return the exact criterion at each point, on at most ``most`` evenly spread rows."""
    n = len(sample.x)
    rows = jnp.arange(min(n, most)) * n // min(n, most)
    x = model.family.transform(as_columns(sample.x))[rows]
    x_side = centred(model.family.gram(x, x))
    return lax.map(
        lambda p: criterion(model, x_side, None, disturbances(model, sample, p)[rows]), points
    )
