"""The public test of the simple null."""

from functools import partial
from typing import Any, Literal

from sdmc.core import remarks, validation
from sdmc.core.columns import as_ordered
from sdmc.core.draws import seed_key
from sdmc.core.execution import computing, run_resamples
from sdmc.core.result import announced, resampled_decision, resolution_warnings
from sdmc.independence.families import check_family
from sdmc.independence.inputs import read_tables, require_variation, scale_warnings
from sdmc.independence.procedures import plan_cvm, plan_ks
from sdmc.independence.result import IndependenceResult


def independence_test(
    x: Any,
    w: Any,
    *,
    family: Literal["cf", "mgf", "cdf"] = "cf",
    statistic: Literal["cvm", "ks"] = "cvm",
    standardize: bool = True,
    bound: float = 2.0,
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: Literal["raise", "omit"] = "raise",
) -> IndependenceResult:
    """Test the null hypothesis that ``x`` and ``w`` are independent.

    If ``w`` is the residual of a model fitted to the same rows, use `specification_test`.

    Parameters
    ----------
    x, w : array_like or DataFrame
        One or more columns each.
    family : {"cf", "mgf", "cdf"}
        Compare characteristic, moment generating or distribution functions. "mgf" needs bounded
        data; "cdf" depends on ranks only.
    statistic : {"cvm", "ks"}
        The integrated squared distance from independence, or the largest on a grid.
    standardize : bool
        Centre each column and divide it by its standard deviation.
    bound : float
        The index runs over [-bound, bound] in each column, for "mgf" and for "cf" with "ks".
    n_resamples, alpha, seed, nan_policy
        As in `dominance_test`.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> sdmc.independence_test(x, x * noise).reject  # uncorrelated, but dependent
    True

    References
    ----------
    Brown, Deb and Wegkamp (2007), Tests of Independence in Separable Econometric Models.
    """
    functions = check_family(family, standardize, bound)
    validation.check_choice("statistic", statistic, ("cvm", "ks"))
    n_resamples, alpha = validation.check_resampling(n_resamples, alpha)
    seed = validation.check_seed(seed)
    given = {"x": x, "w": w}
    ordered = {role: as_ordered(role, data, ranks=family == "cdf") for role, data in given.items()}
    tables, rows, dropped = read_tables(ordered, nan_policy)
    for table in tables:
        require_variation(table)

    with computing():
        sides = [functions.transform(table.values) for table in tables]
        warnings = scale_warnings(functions, *sides) + resolution_warnings(n_resamples, alpha)
        plan = (plan_cvm if statistic == "cvm" else plan_ks)(functions, *sides)
        null = run_resamples(partial(plan.draw, seed_key(seed)), n_resamples, plan.limit, len(rows))

    left, right = (", ".join(table.names) for table in tables)
    left, right = (f"({side})" if ", " in side else side for side in (left, right))
    name = "Cramer-von Mises" if statistic == "cvm" else "Kolmogorov-Smirnov"
    result = IndependenceResult(
        _title=f"Independence: Brown-Deb-Wegkamp test ({family}, {name})",
        method=statistic,
        null_hypothesis=f"{left} and {right} are independent",
        alternative_hypothesis=f"{left} and {right} are dependent in some way",
        **resampled_decision(float(plan.statistic), null, alpha),
        rows_used=len(rows),
        rows_dropped=dropped,
        notes=tuple(remarks.column_notes(given, dropped)),
        warnings=(*warnings, *remarks.order_warnings(given)),
        family=family,
        _x=tables[0],
        _w=tables[1],
    )
    return announced(result)
