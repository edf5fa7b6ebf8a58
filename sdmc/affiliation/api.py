"""The public affiliation test."""

import warnings
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdmc.affiliation import METHODS, procedure
from sdmc.affiliation.auctions import auction_rows, per_auction
from sdmc.affiliation.inputs import read_inputs
from sdmc.affiliation.kernel import jpw
from sdmc.affiliation.result import AffiliationResult
from sdmc.core import validation
from sdmc.core.errors import SdmcWarning
from sdmc.core.execution import computing
from sdmc.core.ranks import mid_ranks
from sdmc.core.result import announced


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
    settings = validation.read_resampling(n_resamples, alpha, seed)
    ranks = ranks or method == "scan"
    inputs = read_inputs(data, given, nan_policy, ordinal=ranks and given is None)

    values = inputs.values
    with computing():
        if ranks:
            values = mid_ranks(values)
            values = values[np.lexsort(values.T[::-1])]
        if method == "scan":
            finding = procedure.by_scan(values, settings)
        else:
            finding = procedure.by_jpw(values, beta, nodes, variance, critical, settings)

    result = AffiliationResult(
        _title=f"Affiliation: {'scan' if method == 'scan' else 'Jun-Pinkse-Wan'} test",
        method=method,
        null_hypothesis=f"{inputs.subject} are affiliated: nowhere negatively dependent",
        alternative_hypothesis=f"somewhere, {inputs.subject} are negatively dependent",
        **finding.decision,
        rows_used=len(values),
        rows_dropped=inputs.rows_dropped,
        notes=(*inputs.notes, *finding.notes),
        warnings=(*inputs.warnings, *finding.warnings),
        columns=tuple(inputs.names),
        beta=finding.beta,
        _data=values,
        _jpw=finding.weighting,
    )
    return announced(result)


MAX_DRAWS = 10_000


def auction_test(
    bids: ArrayLike,
    auction: Any,
    *,
    pair: Literal["two-bids", "bid-count", "min-count", "min-of-two-count"],
    draws: int = 25,
    procurement: bool = False,
    given: Any = None,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: Literal["raise", "omit"] = "raise",
    **options: Any,
) -> AffiliationResult:
    """Run `affiliation_test` on many draws of `auction_rows`, and combine their p-values.

    The p-value is twice their median, which is valid however they depend on each other (Rüger
    1978). The statistic is the median draw's, and the critical value is that draw's at alpha / 2.

    Parameters
    ----------
    bids, auction, pair, procurement
        As in `auction_rows`.
    draws : int
        With 1, or with ``pair="min-count"``, which draws nothing, this is the plain test.
    given : array_like or DataFrame, optional
        Covariates, with a row for each bid and constant within an auction.
    alpha, seed, nan_policy, **options
        As in `affiliation_test`.
    """
    draws = validation.check_integer("draws", draws, 1, MAX_DRAWS)
    alpha, seed = validation.check_number("alpha", alpha, 0, 1), validation.check_seed(seed)

    def rows(seed: int) -> pd.DataFrame:
        settings: dict[str, Any] = {"pair": pair, "procurement": procurement, "seed": seed}
        return auction_rows(bids, auction, **settings, nan_policy=nan_policy)

    def test(data: pd.DataFrame, level: float) -> AffiliationResult:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SdmcWarning)  # the chosen result announces its own
            return affiliation_test(
                data, given=conditions, alpha=level, seed=seed, nan_policy=nan_policy, **options
            )

    first = rows(seed)
    conditions = None if given is None else per_auction(given, auction).loc[first.index]
    if draws == 1 or not first.attrs["random_draw"]:
        return announced(test(first, alpha))

    results = []
    for own_seed in np.random.default_rng(seed).integers(2**63, size=draws).tolist():
        data = rows(own_seed)
        data.attrs["random_draw"] = False
        results.append(test(data, alpha / 2))
    results.sort(key=lambda result: result.pvalue)
    median = results[(draws - 1) // 2]
    note = (
        f"The p-value is twice the median of those of {draws:,} random draws of bids, which ran "
        f"from {results[0].pvalue:.2g} to {results[-1].pvalue:.2g}. The statistic is the median "
        "draw's."
    )
    pvalue = min(1.0, 2 * median.pvalue)
    return announced(replace(median, pvalue=pvalue, alpha=alpha, notes=(*median.notes, note)))
