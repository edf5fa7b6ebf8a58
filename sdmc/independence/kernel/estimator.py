"""The minimum-distance estimator of section 4, and its bootstrap.

A *point* is a value of theta, rescaled so that its bounds are the unit cube.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.stats import qmc

from sdmc.compiler.arrays import matmul
from sdmc.compiler.loops import map_each
from sdmc.core.draws import draw_rows, resample_keys
from sdmc.independence.kernel import criterion, optimise
from sdmc.independence.kernel.criterion import (
    BASIS_LIMIT,
    Model,
    ModelData,
    NystromBasis,
    disturbances,
)
from sdmc.independence.kernel.optimise import Minimum, to_angles, to_cube

SEARCH_ROWS = 1000
_STARTS = 3
_APART = 0.15  # the least distance between two starting points, along some axis


class Fit(NamedTuple):
    point: Array
    statistic: Array  # n M_n at the estimate
    converged: Array
    missed: Array  # the share of the Gram matrices' trace that the features miss
    side: Array
    basis: NystromBasis | None
    curvature: Array  # (p, p) the Hessian of n M_n in `optimise.to_angles`, divided by n M_n


class Resamples(NamedTuple):
    points: Array  # (B, p)
    statistics: Array  # (B,) T* of Theorem 5.2
    converged: Array
    basis_suffices: Array  # whether the sample's Nyström basis is accurate enough for the resample


def search_points(parameters: int) -> np.ndarray:
    exponent = min(4 + 2 * parameters, 10)
    return qmc.Sobol(parameters, scramble=False).random_base2(exponent) + 0.5 / 2**exponent


def coarse_search(model: Model, sample: ModelData) -> Array:
    """Return the criterion at each of the `search_points`."""
    return criterion.on_few_rows(
        model, sample, jnp.asarray(search_points(len(sample.bounds))), SEARCH_ROWS
    )


def best_starts(values: Array, parameters: int) -> Array:
    """Return the best search point, and the best ones away from it and from each other."""
    points, values = jnp.asarray(search_points(parameters)), jnp.nan_to_num(values, nan=jnp.inf)
    starts = []
    for _ in range(_STARTS):
        starts.append(points[values.argmin()])
        values = jnp.where(
            jnp.abs(points - starts[-1][None, :]).max(axis=1) < _APART, jnp.inf, values
        )
    return jnp.stack(starts)


def fit(model: Model, sample: ModelData, search_values: Array) -> Fit:
    """Run a local optimiser from the best points of `coarse_search`, and keep the lowest result."""
    side, x_missed = criterion.x_side(model, sample)
    x_side, parameters = criterion.own_side(model, side), len(sample.bounds)

    def value(basis: NystromBasis | None, point: Array) -> Array:
        return criterion.criterion(model, x_side, basis, disturbances(model, sample, point))

    def polish(
        _: int, state: tuple[Minimum, NystromBasis | None]
    ) -> tuple[Minimum, NystromBasis | None]:
        (start, _converged), basis = state
        if model.family.name == "cdf":
            found = optimise.compass(lambda point: value(basis, point), start, 0.03, 1e-5)
        else:  # the logarithm frees the tolerance from the criterion's scale
            found = optimise.lbfgs(
                lambda a: jnp.log(value(basis, to_cube(a))), to_angles(start), 1e-5
            )
            found = found._replace(point=to_cube(found.point))
        return found, criterion.basis_at(model, disturbances(model, sample, found.point))

    def from_start(start: Array) -> tuple[Minimum, NystromBasis | None, Array]:
        basis = criterion.basis_at(model, disturbances(model, sample, start))
        # A basis is accurate only near the theta that it was built at. So build one at the first
        # optimum, and optimise again.
        rounds = 1 if basis is None else 2
        found, basis = lax.fori_loop(0, rounds, polish, (Minimum(start, jnp.array(False)), basis))
        return found, basis, value(basis, found.point)

    candidates = lax.map(from_start, best_starts(search_values, parameters))
    best = jnp.nan_to_num(candidates[2], nan=jnp.inf).argmin()
    (point, converged), basis, statistic = jax.tree.map(lambda array: array[best], candidates)
    missed = jnp.maximum(
        x_missed, criterion.basis_error(model, basis, disturbances(model, sample, point))
    )
    curvature = jnp.eye(parameters)
    if model.family.name != "cdf":
        curvature = jax.hessian(lambda a: value(basis, to_cube(a)))(to_angles(point)) / statistic
    return Fit(point, statistic, converged, missed, side, basis, curvature)


def resample(
    key: Array, resamples: Array, model: Model, sample: ModelData, fitted: Fit
) -> Resamples:
    """Draw rows and estimate again, starting from the sample's estimate."""
    n, basis = len(sample.x), fitted.basis
    w, centre = disturbances(model, sample, fitted.point), to_angles(fitted.point)
    # Rescale theta so that the criterion is nearly |z|^2 / 2. L-BFGS then begins with a Newton
    # step.
    sizes, axes = jnp.linalg.eigh(fitted.curvature)
    whitening = axes * lax.rsqrt(jnp.maximum(jnp.abs(sizes), 1))[None, :]

    @jax.jit
    def one(key: Array) -> Array:
        rows = draw_rows(key, n)
        drawn, x_side = sample.take(rows), criterion.own_side(model, fitted.side, rows)

        def value(point: Array) -> Array:
            w_star = disturbances(model, drawn, point)
            return criterion.criterion(model, x_side, basis, w_star) / fitted.statistic

        def point_of(z: Array) -> Array:
            return to_cube(centre + matmul(whitening, z))

        if model.family.name == "cdf":
            point, converged = optimise.compass(value, fitted.point, 0.5 / n**0.5, 0.005 / n**0.5)
        else:
            tolerance = 0.05 / n**0.5
            z, converged = optimise.lbfgs(
                lambda z: value(point_of(z)), jnp.zeros_like(centre), tolerance
            )
            point = point_of(z)
        w_star = disturbances(model, drawn, point)
        statistic = criterion.recentred(model, fitted.side, basis, rows, w_star, w)
        basis_suffices = criterion.basis_error(model, basis, w_star) <= BASIS_LIMIT
        return jnp.append(
            point, jnp.stack([statistic, converged & jnp.isfinite(statistic), basis_suffices])
        )

    keys, size = resample_keys(key, resamples), n * (n if basis is None else len(basis.pivots))
    found = map_each(one, keys, size)
    return Resamples(found[:, :-3], found[:, -3], found[:, -2] > 0, found[:, -1] > 0)
