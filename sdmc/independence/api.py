"""The public test of the simple null."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from sdmc.compiler.blas import one_blas_thread
from sdmc.compiler.padding import SMALL, padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.core import remarks, validation
from sdmc.core.columns import Floats, as_ordered
from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError
from sdmc.core.execution import computing, in_threads, run_resamples
from sdmc.core.result import announced, resampled_decision, resolution_warnings
from sdmc.independence import cvm, ks
from sdmc.independence.families import Family, check_family
from sdmc.independence.features import Features, factorise, missed_variance, principal_axes
from sdmc.independence.inputs import read_tables, require_variation, scale_warnings
from sdmc.independence.many_rows import features_by_blocks
from sdmc.independence.result import IndependenceResult

QUADRATIC_STATISTIC_ROWS = 100_000
QUADRATIC_NULL_ROWS = 3000
_FEATURE_ELEMENTS = 2**25  # rows times capacity
_SIDE_BY_SIDE_ROWS = 100_000  # beyond which two factors at once take too much memory
_FEWEST_AXES, _MOST_NULL_AXES = 15, 64


class Plan(NamedTuple):
    statistic: Any
    draw: Callable[[jax.Array, np.ndarray], jax.Array]  # (key, resample numbers) -> T*
    limit: int  # of the resamples in one call


_factorise = compiled(factorise, "family", "capacity")
_feature_null = compiled(cvm.feature_null)
_exact_statistic = compiled(cvm.exact_statistic, "family")
_exact_null = compiled(cvm.exact_null, "family")
_function_values = compiled(ks.function_values, "family", hot=False)
_ks_statistic = compiled(ks.statistic, "family", hot=False)
_ks_null = compiled(ks.null, "family")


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
    if family == "cdf" and statistic == "cvm":
        _refuse_rows(len(rows), QUADRATIC_STATISTIC_ROWS, "family='cdf'")
        if max(len(table.names) for table in tables) > 2:
            _refuse_rows(
                len(rows), QUADRATIC_NULL_ROWS, "family='cdf' with over two columns a side"
            )

    with computing():
        sides = [functions.transform(table.values) for table in tables]
        warnings = scale_warnings(functions, *sides) + resolution_warnings(n_resamples, alpha)
        plan = (_plan_cvm if statistic == "cvm" else _plan_ks)(functions, *sides)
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


def _refuse_rows(rows: int, limit: int, what: str) -> None:
    if rows > limit:
        raise InputError(
            f"The limit for {what} is {limit:,} rows, as the cost grows with their square, and "
            f"there are {rows:,}. Use family='cf' with fewer columns, or statistic='ks'."
        )


def _padded(data: Floats, costly: bool = False) -> Floats:
    return padded(data, padded_size(len(data) + 1, costly))


def _limit(rows: Any) -> int:
    return max(8, 2**22 // len(rows))


def features(family: Family, data: Floats, capacity: int) -> Features:
    """Return as many features as the rank. NumPy finds their axes, which spares loading LAPACK."""
    factor = jax.device_get(_factorise(family, _padded(data), capacity, len(data)))
    return principal_axes(factor._replace(rows=factor.rows[: factor.rank, : len(data)]))


def _too_long_to_factorise(family: Family, data: Floats) -> bool:
    return family.name == "cf" and data.shape[1] > 1 and 96 * len(data) > _FEATURE_ELEMENTS


def _features_with_room(family: Family, data: Floats) -> Features:
    n, columns = data.shape
    if _too_long_to_factorise(family, data):
        return features_by_blocks(family, data)
    found = features(family, data, 32 if columns == 1 and family.name != "cdf" else 96)
    # More pivots are worth their cost only if they spare a quadratic step.
    if (
        found.residual > cvm.STATISTIC_RESIDUAL
        and family.name != "cdf"
        and (n > QUADRATIC_NULL_ROWS or columns == 1)
    ):
        found = features(family, data, max(96, min(320, _FEATURE_ELEMENTS // n)))
    return found


def _null_axes(side: Features) -> int | None:
    """Return how many leading axes a resample needs, or None if too many."""
    enough = np.append(missed_variance(side.shares), 0) <= cvm.NULL_MISSED_VARIANCE / 5
    size = int(enough.argmax()) | 7  # with the column of ones, a whole number of vectors
    return size if size <= _MOST_NULL_AXES and side.residual <= cvm.NULL_RESIDUAL else None


def _padded_features(side: Features, axes: int) -> Features:
    values = padded(_padded(np.asarray(side.values, np.float32)), axes, axis=1)
    return side._replace(values=values, shares=padded(side.shares, axes))


def _plan_cvm(family: Family, x: Floats, w: Floats) -> Plan:
    n, what = len(x), "data of such high rank (many columns, or heavy tails)"
    light = n <= _SIDE_BY_SIDE_ROWS or all(_too_long_to_factorise(family, s) for s in (x, w))
    with one_blas_thread():
        f, g = in_threads(partial(_features_with_room, family), (x, w), 2 if light else 1)
        value = float(cvm.feature_statistic(f, g))
    exact = family, _padded(x, costly=True), _padded(w, costly=True), n
    f_axes, g_axes = _null_axes(f), _null_axes(g)
    if f_axes is None or g_axes is None:
        _refuse_rows(n, QUADRATIC_NULL_ROWS, what)
        return Plan(_exact_statistic(*exact), lambda key, b: _exact_null(key, b, *exact), 50)
    if max(f.residual, g.residual) * f.scale * g.scale > cvm.STATISTIC_RESIDUAL * value:
        _refuse_rows(n, QUADRATIC_STATISTIC_ROWS, what)
        value = _exact_statistic(*exact)
    f, g = f.leading(f_axes), g.leading(g_axes)
    if n < SMALL:  # so that samples of a like rank share a program
        f_axes = g_axes = max(f_axes, g_axes, _FEWEST_AXES)
    f, g = jax.device_put((_padded_features(f, f_axes), _padded_features(g, g_axes)))
    return Plan(value, lambda key, b: _feature_null(key, b, f, g, n), _limit(f.values))


def _plan_ks(family: Family, x: Floats, w: Floats) -> Plan:
    def values(data: Floats) -> jax.Array:
        at = ks.corners(data) if family.name == "cdf" else None
        if at is not None:  # repeats change no maximum
            at = np.resize(at, (len(at) + -len(at) % 96, at.shape[1]))
        return _function_values(family, _padded(data), len(data), at)

    n, f, g = len(x), values(x), values(w)
    return Plan(
        _ks_statistic(family, f, g), lambda key, b: _ks_null(key, b, family, f, g, n), _limit(f)
    )
