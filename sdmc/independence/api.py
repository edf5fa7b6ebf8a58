"""The public independence test, the separable model's estimator, and its specification test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sdmc.choices import FunctionFamily, IndependenceStatistic, NanPolicy, values_of
from sdmc.compiler.retracing import UserFunction
from sdmc.core import remarks, validation
from sdmc.core.columns import ColumnLike, as_ordered
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import announced, resampled_decision, resolution_warnings
from sdmc.core.execution import computing
from sdmc.core.frames import takes_columns
from sdmc.independence import model_checks, plan
from sdmc.independence.inputs import NamedColumns, read_tables, require_variation, scale_warnings
from sdmc.independence.kernel.criterion import Model, ModelData, Rho
from sdmc.independence.kernel.families import Family, check_family
from sdmc.independence.procedure import SIZED_BY_DATA
from sdmc.independence.result import IndependenceResult, SeparableFit, SpecificationResult
from sdmc.independence.separable_procedure import estimate, require_gram_rows
from sdmc.inference.choice import refuse_design
from sdmc.inference.described import read_multipliers
from sdmc.inference.one_sample import with_scheme
from sdmc.inference.runner import on_host
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.survey import Survey, with_survey


@takes_columns
@with_shared_text
def independence_test(
    x: ColumnLike,
    w: ColumnLike,
    *,
    data: Any = None,
    family: FunctionFamily = "cf",
    statistic: IndependenceStatistic = "cvm",
    standardize: bool = True,
    bound: float = 2.0,
    design: Survey | None = None,
    weights: ArrayLike | None = None,
    cluster: ColumnLike = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> IndependenceResult:
    """Test the null hypothesis that ``x`` and ``w`` are independent.

    The test can detect any kind of dependence, not only correlation. Rejecting shows that there is
    some, but not its direction or its strength. Not rejecting does not show independence.

    If ``w`` is the residual of a model fitted to the same rows, use `specification_test`.

    Parameters
    ----------
    x, w : array_like or DataFrame
        One or more columns each.
    %(family)s
    statistic : {"cvm", "ks"}
        The integrated squared distance from independence (Cramér-von Mises), or the largest
        distance on a grid (Kolmogorov-Smirnov).
    bound : float
        The functions' argument runs over [-bound, bound] in each column. It applies to "mgf", and
        to "cf" with "ks".
    %(dependent_rows)s
    %(draws)s
    %(data)s

    Returns
    -------
    IndependenceResult
        The p-value and the decision.

    Raises
    ------
    InputError
        If there are under ten rows, a column is constant, "mgf" would overflow, or the sample is
        too large for the options chosen.

    References
    ----------
    Brown, Deb and Wegkamp (2007), Tests of Independence in Separable Econometric Models.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> sdmc.independence_test(x, x * noise).reject  # uncorrelated, but dependent
    True
    """
    functions = check_family(family, standardize, bound)
    validation.check_choice("statistic", statistic, values_of(IndependenceStatistic))
    n_resamples, alpha, _ = draws = validation.read_resampling(n_resamples, alpha, seed)
    given = {"x": x, "w": w}
    ordered = {role: as_ordered(role, data, ranks=family == "cdf") for role, data in given.items()}
    keywords = DesignArguments(cluster, block_length=block_length, resampling=resampling)
    weights, drawn = with_survey(design, weights, keywords)
    tables, sample = read_tables(ordered, nan_policy, weights, drawn)
    for table in tables:
        require_variation(table)
    rows = with_scheme(sample, given | {"weights": weights}, drawn, read_multipliers)
    n, sampling = len(sample.rows), rows.sampling

    with on_host(draws, n) as runner:
        sides = [functions.transform(table.values) for table in tables]
        warnings = scale_warnings(functions, *sides) + resolution_warnings(n_resamples, alpha)
        options = statistic, SIZED_BY_DATA, sample.weights, sampling.multipliers
        value, null, _ = plan.run(runner, functions, sides, *options)

    left, right = (", ".join(table.names) for table in tables)
    left, right = (f"({side})" if ", " in side else side for side in (left, right))
    name = "Cramer-von Mises" if statistic == "cvm" else "Kolmogorov-Smirnov"
    result = IndependenceResult(
        _title=f"Independence: Brown-Deb-Wegkamp test ({family}, {name})",
        method=statistic,
        null_hypothesis=f"{left} and {right} are independent",
        alternative_hypothesis=f"{left} and {right} are dependent in some way",
        **resampled_decision(float(value), null, alpha),
        **rows.result_fields(sampling.on_speed([n]), warnings),
        family=family,
        _x=tables[0],
        _w=tables[1],
    )
    return announced(result)


@takes_columns
@with_shared_text
def fit_separable(
    rho: Rho,
    x: ColumnLike,
    y: ColumnLike,
    *,
    data: Any = None,
    bounds: Sequence[tuple[float, float]],
    family: FunctionFamily = "cf",
    standardize: bool = True,
    design: None = None,
    weights: None = None,
    cluster: None = None,
    block_length: None = None,
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> SeparableFit:
    """Estimate the theta that makes ``w = rho(x, y, theta)`` most nearly independent of ``x``.

    No distribution is assumed for w. Independence cannot identify an intercept or a scale of w, so
    leave those out of theta. The estimate means something only if the model is right, which
    `specification_test` tests.

    Parameters
    ----------
    %(separable_model)s
    %(family)s
    %(no_design)s
    %(draws)s
    %(data)s

    Returns
    -------
    SeparableFit
        The estimate, with bootstrap standard errors and intervals.

    Raises
    ------
    InputError
        If JAX cannot trace ``rho``, it is finite nowhere in the bounds, a parameter is not
        identified, or the optimiser converges in no resample.

    References
    ----------
    Brown, Deb and Wegkamp (2007), section 4.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> x, w = np.random.default_rng(0).normal(size=(2, 100))
    >>> def rho(x, y, theta):
    ...     return y - theta[0] * x
    >>> fit = sdmc.fit_separable(rho, x, 2 * x + w / 10, bounds=[(0, 5)], n_resamples=99)
    >>> fit.theta.round(1)
    array([2.])
    """
    _refuse_design(design, weights, cluster, block_length)
    settings = validation.read_resampling(n_resamples, alpha, seed)
    options = bounds, check_family(family, standardize), settings, nan_policy
    return announced(_estimate(rho, x, y, *options)[0])


@takes_columns
@with_shared_text
def specification_test(
    rho: Rho,
    x: ColumnLike,
    y: ColumnLike,
    *,
    data: Any = None,
    bounds: Sequence[tuple[float, float]],
    family: FunctionFamily = "cf",
    standardize: bool = True,
    design: None = None,
    weights: None = None,
    cluster: None = None,
    block_length: None = None,
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> SpecificationResult:
    """Test the null hypothesis that some theta makes ``rho(x, y, theta)`` independent of ``x``.

    Every resample estimates theta again, so the test allows for that estimation. Rejecting shows
    that the model is wrong for every theta within the bounds. Not rejecting does not show that it
    is right.

    Parameters
    ----------
    %(separable_model)s
    %(family)s
    %(no_design)s
    %(draws)s
    %(data)s

    Returns
    -------
    SpecificationResult
        The p-value and the decision, and the fit.

    Raises
    ------
    InputError
        As `fit_separable`.

    References
    ----------
    Brown, Deb and Wegkamp (2007), Theorem 5.2.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> x, w = np.random.default_rng(0).normal(size=(2, 100))
    >>> def rho(x, y, theta):
    ...     return y - theta[0] * x
    >>> sdmc.specification_test(rho, x, x**2 + w / 10, bounds=[(-5, 5)], n_resamples=99).reject
    True
    """
    _refuse_design(design, weights, cluster, block_length)
    settings = validation.read_resampling(n_resamples, alpha, seed)
    options = bounds, check_family(family, standardize), settings, nan_policy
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


def _refuse_design(
    design: Survey | None, weights: ColumnLike, cluster: ColumnLike, block_length: float | None
) -> None:
    remedy = "For a theta that is known, give x and w to independence_test, which takes a design."
    weights, drawn = with_survey(
        design, weights, DesignArguments(cluster, block_length=block_length)
    )
    refuse_design("A separable model's estimate", remedy, drawn, weights, takes_domain=False)


def _estimate(
    rho: Rho,
    x: ColumnLike,
    y: ColumnLike,
    bounds: Sequence[tuple[float, float]],
    functions: Family,
    settings: validation.Resampling,
    nan_policy: str,
) -> tuple[SeparableFit, np.ndarray, NamedColumns, NamedColumns]:
    family, box = functions.name, model_checks.read_bounds(bounds)
    validation.check_integer("n_resamples", settings.n_resamples, 2)
    tables, read = read_tables({"x": x, "y": y}, nan_policy, None, DesignArguments())
    rows, dropped = read.rows, read.n_incomplete
    require_variation(tables[0])
    if family == "cdf":
        require_gram_rows(len(rows), "family='cdf'")
    shaped = (
        t.values if np.ndim(given) == 2 else t.values[:, 0]
        for t, given in zip(tables, (x, y), strict=True)
    )
    sample = ModelData._make([*shaped, box])

    with computing():
        model_checks.check_rho(rho, sample)
        model = Model(UserFunction(rho, sample.x, sample.y, box[:, 0]), functions, None)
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
    return fit, found.null, tables[0], NamedColumns(shocks, names)
