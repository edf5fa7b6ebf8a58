"""An affiliation test of bids that does not hang on one random draw of them."""

import warnings
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdmc.affiliation.api import affiliation_test
from sdmc.affiliation.auctions import auction_rows, per_auction
from sdmc.affiliation.result import AffiliationResult
from sdmc.core import validation
from sdmc.core.errors import SdmcWarning
from sdmc.core.result import announced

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
