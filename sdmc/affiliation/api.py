"""The public affiliation test."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdmc.affiliation import procedure
from sdmc.affiliation.auctions import auction_rows, per_auction
from sdmc.affiliation.inputs import AffiliationOptions, read_inputs
from sdmc.affiliation.result import AffiliationResult
from sdmc.choices import (
    AffiliationCritical,
    AffiliationMethod,
    AffiliationVariance,
    AuctionPair,
    NanPolicy,
)
from sdmc.core import validation
from sdmc.core.columns import ColumnLike
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import announced
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.core.frames import as_table, takes_columns, was_named
from sdmc.core.ranks import mid_ranks
from sdmc.inference.choice import refuse_design
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.survey import Survey, with_survey


@takes_columns
@with_shared_text
def affiliation_test(
    data: ColumnLike,
    *,
    columns: ColumnLike = None,
    method: AffiliationMethod = "jpw",
    beta: float | None = None,
    ranks: bool = True,
    nodes: int | tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
    largest_side: float = 1.0,
    variance: AffiliationVariance = "projection",
    critical: AffiliationCritical = "auto",
    given: ColumnLike = None,
    design: Survey | None = None,
    weights: ArrayLike | None = None,
    cluster: ColumnLike = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> AffiliationResult:
    """Test the null hypothesis that the columns of ``data`` are affiliated.

    Affiliation is positive dependence that holds everywhere: within any region, higher values of
    one variable make higher values of the others no less likely. Most of auction theory assumes it.
    Independent columns are affiliated, and positively correlated ones need not be.

    Rejecting shows that the dependence is negative somewhere. Not rejecting does not show
    affiliation, or any dependence at all.

    Parameters
    ----------
    data : array_like or DataFrame
        Two or more columns, continuous or discrete. `auction_rows` makes them from bids.
    columns : list of str, optional
        The names of the columns to test, if ``data`` has others too. The covariates and the design
        may be given by their names there as well.
    method : {"jpw", "scan"}
        The test of Jun, Pinkse and Wan, or a scan that has far more power against local
        violations. The next six options concern "jpw" only, and only "scan" takes a design.
    beta : float, optional
        Regions in which affiliation holds by more than this margin are left out of the statistic.
        The default is the paper's 0.02 / n^(1/3).
    ranks : bool
        Map each column to the unit interval by mid-ranks. If False, it must lie there already.
    nodes : int or (a, b, side), optional
        How many pairs of cubes the statistic averages over, or their centres and sides themselves.
    largest_side : float
        The cubes' side is uniform from 0 to this. With 0.2 the size is nearly flat in beta, as in
        the paper's Figure 2, but there is no power against some violations.
    variance : {"projection", "unbiased"}
        The estimator of the statistic's variance. "unbiased" is the paper's equation (4), which
        needs an n x n matrix.
    critical : {"auto", "normal", "permutation"}
        Compare tau with its values after permuting the columns, or with the normal law, which is
        the paper's choice and rejects too often. "auto" permutes, unless a table of tau's null
        distribution under independence applies: for two columns with few ties, and the default
        options.
    given : array_like or DataFrame, optional
        Test the residuals of each column's linear regression on these covariates.
    %(dependent_rows)s
    %(draws)s

    Returns
    -------
    AffiliationResult
        The p-value and the decision. Its plot shows where the dependence is most negative.

    Raises
    ------
    InputError
        If there are under two columns or ten rows, a column is constant, or an option is invalid.

    Notes
    -----
    For "jpw" the seed also scrambles the nodes, and so moves the statistic slightly.

    References
    ----------
    Jun, Pinkse and Wan (2010), A Consistent Nonparametric Test of Affiliation in Auction Models.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> rows = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.5], [-0.5, 1]], 200)
    >>> sdmc.affiliation_test(rows, method="scan").reject
    True
    """
    options = AffiliationOptions(
        method, beta, ranks, nodes, variance, critical, largest_side
    ).checked()
    settings = validation.read_resampling(n_resamples, alpha, seed)
    keywords = DesignArguments(cluster, block_length=block_length, resampling=resampling)
    weights, drawn = with_survey(design, weights, keywords)
    if method == "jpw":
        refuse_design("method='jpw'", "Use method='scan'.", drawn, weights)
    ordinal = options.ranks and given is None
    if columns is None and was_named(given, weights, cluster):
        raise InputError("data holds more than the columns to test, so name those with columns=.")
    tested = data if columns is None else as_table("columns", columns)
    inputs = read_inputs(tested, given, weights, drawn, nan_policy, ordinal)
    values, wild = inputs.values, inputs.rows.sampling.multipliers
    if options.ranks:
        values = mid_ranks(values)
    if options.ranks and wild is None:  # residuals are no longer in the order of the data
        values = values[np.lexsort(values.T[::-1])]
    if method == "scan":
        finding = procedure.by_scan(values, inputs.rows.sample.weights, wild, settings)
    else:
        finding = procedure.by_jpw(values, options, settings)
    result = AffiliationResult(
        _title=f"Affiliation: {'scan' if method == 'scan' else 'Jun-Pinkse-Wan'} test",
        method=method,
        null_hypothesis=f"{inputs.subject} are affiliated: nowhere negatively dependent",
        alternative_hypothesis=f"somewhere, {inputs.subject} are negatively dependent",
        **finding.decision,
        **inputs.rows.result_fields(finding.notes, finding.warnings),
        columns=tuple(inputs.names),
        beta=finding.beta,
        _data=values,
        _jpw=finding.weighting,
    )
    return announced(result)


MAX_DRAWS = 10_000


@takes_columns
@with_shared_text
def auction_test(
    bids: ArrayLike,
    auction: ColumnLike,
    *,
    data: Any = None,
    pair: AuctionPair,
    draws: int = 25,
    procurement: bool = False,
    given: ColumnLike = None,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
    **options: Any,
) -> AffiliationResult:
    """Test the null hypothesis that bids are affiliated, from one row for each bid.

    `auction_rows` picks bids at random, so one `affiliation_test` of its rows depends on luck. This
    tests many such draws, and reports twice their median p-value. That is valid however they depend
    on each other (Rüger 1978). Read the decision as that of `affiliation_test`.

    Parameters
    ----------
    %(auction_bids)s
    draws : int
        How many random draws to test. With 1, or with ``pair="min-count"``, which draws nothing,
        this is the plain test.
    given : array_like or DataFrame, optional
        Covariates to regress out, with a row for each bid and constant within an auction.
    %(alpha)s
    %(seed)s
    %(nan_policy)s
    **options
        Passed to `affiliation_test`.
    %(data)s

    Returns
    -------
    AffiliationResult
        Its statistic is the median draw's, and its critical value that draw's at ``alpha`` / 2.

    Raises
    ------
    InputError
        If too few auctions have enough bids, or a covariate varies within an auction.

    Examples
    --------
    >>> import sdmc
    >>> sales = sdmc.example_data("simulated-auctions")
    >>> sdmc.auction_test(sales.bid, sales.auction, pair="two-bids", draws=3).reject
    False
    """
    per_bid = DesignArguments(options.get("cluster"), block_length=options.get("block_length"))
    remedy = "Make a row for each auction with auction_rows, and give those to affiliation_test."
    weights, per_bid = with_survey(options.get("design"), options.get("weights"), per_bid)
    refuse_design("A test of bids", remedy, per_bid, weights, takes_domain=False)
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
