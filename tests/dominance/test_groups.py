"""Comparisons of many groups."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import sdmc
from tests.helpers import draws_without_error


@pytest.fixture(scope="module")
def regions():
    names = np.repeat(["$north^", "<b>south", "west", "wide"], [400, 300, 350, 500])
    centre = pd.Series(names).map({"$north^": 1, "<b>south": 0, "west": 0, "wide": 0})
    pay = np.random.default_rng(2).normal(centre, np.where(names == "wide", 3, 1))
    return pd.DataFrame({"pay": pay, "region": names, "village": np.arange(1550) % 41})


def test_all_pairs_are_the_two_sample_tests_with_holms_adjustment(regions):
    result = sdmc.compare_groups(regions.pay, regions.region)
    table = result.table
    assert list(table) == ["x", "y", "statistic", "pvalue", "adjusted_pvalue", "reject"]
    pay = dict(list(regions.groupby("region").pay))
    for row in table.itertuples():
        assert row.pvalue == sdmc.dominance_test(pay[row.x], pay[row.y], paired=False).pvalue
        assert result.matrix.loc[row.x, row.y] == row.adjusted_pvalue
    np.testing.assert_allclose(table.adjusted_pvalue, multipletests(table.pvalue, method="holm")[1])
    assert result.ahead == (("$north^", "<b>south"), ("$north^", "west"))
    assert "west and wide" in result.summary()
    assert "<b>" not in result._repr_html_()
    assert len(json.loads(json.dumps(result.to_dict()))["table"]) == 12
    draws_without_error(result)


def test_other_groups_stay_in_the_design(regions):
    cluster = regions.village + 100 * (regions.region == "wide")
    options = {"interval": (-1, 1.5), "n_resamples": 199}
    result = sdmc.compare_groups(
        regions.pay, regions.region, cluster=cluster, establish=True, **options
    )
    y = regions.region == "west"
    alone = sdmc.nondominance_test(
        regions.pay[~y],
        regions.pay[y],
        paired=False,
        weights=(regions.region[~y] == "$north^", None),
        cluster=(cluster[~y], cluster[y]),
        **options,
    )
    assert alone.n_clusters == 82
    assert result.table.set_index(["x", "y"]).pvalue["$north^", "west"] == pytest.approx(
        alone.pvalue
    )
    assert ("$north^", "west") in result.ahead


def test_too_few_resamples_warn_and_too_many_groups_are_refused(regions):
    with pytest.warns(sdmc.SdmcWarning, match="at least 239 resamples"):
        sdmc.compare_groups(regions.pay, regions.region, n_resamples=199)
    with pytest.raises(sdmc.InputError, match=r"41 groups, but 2 to 30"):
        sdmc.compare_groups(regions.pay, regions.village)
    with pytest.raises(sdmc.InputError, match="Comparing 'a' with 'b': Too few rows"):
        sdmc.compare_groups(regions.pay, ["a"] * 1548 + ["b"] * 2)


def test_unrelated_groups_do_not_turn_a_crossing_into_a_lead():
    quantiles = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    values = np.r_[quantiles, 1.8 * quantiles - 0.5, np.tile(quantiles + 20, 4)]
    groups = np.repeat(list("abcdef"), 400)
    two, six = (sdmc.compare_groups(values[:n], groups[:n]) for n in (800, 2400))
    assert two.table.reject.all()
    assert six.matrix.loc["a", "b"] > 0.05 >= six.matrix.loc["b", "a"]
    assert ("a", "b") not in two.ahead + six.ahead


def test_constant_groups_are_compared_and_the_pairs_notes_kept():
    scores = np.r_[np.zeros(120), np.arange(60) % 2]
    result = sdmc.compare_groups(scores, np.repeat(list("abc"), 60))
    assert result.ahead == (("c", "a"), ("c", "b"))
    assert result.table.pvalue[0] == 1
    assert "For a against b and 3 more pairs: a is constant: every value is 0." in result.notes


def test_the_method_is_checked_when_establishing(regions):
    options = {"establish": True, "interval": (-1, 1.5)}
    with pytest.raises(sdmc.InputError, match="method"):
        sdmc.compare_groups(regions.pay, regions.region, method="nonsense", **options)
    with pytest.warns(sdmc.SdmcWarning, match="method and tilt have no effect"):
        sdmc.compare_groups(regions.pay, regions.region, method="as", **options)
