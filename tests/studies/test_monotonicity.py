from functools import partial

import pandas as pd
import pytest

import sdmc
from sdmc.studies.monotonicity import analyses, dgps
from tests.helpers import ROOT, assert_rate, rates

SETTINGS = {"k": 0, "kernel": "epanechnikov", "alpha": 0.1, "gamma": 0.01}


@pytest.mark.slow
def test_table_1_at_the_smallest_size():
    analyse = partial(
        analyses.paper_tests,
        tests=analyses.TESTS,
        smallest_bandwidth=0.5,
        n_resamples=500,
        **SETTINGS,
    )
    grid = {"noise": ["normal"], "case": [1, 3], "n": [100]}
    found = rates(sdmc.simulate(dgps.chetverikov, analyse, grid, replications=300), "case")
    published = pd.read_csv(ROOT / "experiments/monotonicity/published/monotonicity_k0.csv")
    for row in published.query("noise == 'normal' and n == 100 and case in (1, 3)").itertuples():
        assert_rate(found[row.case, row.method], row.published, 300, 1000)


@pytest.mark.slow
def test_control_function_holds_its_size_where_the_naive_test_fails():
    analyse = partial(analyses.adjusted_and_naive, sigma="local-rice", n_resamples=99, **SETTINGS)
    grid = {"n": [200], "model": ["endogenous"], "dip": [0.0, 1.0]}
    found = rates(sdmc.simulate(dgps.confounded, analyse, grid, replications=300), "dip")
    assert_rate(found[0, "adjusted"], 0.1, 300)
    assert found[0, "naive"] > 0.9
    assert found[1, "adjusted"] > 0.9
