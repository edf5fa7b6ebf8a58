"""The public affiliation test."""

from statistics import NormalDist
from typing import Any, Literal

import jax
import numpy as np
from numpy.typing import ArrayLike

from sdmc.affiliation import METHODS, jpw, scan
from sdmc.affiliation.nodes import Nodes, read_nodes
from sdmc.affiliation.result import AffiliationResult
from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.core import columns, covariates, remarks, validation
from sdmc.core.columns import Floats
from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError
from sdmc.core.execution import computing, run_resamples
from sdmc.core.ranks import mid_ranks
from sdmc.core.result import announced, asymptotic_decision, resampled_decision, resolution_warnings
from sdmc.core.validation import MIN_ROWS

MAX_COLUMNS = 20
UNBIASED_ROWS = 4000
_NORMAL_LAW_ROWS = 200
_PERMUTATIONS_AT_ONCE = 50


def _count_and_tau(data: jax.Array, nodes: Nodes, beta: float, variance: str, n: int) -> jpw.Tau:
    return jpw.tau(jpw.count_cubes(data, nodes, n), beta, variance)


_tau = compiled(_count_and_tau, "variance")
_permuted_taus = compiled(jpw.permuted_taus, "variance")
_scan_statistic = compiled(scan.statistic, hot=False)
_scan_null = compiled(scan.permutation_null)


def affiliation_test(
    data: Any,
    *,
    method: Literal["jpw", "scan"] = "jpw",
    beta: float | None = None,
    ranks: bool = True,
    nodes: int | tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
    variance: Literal["projection", "unbiased"] = "projection",
    critical: Literal["auto", "normal", "permutation"] = "auto",
    given: Any = None,
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: Literal["raise", "omit"] = "raise",
) -> AffiliationResult:
    """Test the null hypothesis that the columns of ``data`` are affiliated.

    Parameters
    ----------
    data : array_like or DataFrame
        Two or more columns, continuous or discrete. `auction_rows` makes them from bids.
    method : {"jpw", "scan"}
        The test of Jun, Pinkse and Wan, or a scan that has far more power against local
        violations. The next five options concern "jpw" only.
    beta : float, optional
        The truncation of equation (2). The default is the paper's 0.02 / n^(1/3).
    ranks : bool
        Map each column to the unit interval by mid-ranks. If False, it must lie there already.
    nodes : int or (a, b, side), optional
        How many Sobol nodes integrate the weight, or the cubes' centres and sides themselves.
    variance : {"projection", "unbiased"}
        "unbiased" is equation (4), which needs an n x n matrix.
    critical : {"auto", "normal", "permutation"}
        Compare tau with the normal law, as the paper does, or with its values after permuting the
        columns. "auto" permutes where that law fails: with over two columns or heavy ties.
    given : array_like or DataFrame, optional
        Test the residuals of each column's linear regression on these covariates.
    n_resamples, alpha, seed, nan_policy
        As in `dominance_test`. For "jpw" the seed also scrambles the nodes.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> rows = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.5], [-0.5, 1]], 200)
    >>> sdmc.affiliation_test(rows, method="scan").reject
    True

    References
    ----------
    Jun, Pinkse and Wan (2010), A Consistent Nonparametric Test of Affiliation in Auction Models.
    """
    validation.check_choice("method", method, METHODS)
    validation.check_choice("variance", variance, jpw.VARIANCES)
    validation.check_choice("critical", critical, jpw.CRITICALS)
    ranks = validation.check_flag("ranks", ranks)
    beta = None if beta is None else validation.check_number("beta", beta, 0, ends="[)")
    n_resamples, alpha = validation.check_resampling(n_resamples, alpha)
    seed = validation.check_seed(seed)
    ordinal = given is None and (ranks or method == "scan")
    values, names, conditions, dropped = _read(
        columns.as_ordered("data", data, ordinal), given, nan_policy
    )
    notes = _auction_notes(data) + remarks.column_notes({"data": data, "given": given}, dropped)
    warnings = remarks.order_warnings({"data": data, "given": given})
    if conditions:
        warnings += _discrete_warnings(values, names)
        values = _residuals(values, names, conditions)

    with computing():
        if ranks or method == "scan":
            values = mid_ranks(values)
            values = values[np.lexsort(values.T[::-1])]
        if method == "scan":
            decision, beta, used = _scan(values, n_resamples, alpha, seed), None, None
            warnings += resolution_warnings(n_resamples, alpha)
            if len(names) > 2:
                notes.append("The scan looks at pairs of columns, and so at part of the null only.")
        else:
            beta = jpw.default_beta(len(values)) if beta is None else beta
            lawful = len(names) == 2 and not jpw.heavily_tied(values)
            own_nodes = isinstance(nodes, tuple | list)
            permuted = critical == "permutation" or (critical == "auto" and not lawful)
            if not permuted:
                used = read_nodes(nodes, len(names), seed), variance
                tau = _checked_tau(values, beta, *used, own_nodes)
                permuted = critical == "auto" and bool(np.isnan(tau.statistic))
            if permuted:
                used = read_nodes(nodes, len(names), seed, len(values)), variance
                tau = _checked_tau(values, beta, *used, own_nodes)
                decision = _by_permutations(tau, values, beta, *used, n_resamples, alpha, seed)
                warnings += resolution_warnings(n_resamples, alpha)
                notes.append("The p-value comes from permuting the columns.")
            else:
                decision = _by_normal_law(tau, alpha)
                if not lawful or len(values) < _NORMAL_LAW_ROWS:
                    warnings.append(_normal_law_warning(lawful))
                else:
                    notes.append(
                        "The normal law rejects a bit too often; critical='permutation' is exact."
                    )

    subject = f"{', '.join(names[:-1])} and {names[-1]}"
    if conditions:
        subject += f", net of {', '.join(c.name for c in conditions)},"
    result = AffiliationResult(
        _title=f"Affiliation: {'scan' if method == 'scan' else 'Jun-Pinkse-Wan'} test",
        method=method,
        null_hypothesis=f"{subject} are affiliated: nowhere negatively dependent",
        alternative_hypothesis=f"somewhere, {subject} are negatively dependent",
        **decision,
        rows_used=len(values),
        rows_dropped=dropped,
        notes=tuple(notes),
        warnings=tuple(warnings),
        columns=tuple(names),
        beta=beta,
        _data=values,
        _jpw=used,
    )
    return announced(result)


def _read(data: Any, given: Any, nan_policy: str) -> tuple[Floats, list[str], list[Any], int]:
    values = columns.as_matrix("data", data)
    if not 2 <= values.shape[1] <= MAX_COLUMNS:
        raise InputError(
            f"data has {values.shape[1]:,} column(s), but affiliation needs at least two columns "
            f"and at most {MAX_COLUMNS}. Give one row for each observation."
        )
    names = columns.labels(data, "data", values.shape[1])
    conditions = covariates.read_covariates("given", given)
    table = {"data": values} | covariates.as_table("given", conditions)
    rows = columns.complete_rows_in_order(table, nan_policy)
    columns.require_rows("data", len(rows), MIN_ROWS)
    for name, column in zip(names, values[rows].T, strict=True):
        columns.require_variation(f"The column {name}", column)
    return values[rows], names, covariates.take(conditions, rows), len(values) - len(rows)


def _auction_notes(data: Any) -> list[str]:
    about, notes = getattr(data, "attrs", {}), []
    if dropped := about.get("auctions_dropped"):
        notes.append(f"{dropped:,} auction(s) with too few bids were dropped.")
    if about.get("random_draw"):
        notes.append(
            "The answer hangs on a random draw of bids, and another seed can give quite another "
            "p-value. --draws, or auction_test in Python, combines many draws."
        )
    return notes


def _discrete_warnings(values: Floats, names: list[str]) -> list[str]:
    return [
        f"{name} is discrete, so covariates cannot merely shift it, as `given` assumes. The test "
        "can then reject wrongly; testing within groups of like covariates is safer."
        for name, column in zip(names, values.T, strict=True)
        if len(np.unique(column)) <= min(20, len(column) / 4)
    ]


def _residuals(values: Floats, names: list[str], conditions: list[Any]) -> Floats:
    terms, _ = covariates.linear_terms(conditions, len(values))
    columns.require_rows(
        f"data, with {terms.shape[1]} terms in given,", len(values), MIN_ROWS + terms.shape[1]
    )
    terms, centred = terms - terms.mean(axis=0), values - values.mean(axis=0)
    terms /= np.where(terms.any(axis=0), terms.std(axis=0), 1)
    residuals = centred - terms @ np.linalg.lstsq(terms, centred, rcond=1e-10)[0]
    for name, left in zip(names, residuals.std(axis=0) / centred.std(axis=0), strict=True):
        if left < 1e-7:
            raise InputError(f"given explains {name} exactly, so its residual is constant.")
    # Rounding must not break the ties between rows with the same values.
    return (residuals / residuals.std(axis=0)).round(10)


def _padded(values: Floats, costly: bool) -> Floats:
    return padded(values, padded_size(len(values), costly), np.inf)


def _scan(ranks: Floats, n_resamples: int, alpha: float, seed: int) -> dict[str, Any]:
    key, n, rows = seed_key(seed), len(ranks), _padded(ranks, costly=False)
    limit = scan.chunk_limit(rows)
    null = run_resamples(lambda b: _scan_null(key, b, rows, n), n_resamples, limit, len(rows))
    return resampled_decision(_scan_statistic(rows, n), null, alpha)


def _checked_tau(
    values: Floats, beta: float, nodes: Nodes, variance: str, own_nodes: bool
) -> jpw.Tau:
    if not own_nodes and (values.min() < 0 or values.max() > 1):
        raise InputError(
            "With ranks=False the data must lie in [0, 1]. Use ranks=True, or give nodes."
        )
    if variance == "unbiased" and len(values) > UNBIASED_ROWS:
        raise InputError(
            f"variance='unbiased' takes at most {UNBIASED_ROWS:,} rows, as it needs an n x n "
            "matrix. Use 'projection', which barely differs at this size."
        )
    rows = _padded(values, costly=variance == "unbiased")
    tau = jax.device_get(_tau(rows, nodes, beta, variance, len(values)))
    if own_nodes and not tau.sees_rows:
        raise InputError(
            "No cube of the nodes holds a row, so the variance estimate is not positive. Give them "
            "on the scale that is tested, which is the unit cube unless ranks=False."
        )
    return tau


def _by_normal_law(tau: jpw.Tau, alpha: float) -> dict[str, Any]:
    if np.isnan(tau.statistic):
        raise InputError(
            f"The variance estimate is not positive ({tau.variance:.2g}), so tau is undefined. "
            "That happens with few rows or few distinct values. Use critical='permutation'."
        )
    return asymptotic_decision(tau.statistic, tau.pvalue, -NormalDist().inv_cdf(alpha), alpha)


def _by_permutations(
    tau: jpw.Tau,
    values: Floats,
    beta: float,
    nodes: Nodes,
    variance: str,
    n_resamples: int,
    alpha: float,
    seed: int,
) -> dict[str, Any]:
    key, rows = seed_key(seed), _padded(values, costly=True)

    def draw(numbers: np.ndarray) -> jax.Array:
        return _permuted_taus(key, numbers, rows, nodes, beta, variance, len(values))

    null = run_resamples(draw, n_resamples, _PERMUTATIONS_AT_ONCE, len(rows))
    return resampled_decision(float(tau.ordered), null, alpha)


def _normal_law_warning(lawful: bool) -> str:
    case = f"under {_NORMAL_LAW_ROWS} rows" if lawful else "over two columns or heavy ties"
    return (
        f"In simulations with {case}, the normal law rejects too often. Use "
        "critical='permutation', which is exact."
    )
