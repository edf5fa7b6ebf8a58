"""What can be wrong with the user's ``rho``, each with a message that names it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.core.validation import check_interval
from sdmc.independence.kernel.criterion import Model, ModelData, Rho

MAX_PARAMETERS = 20
_FLAT = 1e-8
_ON_BOUND = 1e-4


def read_bounds(bounds: Sequence[tuple[float, float]]) -> np.ndarray:
    if not hasattr(bounds, "__len__") or not 1 <= len(bounds) <= MAX_PARAMETERS:
        raise InputError(f"bounds must be a list of 1 to {MAX_PARAMETERS} pairs, as in [(0, 1)].")
    return np.array([check_interval(f"bounds[{i}]", pair) for i, pair in enumerate(bounds)])


def check_rho(rho: Rho, sample: ModelData) -> None:
    if not callable(rho):
        raise InputError(f"rho must be a function rho(x, y, theta), not {rho!r}.")
    n, theta = len(sample.x), sample.bounds.mean(axis=1)
    try:
        shape = jax.eval_shape(rho, sample.x, sample.y, theta)
    except Exception as error:
        first_line = str(error).partition("\n")[0]
        raise InputError(
            f"JAX cannot trace rho with x of shape {sample.x.shape}, y of shape {sample.y.shape} "
            f"and theta of shape {theta.shape}. Write it with jax.numpy, and with jnp.where in "
            "place of `if`. Pass every variable that it uses as a column of x or y, as rows with "
            f"missing values are dropped. It raised {type(error).__name__}: {first_line}"
        ) from error
    found = getattr(shape, "shape", None)
    if found is None or len(found) not in (1, 2) or found[0] != n or found[1:] in ((0,), (n,)):
        raise InputError(
            f"rho must return one array of shape ({n},) or ({n}, k), a row for each observation, "
            f"but it returns {type(shape).__name__ if found is None else f'shape {found}'}."
        )
    # An array from outside has no effect where its coefficient is zero, so try several points.
    rng = np.random.default_rng(0)
    order, (low, high) = rng.permutation(n), sample.bounds.T
    for point in [theta, *(low + (high - low) * rng.random((4, len(theta))))]:
        forward = np.asarray(rho(*map(jnp.asarray, (sample.x, sample.y, point))))[order]
        moved = np.asarray(rho(*map(jnp.asarray, (sample.x[order], sample.y[order], point))))
        size = np.abs(forward[np.isfinite(forward)]).max(initial=0)
        if not np.allclose(forward, moved, rtol=1e-5, atol=1e-6 * size, equal_nan=True):
            raise InputError(
                "rho depends on the order of the rows, so resampling them would be wrong. Pass "
                "every variable that it uses, lags too, as a column of x or y."
            )


def search_warnings(
    model: Model, sample: ModelData, points: np.ndarray, values: np.ndarray
) -> list[str]:
    """Explain the points of the coarse search at which the criterion is not finite."""
    bad = ~np.isfinite(values)
    if not bad.any():
        return []
    theta = np.asarray(sample.theta(points[bad][0]))
    w = np.asarray(model.rho(*map(jnp.asarray, (sample.x, sample.y, theta)))).reshape(
        len(sample.x), -1
    )
    rows = int((~np.isfinite(w)).any(axis=1).sum())
    cause = (
        f"rho gives NaN or infinite values in {counted(rows, 'row')} at theta = "
        f"{theta.round(4).tolist()}"
        if rows
        else f"family='mgf' would overflow at theta = {theta.round(4).tolist()}"
    )
    remedy = "Narrow the bounds, or check the data." if rows else "Use family='cf'."
    if bad.all():
        raise InputError(f"{cause}, and the criterion is finite nowhere in the bounds. {remedy}")
    return [f"{cause}; {bad.mean():.0%} of the searched points were passed over. {remedy}"]


def refuse_flat(profiles: np.ndarray, curvature: np.ndarray | None = None) -> None:
    """Refuse a model whose criterion does not vary with some parameter or combination of them.

    ``profiles`` has a row of the criterion's values along each parameter, or one row for the whole
    coarse search. ``curvature`` is the Hessian at the estimate.
    """
    spread = np.array(
        [
            np.ptp(row[np.isfinite(row)]) if np.isfinite(row).sum() > 1 else np.inf
            for row in profiles
        ]
    )
    flat = np.flatnonzero(spread <= _FLAT * np.nanmedian(np.abs(profiles), axis=1) + 1e-13)
    where = " and ".join(f"theta[{i}]" for i in flat) if curvature is not None else "theta"
    if not flat.size and curvature is not None and np.isfinite(curvature).all():
        sizes, axes = np.linalg.eigh(curvature)
        if np.abs(sizes).min() < 1e-6 * np.abs(sizes).max():
            flat = np.flatnonzero(np.abs(axes[:, np.abs(sizes).argmin()]) > 0.05)
            where = "a combination of " + " and ".join(f"theta[{i}]" for i in flat)
    if flat.size:
        raise InputError(
            f"The criterion is flat in {where}, which is therefore not identified. Independence "
            "cannot fix an intercept or a scale of w, or a parameter that rho ignores; remove it."
        )


def bound_warnings(point: np.ndarray, bounds: np.ndarray) -> list[str]:
    return [
        f"theta[{i}] is on its {'upper' if u > 0.5 else 'lower'} bound, "
        f"{bounds[i, int(u > 0.5)]:g}. The bootstrap is not valid there; widen the bounds."
        for i, u in enumerate(point)
        if min(u, 1 - u) < _ON_BOUND
    ]


def optimiser_warnings(converged: bool, sound: np.ndarray) -> list[str]:
    """``sound`` marks the resamples in which the optimiser succeeded."""
    if sound.sum() < 2:
        raise InputError(
            "The optimiser converged in no resample. rho may not be smooth in theta (then use "
            "family='cdf'), or its gradient may be NaN."
        )
    warnings = []
    if not converged:
        warnings.append("The optimiser did not converge, so theta may not minimise the criterion.")
    if failed := int((~sound).sum()):
        warnings.append(
            f"The optimiser failed in {failed} of {len(sound)} resamples, which are left out."
        )
    return warnings
