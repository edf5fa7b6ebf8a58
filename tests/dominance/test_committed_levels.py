"""The committed studies of designs, of the band and of establishing are within their bounds."""

import pandas as pd

from tests.helpers import ROOT


def summary(name):
    table = pd.read_csv(ROOT / "results" / name / "summary.csv")
    assert (table.replications >= 2000).all()
    return table


def test_size_with_twenty_clusters_and_with_moderate_persistence():
    sizes = summary("dominance_designs").query("measure == 'reject' and shift == 0")
    series = sizes.design == "time series"
    assert sizes[~series & (sizes["size"] >= 20)].estimate.max() <= 0.07
    assert sizes[series & (sizes.persistence <= 0.6)].estimate.max() <= 0.08


def test_coverage_of_the_band():
    assert summary("dominance_band").estimate.min() >= 0.93


def test_size_where_the_curves_touch_or_coincide():
    assert summary("nondominance").query("curves != 'apart'").estimate.max() <= 0.05
