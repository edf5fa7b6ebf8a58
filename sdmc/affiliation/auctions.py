"""Section 5: from one row for each bid to one row for each auction."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdmc.choices import AuctionPair, NanPolicy
from sdmc.core import columns, remarks, validation
from sdmc.core.columns import ColumnLike
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.core.frames import as_labels, takes_columns

# How many bids an auction needs, for each choice of ``pair``.
PAIRS = {"two-bids": 2, "bid-count": 1, "min-count": 1, "min-of-two-count": 2}


@takes_columns
@with_shared_text
def auction_rows(
    bids: ArrayLike,
    auction: ColumnLike,
    *,
    data: Any = None,
    pair: AuctionPair,
    procurement: bool = False,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> pd.DataFrame:
    """Turn one row for each bid into one row for each auction, as `affiliation_test` needs.

    Parameters
    ----------
    %(auction_bids)s
    %(seed)s
    nan_policy : {"raise", "omit"}
        With "omit", a bid that is missing does not count as a bidder.
    %(data)s

    Returns
    -------
    DataFrame
        Two columns, indexed by auction. Its ``attrs`` count the ``auctions_dropped`` for too few
        bids and the ``bids_dropped``, and say whether the rows are a ``random_draw``.

    Raises
    ------
    InputError
        If no auction has as many bids as ``pair`` needs.

    Examples
    --------
    >>> import sdmc
    >>> sdmc.auction_rows([3, 1, 2, 9], ["a", "a", "a", "b"], pair="min-count").values.tolist()
    [[1.0, 3.0], [9.0, 1.0]]
    """
    validation.check_choice("pair", pair, PAIRS)
    procurement = validation.check_flag("procurement", procurement)
    generator = np.random.default_rng(validation.check_seed(seed))
    amounts = columns.as_vector("bids", bids)
    if np.ndim(auction) != 1:
        raise InputError("auction must be one column, with the label of each bid's auction.")
    for text in remarks.rounded_label_warnings("auction", auction):
        warnings.warn(text, SdmcWarning, stacklevel=3)
    codes, names = pd.factorize(as_labels(auction).astype(object), sort=True)
    table = {"bids": amounts, "auction": np.where(codes < 0, np.nan, codes)}
    keep = columns.complete_rows(table, nan_policy)
    amounts, codes = amounts[keep], codes[keep]

    # Sorting first makes the draws independent of the rows' order.
    amounts = amounts[np.lexsort([amounts, codes])]
    sizes = np.bincount(codes, minlength=len(names))
    enough = sizes >= PAIRS[pair]
    if not enough.any():
        raise InputError(
            f"No auction has the {counted(PAIRS[pair], 'bid')} that pair={pair!r} needs."
        )
    starts, sizes = (np.cumsum(sizes) - sizes)[enough], sizes[enough]
    first = generator.integers(sizes)
    second = (first + 1 + generator.integers(np.maximum(sizes - 1, 1))) % sizes
    one, other = amounts[starts + first], amounts[starts + second]

    bid = columns.label(bids, "bid")
    count = {"minus the number of bids": -sizes} if procurement else {"number of bids": sizes}
    chosen = {
        "two-bids": {f"one {bid}": one, f"another {bid}": other},
        "bid-count": {f"random {bid}": one} | count,
        "min-count": {f"lowest {bid}": amounts[starts]} | count,
        "min-of-two-count": {f"lower of two {bid}": np.minimum(one, other)} | count,
    }[pair]
    index = pd.Index(names[enough].tolist(), name=columns.label(auction, "auction"))
    rows = pd.DataFrame(chosen, index=index)
    rows.attrs = {
        "auctions_dropped": int((~enough).sum()),
        "bids_dropped": int((~keep).sum()),
        "random_draw": pair != "min-count",
    }
    return rows


def per_auction(given: ColumnLike, auction: ColumnLike) -> pd.DataFrame:
    """Reduce covariates from a row for each bid to a row for each auction."""
    table = pd.DataFrame(given)
    if len(table) != len(auction):
        raise InputError(f"given has {len(table):,} rows, but there are {len(auction):,} bids.")
    by_auction = table.groupby(as_labels(auction).astype(object))
    if (varies := by_auction.nunique().max() > 1).any():
        raise InputError(
            f"The covariate {varies.idxmax()} varies within an auction; it must be constant."
        )
    return by_auction.first()
