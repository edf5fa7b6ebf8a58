"""The public estimator, and the test of the composite null."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from sdmc.compiler.programs import compiled
from sdmc.core import remarks, validation
from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError
from sdmc.core.execution import computing, run_resamples
from sdmc.core.result import announced, resampled_decision, resolution_warnings
from sdmc.independence import criterion, estimator, model_checks
from sdmc.independence.api import features
from sdmc.independence.criterion import FRAME_LIMIT, FRAME_TOLERANCE, GRAM_UP_TO, Model, Rho, Sample
from sdmc.independence.estimator import Fit, Resamples
from sdmc.independence.families import check_family
from sdmc.independence.inputs import Table, read_tables, require_variation, scale_warnings
from sdmc.independence.result import SeparableFit, SpecificationResult

GRAM_ROWS = 1500
_MOST_PIVOTS = 192
_PROFILE_POINTS = 41

_coarse_search = compiled(estimator.coarse_search, "model")
_on_few_rows = compiled(criterion.on_few_rows, "model", "most")
_disturbances = compiled(criterion.disturbances, "model", hot=False)
_fit = compiled(estimator.fit, "model", hot=False)
_resample = compiled(estimator.resample, "model")


def fit_separable(
    rho: Rho,
    x: Any,
    y: Any,
    *,
    bounds: Sequence[tuple[float, float]],
    family: Literal["cf", "mgf", "cdf"] = "cf",
    standardize: bool = True,
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: Literal["raise", "omit"] = "raise",
) -> SeparableFit:
    """Estimate the theta that makes ``w = rho(x, y, theta)`` most nearly independent of ``x``.

    Parameters
    ----------
    rho : callable
        A pure JAX function of the whole sample that returns shape (n,) or (n, k). It gets ``x``
        and ``y`` as arrays of the shapes given here, and ``theta`` with shape (p,).
    x, y : array_like or DataFrame
        The exogenous and the endogenous variables.
    bounds : list of (low, high)
        One pair for each parameter.
    family, standardize
        As in `independence_test`.
    n_resamples, alpha, seed, nan_policy
        As in `dominance_test`. The intervals have level 1 - ``alpha``.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> x, w = np.random.default_rng(0).normal(size=(2, 100))
    >>> def rho(x, y, theta):
    ...     return y - theta[0] * x
    >>> fit = sdmc.fit_separable(rho, x, 2 * x + w / 10, bounds=[(0, 5)], n_resamples=99)
    >>> fit.theta.round(1)
    array([2.])

    References
    ----------
    Brown, Deb and Wegkamp (2007), section 4.
    """
    options = bounds, family, standardize, n_resamples, alpha, seed, nan_policy
    return announced(_estimate(rho, x, y, *options)[0])


def specification_test(
    rho: Rho,
    x: Any,
    y: Any,
    *,
    bounds: Sequence[tuple[float, float]],
    family: Literal["cf", "mgf", "cdf"] = "cf",
    standardize: bool = True,
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: Literal["raise", "omit"] = "raise",
) -> SpecificationResult:
    """Test the null hypothesis that some theta makes ``rho(x, y, theta)`` independent of ``x``.

    The arguments are those of `fit_separable`. Every resample estimates theta again.

    References
    ----------
    Brown, Deb and Wegkamp (2007), Theorem 5.2.
    """
    options = bounds, family, standardize, n_resamples, alpha, seed, nan_policy
    fit, null, exogenous, shocks = _estimate(rho, x, y, *options)
    claim = f"w = rho(x, y, theta) independent of {', '.join(exogenous.names)}"
    result = SpecificationResult(
        _title=f"Specification: Brown-Deb-Wegkamp test ({family})",
        method="cvm",
        null_hypothesis=f"some theta within the bounds makes {claim}",
        alternative_hypothesis=f"no such theta makes {claim}",
        **resampled_decision(fit.criterion, null, fit.alpha),
        rows_used=fit.rows_used,
        rows_dropped=fit.rows_dropped,
        notes=fit.notes,
        warnings=(*fit.warnings, *resolution_warnings(len(null), fit.alpha)),
        family=family,
        theta=fit.theta,
        fit=fit,
        _x=exogenous,
        _w=shocks,
    )
    return announced(result)


def _estimate(
    rho: Rho,
    x: Any,
    y: Any,
    bounds: Any,
    family: str,
    standardize: bool,
    n_resamples: int,
    alpha: float,
    seed: int,
    nan_policy: str,
) -> tuple[SeparableFit, np.ndarray, Table, Table]:
    functions, bounds = check_family(family, standardize), model_checks.read_bounds(bounds)
    n_resamples, alpha = validation.check_resampling(n_resamples, alpha)
    validation.check_integer("n_resamples", n_resamples, 2)
    seed = validation.check_seed(seed)
    tables, rows, dropped = read_tables({"x": x, "y": y}, nan_policy)
    require_variation(tables[0])
    if family == "cdf":
        _require_gram_rows(len(rows), "family='cdf'")
    shaped = (
        t.values if np.ndim(given) == 2 else t.values[:, 0]
        for t, given in zip(tables, (x, y), strict=True)
    )
    sample = Sample._make([*shaped, bounds])

    with computing():
        model_checks.check_rho(rho, sample)
        model = Model(rho if isinstance(rho, Hashable) else partial(rho), functions, None)
        exogenous = functions.transform(tables[0].values)
        scale_warnings(functions, exogenous)
        fitted, drawn, profiles, warnings = _fit_and_resample(
            model, sample, exogenous, n_resamples, seed
        )
        warnings += scale_warnings(
            functions, exogenous, np.asarray(_disturbances(model, sample, fitted.point))
        )
        theta = np.asarray(sample.theta(fitted.point))
        w = np.asarray(rho(*map(jnp.asarray, (sample.x, sample.y, theta))))

    sound = drawn.converged & drawn.framed
    if sound.sum() < 2:
        raise InputError(
            "The optimiser converged in no resample. rho may not be smooth in theta (then use "
            "family='cdf'), or its gradient may be NaN."
        )
    warnings += model_checks.bound_warnings(np.asarray(fitted.point), bounds)
    if not fitted.converged:
        warnings.append("The optimiser did not converge, so theta may not minimise the criterion.")
    if failed := int((~sound).sum()):
        warnings.append(
            f"The optimiser failed in {failed} of {n_resamples} resamples, which are left out."
        )
    estimates = np.asarray(sample.theta(drawn.points[sound]))
    fit = SeparableFit(
        _title=f"Separable model: minimum distance from independence ({family})",
        method="cvm",
        rows_used=len(rows),
        rows_dropped=dropped,
        notes=tuple(remarks.column_notes({"x": x, "y": y}, dropped)),
        warnings=(*warnings, *remarks.order_warnings({"x": x, "y": y})),
        family=family,
        theta=theta,
        standard_errors=estimates.std(axis=0, ddof=1),
        confidence_interval=np.quantile(estimates, [alpha / 2, 1 - alpha / 2], axis=0).T,
        alpha=alpha,
        bootstrap_estimates=estimates,
        failed_resamples=failed,
        w=w[np.argsort(rows)],
        criterion=float(fitted.statistic),
        converged=bool(fitted.converged),
        _profiles=(np.linspace(bounds[:, 0], bounds[:, 1], _PROFILE_POINTS).T, profiles),
    )
    shocks = w.reshape(len(w), -1)
    names = ["w"] if shocks.shape[1] == 1 else [f"w[{j}]" for j in range(shocks.shape[1])]
    return fit, np.asarray(drawn.statistics[sound]), tables[0], Table(shocks, names)


def _require_gram_rows(rows: int, what: str) -> None:
    if rows > GRAM_ROWS:
        raise InputError(
            f"With {what}, the estimator's cost grows with the square of the rows. The limit is "
            f"{GRAM_ROWS:,} rows, and there are {rows:,}. Use family='cf' with one or two columns."
        )


def _ranks(model: Model, x: np.ndarray, w: jax.Array) -> tuple[int, int] | None:
    """Size the features from the data, with pivots to spare. None stands for Gram matrices."""
    if model.family.name == "cdf" or len(x) <= GRAM_UP_TO:
        return None
    of_x, of_w = (features(model.family, np.asarray(side), _MOST_PIVOTS) for side in (x, w))
    if max(of_x.residual, of_w.residual) > FRAME_LIMIT / 10:
        return None
    axes = int(np.sum(1 - np.cumsum(of_x.shares) > max(FRAME_TOLERANCE, 2 * of_x.residual))) + 1
    pivots = -(-int(1.3 * of_w.rank) // 16) * 16
    return (-(-axes // 8) * 8, pivots) if pivots < len(x) / 2 else None


def _fit_and_resample(
    model: Model, sample: Sample, x: np.ndarray, n_resamples: int, seed: int
) -> tuple[Fit, Resamples, np.ndarray, list[str]]:
    points = estimator.search_points(len(sample.bounds))
    values = np.asarray(_coarse_search(model, sample))
    warnings = model_checks.search_warnings(model, sample, points, values)
    model_checks.refuse_flat(values[None])
    ranks = _ranks(model, x, _disturbances(model, sample, points[np.nanargmin(values)]))

    # If the features prove too few for some sample, Gram matrices take over.
    for sized in dict.fromkeys([model._replace(ranks=ranks), model]):
        if sized.ranks is None:
            _require_gram_rows(len(x), "data of such high rank (many columns, or heavy tails)")
        fitted = _fit(sized, sample, values)
        if fitted.missed > FRAME_LIMIT:
            continue
        profiles = _profiles(model, sample, np.asarray(fitted.point))
        model_checks.refuse_flat(profiles, np.asarray(fitted.curvature))

        def draw(numbers: np.ndarray, sized: Model = sized, fitted: Fit = fitted) -> Any:
            return np.column_stack(_resample(seed_key(seed), numbers, sized, sample, fitted))

        table: Any = run_resamples(draw, n_resamples, 50)
        drawn = Resamples(table[:, :-3], table[:, -3], table[:, -2] > 0, table[:, -1] > 0)
        if drawn.framed.all() or len(x) > GRAM_ROWS:
            break
    return fitted, drawn, profiles, warnings


def _profiles(model: Model, sample: Sample, point: np.ndarray) -> np.ndarray:
    """Return the criterion along each parameter through the estimate."""
    along = np.eye(len(point), dtype=bool)[:, None, :]
    points = np.where(along, np.linspace(0, 1, _PROFILE_POINTS)[None, :, None], point)
    values = _on_few_rows(model, sample, points.reshape(-1, len(point)), estimator.SEARCH_ROWS)
    return np.asarray(values).reshape(len(point), -1)
