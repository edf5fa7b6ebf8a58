"""The levels under designs, of the band and of establishing: as committed, and run afresh."""

import pandas as pd
import pytest

from tests.helpers import ROOT, assert_at_most, assert_rate, rates, shipped_study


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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "size", "bound"), [("villages", 20, 0.07), ("time series", 500, 0.08)]
)
def test_live_size_and_power_under_a_design(design, size, bound):
    cell = {"design": design, "size": size, "persistence": 0.6, "order": 1, "shift": [0.0, 0.3]}
    options = ["method.tests=[lsw,as]", "method.n_resamples=99"]
    study = shipped_study("dominance_designs", *options, replications=600, seed=1, **cell)
    found = rates(study, "shift")
    for method in ("lsw", "as"):
        assert_at_most(found[0, method], bound, 600)
        assert found[0.3, method] > 0.5


@pytest.mark.slow
def test_live_coverage_of_the_band():
    cell = {"data": "skewed", "n": 200, "order": 1, "shift": 0.4}
    study = shipped_study("dominance_band", replications=1000, seed=1, **cell)
    assert_rate(rates(study, measure="covers")["band"], 0.95, 1000)


@pytest.mark.slow
def test_live_size_where_the_curves_touch():
    cell = {"curves": "touch", "n": 500, "gap": 0.15}
    found = rates(shipped_study("nondominance", replications=1500, seed=1, **cell))
    for rate in found.values():
        assert_at_most(rate, 0.05, 1500)
        assert rate > 0.01
