"""The public estimator, and the test of the composite null."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from sdmc.core import remarks, validation
from sdmc.core.execution import computing
from sdmc.core.result import announced, resampled_decision, resolution_warnings
from sdmc.independence import model_checks
from sdmc.independence.criterion import Model, Rho, Sample
from sdmc.independence.families import check_family
from sdmc.independence.inputs import Table, read_tables, require_variation
from sdmc.independence.result import SeparableFit, SpecificationResult
from sdmc.independence.separable_procedure import estimate, require_gram_rows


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
    settings = validation.read_resampling(n_resamples, alpha, seed)
    validation.check_integer("n_resamples", settings.n_resamples, 2)
    tables, rows, dropped = read_tables({"x": x, "y": y}, nan_policy)
    require_variation(tables[0])
    if family == "cdf":
        require_gram_rows(len(rows), "family='cdf'")
    shaped = (
        t.values if np.ndim(given) == 2 else t.values[:, 0]
        for t, given in zip(tables, (x, y), strict=True)
    )
    sample = Sample._make([*shaped, bounds])

    with computing():
        model_checks.check_rho(rho, sample)
        model = Model(rho if isinstance(rho, Hashable) else partial(rho), functions, None)
        found = estimate(model, sample, functions.transform(tables[0].values), settings)

    alpha, w = settings.alpha, found.w
    fit = SeparableFit(
        _title=f"Separable model: minimum distance from independence ({family})",
        method="cvm",
        rows_used=len(rows),
        rows_dropped=dropped,
        notes=tuple(remarks.column_notes({"x": x, "y": y}, dropped)),
        warnings=(*found.warnings, *remarks.order_warnings({"x": x, "y": y})),
        family=family,
        theta=found.theta,
        standard_errors=found.thetas.std(axis=0, ddof=1),
        confidence_interval=np.quantile(found.thetas, [alpha / 2, 1 - alpha / 2], axis=0).T,
        alpha=alpha,
        bootstrap_estimates=found.thetas,
        failed_resamples=settings.n_resamples - len(found.thetas),
        w=w[np.argsort(rows)],
        criterion=float(found.fitted.statistic),
        converged=bool(found.fitted.converged),
        _profiles=found.profiles,
    )
    shocks = w.reshape(len(w), -1)
    names = ["w"] if shocks.shape[1] == 1 else [f"w[{j}]" for j in range(shocks.shape[1])]
    return fit, found.null, tables[0], Table(shocks, names)
