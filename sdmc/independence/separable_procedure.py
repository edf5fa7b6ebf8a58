"""Fit the user's separable model: a coarse search, a local optimiser, and the bootstrap."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sdmc.compiler.programs import compiled
from sdmc.core.columns import refuse_quadratic_cost
from sdmc.core.validation import Resampling
from sdmc.independence import model_checks, plan
from sdmc.independence.inputs import scale_warnings
from sdmc.independence.kernel import criterion, estimator
from sdmc.independence.kernel.criterion import (
    BASIS_LIMIT,
    BASIS_TOLERANCE,
    GRAM_UP_TO,
    Model,
    ModelData,
)
from sdmc.independence.kernel.estimator import Fit, Resamples
from sdmc.independence.sized_features import features
from sdmc.inference.runner import on_host

GRAM_ROWS = 1500
_MOST_PIVOTS = 192
_PROFILE_POINTS = 41

_coarse_search = compiled(estimator.coarse_search, "model")
_on_few_rows = compiled(criterion.on_few_rows, "model", "most")
_disturbances = compiled(criterion.disturbances, "model", hot=False)


class Estimate(NamedTuple):
    fitted: Fit
    theta: np.ndarray
    w: np.ndarray
    thetas: np.ndarray  # of the resamples in which the optimiser succeeded
    null: np.ndarray  # their T*
    profiles: tuple[np.ndarray, np.ndarray]  # each parameter's values, and the criterion there
    warnings: list[str]


def estimate(model: Model, sample: ModelData, x: np.ndarray, settings: Resampling) -> Estimate:
    """``x`` is the sample's x after `Family.transform`."""
    scale_warnings(model.family, x)
    fitted, drawn, profiles, warnings = _fit_and_resample(model, sample, x, settings)
    point, sound = np.asarray(fitted.point), np.asarray(drawn.converged & drawn.basis_suffices)
    warnings += scale_warnings(model.family, x, np.asarray(_disturbances(model, sample, point)))
    warnings += model_checks.bound_warnings(point, np.asarray(sample.bounds))
    warnings += model_checks.optimiser_warnings(bool(fitted.converged), sound)
    theta, thetas = (np.asarray(sample.theta(p)) for p in (fitted.point, drawn.points[sound]))
    w = np.asarray(model.rho(*map(jnp.asarray, (sample.x, sample.y, theta))))
    along = np.linspace(sample.bounds[:, 0], sample.bounds[:, 1], _PROFILE_POINTS).T
    null = np.asarray(drawn.statistics[sound])
    return Estimate(fitted, theta, w, thetas, null, (along, profiles), warnings)


def require_gram_rows(rows: int, what: str) -> None:
    refuse_quadratic_cost(what, rows, GRAM_ROWS, "Use family='cf' with one or two columns.")


def _ranks(model: Model, x: np.ndarray, w: jax.Array) -> tuple[int, int] | None:
    """Return how many features x and w need, with a margin; None if Gram matrices are better."""
    if model.family.name == "cdf" or len(x) <= GRAM_UP_TO:
        return None
    of_x, of_w = (features(model.family, np.asarray(side), _MOST_PIVOTS) for side in (x, w))
    if max(of_x.residual, of_w.residual) > BASIS_LIMIT / 10:
        return None
    axes = int(np.sum(1 - np.cumsum(of_x.shares) > max(BASIS_TOLERANCE, 2 * of_x.residual))) + 1
    pivots = -(-int(1.3 * of_w.rank) // 16) * 16
    return (-(-axes // 8) * 8, pivots) if pivots < len(x) / 2 else None


def _fit_and_resample(
    model: Model, sample: ModelData, x: np.ndarray, settings: Resampling
) -> tuple[Fit, Resamples, np.ndarray, list[str]]:
    points = estimator.search_points(len(sample.bounds))
    values = np.asarray(_coarse_search(model, sample))
    warnings = model_checks.search_warnings(model, sample, points, values)
    model_checks.refuse_flat(values[None])
    ranks = _ranks(model, x, _disturbances(model, sample, points[np.nanargmin(values)]))

    profiles = np.zeros(0)

    def proceeds(fitted: Fit) -> bool:
        nonlocal profiles
        if fitted.missed > BASIS_LIMIT:
            return False
        profiles = _profiles(model, sample, np.asarray(fitted.point))
        model_checks.refuse_flat(profiles, np.asarray(fitted.curvature))
        return True

    # If the features prove too few for some sample, Gram matrices take over.
    for sized in dict.fromkeys([model._replace(ranks=ranks), model]):
        if sized.ranks is None:
            require_gram_rows(len(x), "data of such high rank (many columns, or heavy tails)")
        with on_host(settings) as runner:
            fitted, drawn = plan.fit_and_resample(runner, sized, sample, values, proceeds)
        if drawn is not None and (drawn.basis_suffices.all() or len(x) > GRAM_ROWS):
            break
    assert drawn is not None
    return fitted, drawn, profiles, warnings


def _profiles(model: Model, sample: ModelData, point: np.ndarray) -> np.ndarray:
    """Return the criterion along each parameter through the estimate."""
    along = np.eye(len(point), dtype=bool)[:, None, :]
    points = np.where(along, np.linspace(0, 1, _PROFILE_POINTS)[None, :, None], point)
    values = _on_few_rows(model, sample, points.reshape(-1, len(point)), estimator.SEARCH_ROWS)
    return np.asarray(values).reshape(len(point), -1)
