import numpy as np
import pandas as pd
import pytest

import sdmc

BIDS = pd.DataFrame({"lot": list("aaabccdd"), "bid": [3.0, 1, 2, 9, 5, 4, 7, 8]})


def rows(pair, bids=BIDS, **options):
    return sdmc.auction_rows(bids.bid, bids.lot, pair=pair, **options)


def test_lowest_bid_and_count():
    assert rows("min-count").to_numpy().tolist() == [[1, 3], [9, 1], [4, 2], [7, 2]]
    assert rows("min-count", procurement=True).iloc[:, 1].tolist() == [-3, -1, -2, -2]


def test_auctions_with_too_few_bids_are_dropped_and_counted():
    found = rows("min-of-two-count")
    assert found.index.tolist() == ["a", "c", "d"]
    assert found.attrs["auctions_dropped"] == 1
    assert found.iloc[1:, 0].tolist() == [4, 7]


def test_two_bids_are_distinct_and_every_pair_is_drawn():
    drawn = {tuple(rows("two-bids", seed=seed).loc["a"]) for seed in range(80)}
    assert drawn == {(a, b) for a in (1, 2, 3) for b in (1, 2, 3) if a != b}


@pytest.mark.parametrize("pair", ["two-bids", "bid-count"])
def test_row_order_changes_no_draw(pair):
    pd.testing.assert_frame_equal(rows(pair, seed=4), rows(pair, BIDS[::-1], seed=4))


def test_missing_bids():
    bids = BIDS.assign(bid=BIDS.bid.replace(1, np.nan))
    with pytest.raises(sdmc.InputError, match="missing"):
        rows("min-count", bids)
    assert rows("min-count", bids, nan_policy="omit").attrs["bids_dropped"] == 1


@pytest.mark.slow
def test_many_draws_combine_to_twice_their_median():
    data = sdmc.example_data("simulated-auctions")
    options = {"pair": "two-bids", "nodes": 256}
    single = sdmc.auction_test(data.bid, data.auction, draws=1, **options)
    rows = sdmc.auction_rows(data.bid, data.auction, pair="two-bids")
    assert single.pvalue == sdmc.affiliation_test(rows, nodes=256).pvalue
    assert any("random draw" in note for note in single.notes)

    bids = data.bid.sample(frac=1, random_state=1).to_numpy()  # independent, so that p is moderate
    combined = sdmc.auction_test(bids, data.auction, draws=5, alpha=0.4, **options)
    pvalues = [
        sdmc.affiliation_test(
            sdmc.auction_rows(bids, data.auction, pair="two-bids", seed=seed), nodes=256
        ).pvalue
        for seed in np.random.default_rng(0).integers(2**63, size=5)
    ]
    assert combined.pvalue == min(1, 2 * np.median(pvalues))
    assert (
        combined.reject
        == (combined.pvalue <= 0.4)
        == (combined.statistic > combined.critical_value)
    )
