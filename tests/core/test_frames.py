"""pandas, polars and Arrow columns are read alike, and labels and weights lose nothing."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdmc
from sdmc.core import columns
from sdmc.core.frames import as_labels, as_pandas

pytestmark = pytest.mark.filterwarnings("ignore:In simulations")

GRADES = ["poor", "fair", "good"]
# For each kind of column: its values, and its type in pandas, polars and Arrow.
KINDS = {
    "long integers": (st.integers(2**60, 2**60 + 9), "Int64", pl.Int64, pa.int64()),
    "small integers": (st.integers(-9, 9), "Int8", pl.Int8, pa.int8()),
    "floats": (st.floats(-9, 9, width=32), "float64", pl.Float64, pa.float64()),
    "flags": (st.booleans(), "boolean", pl.Boolean, pa.bool_()),
    "text": (st.text("aé1", min_size=1), "string", pl.String, pa.string()),
    "dates": (
        st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)),
        "datetime64[s]",
        pl.Date,
        pa.date32(),
    ),
    "categories": (st.sampled_from(GRADES), "category", pl.Categorical, None),
    "ordered": (
        st.sampled_from(GRADES),
        pd.CategoricalDtype(GRADES, ordered=True),
        pl.Enum(GRADES),
        None,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_the_three_libraries_give_the_same_labels_and_numbers(kind, data):
    element, in_pandas, in_polars, in_arrow = KINDS[kind]
    values = [data.draw(element), *data.draw(st.lists(st.none() | element, max_size=8))]
    expected = pd.Series(values, dtype=in_pandas, name="v")
    arrow = pa.array(values, in_arrow) if in_arrow else pa.array(expected)
    polars = pl.Series("v", values, in_polars)
    forms = [
        *(arrow, pa.chunked_array([arrow[:1], arrow[1:]]), pa.table({"v": arrow})),
        *(polars, polars.to_frame(), pd.Series(pd.arrays.ArrowExtensionArray(arrow))),
    ]

    def read(column):
        codes, labels = pd.factorize(as_labels(column))
        if kind in ("long integers", "text", "categories"):
            return codes.tolist(), labels.tolist()
        return codes.tolist(), columns.as_vector("v", columns.as_ordered("v", column))

    for form in forms:
        np.testing.assert_equal(read(as_pandas(form)), read(expected))
    assert columns.label(as_pandas(polars), "x") == "v"


def test_null_labels_of_an_arrow_table_join_no_group():
    region = pd.Categorical(["south"] * 100 + ["north"] * 100 + [None] * 60, ["south", "north"])
    pay = np.random.default_rng(0).normal(np.repeat([0, 0, -3], [100, 100, 60]))
    table = pa.Table.from_pandas(pd.DataFrame({"pay": pay, "region": region}))
    result = sdmc.compare_groups(table["pay"], table["region"], nan_policy="omit")
    assert (result.rows_used, result.ahead, result.groups) == (200, (), ("south", "north"))


def test_long_cluster_ids_beside_a_missing_one_stay_apart():
    x, y = np.random.default_rng(2).normal(size=(2, 180))
    x[0], ids = np.nan, [None, *(41 * 10**16 + row // 2 for row in range(1, 180))]

    def test(labels):
        return sdmc.dominance_test(x, y, paired=True, cluster=labels, nan_policy="omit")

    forms = [ids, pd.Series(ids, dtype="Int64"), pl.Series(ids), pa.array(ids)]
    as_text = test([label and str(label) for label in ids])
    assert {(r.n_clusters, r.pvalue) for r in map(test, forms)} == {(90, as_text.pvalue)}
    bids = sdmc.auction_rows(x, pl.Series(ids), pair="min-count", nan_policy="omit")
    assert len(bids) == 90
    with pytest.warns(sdmc.SdmcWarning, match="may have merged") as said:
        test(np.arange(180) // 2 * 1000 + 4.1e17)
    assert said[0].filename == __file__


def test_polars_dates_and_covariates_give_the_answer_of_pandas():
    rng = np.random.default_rng(8)
    day, shop = pd.date_range("2020-01-01", periods=150), rng.choice(GRADES, 150)
    frame = pd.DataFrame({"day": day, "y": rng.normal(size=150), "shop": shop})
    other = pl.from_pandas(frame).with_columns(pl.col("day").cast(pl.Date))
    one, two = (
        sdmc.monotonicity_test(t["day"], t["y"], controls=t[["shop"]]) for t in (frame, other)
    )
    assert one.summary() == two.summary()


def test_two_columns_of_one_name_each_count_their_dropped_rows():
    pay = pd.Series(np.random.default_rng(6).normal(size=200), name="pay")
    pay[[*range(30), 150]] = np.nan
    result = sdmc.dominance_test(pay[:100], pay[100:], paired=False, nan_policy="omit")
    assert "30 in pay (x), 1 in pay (y)." in result.notes[0]


@pytest.mark.parametrize("zero", [2.0**-260, 1e-30])
def test_weights_that_are_zero_but_for_rounding_count_as_zero(zero):
    x, y = np.random.default_rng(4).normal(size=(2, 180))
    x[:40] += 6
    weights = np.where(np.arange(180) < 40, zero, 50.0)
    result = sdmc.dominance_test(x, y, paired=True, weights=weights)
    expected = sdmc.dominance_test(x[40:], y[40:], paired=True)
    assert (result.rows_used, result.pvalue) == (140, expected.pvalue)
    assert sdmc.compare_groups(x, np.arange(180) % 2, weights=weights).rows_used == 140


def test_sorting_is_not_advised_for_an_index_that_repeats():
    x = pd.Series(np.random.default_rng(0).normal(size=60), np.arange(60) // 2)
    with pytest.warns(sdmc.SdmcWarning, match=r"matched by position\.$"):
        sdmc.dominance_test(x, x[::-1], paired=True)
