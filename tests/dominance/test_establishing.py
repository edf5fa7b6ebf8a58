"""The test of non-dominance, and the confidence band."""

import re

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import mcnemar

import sdmc
from tests.helpers import draws_without_error
from tests.reference import dominance as literal

RNG = np.random.default_rng(0)
X, Y = RNG.lognormal([[0.35], [0]], 0.7, (2, 400)).round(2)
W = RNG.uniform(1, 3, 400)
INTERVAL = (0.6, 2.5)


@pytest.mark.parametrize(("paired", "weights", "order"), [(False, None, 1), (True, W, 2)])
def test_the_statistic_is_the_least_t_ratio(paired, weights, order):
    result = sdmc.nondominance_test(
        X, Y, paired=paired, interval=INTERVAL, order=order, weights=weights
    )
    grid = literal.paper_grid(X, Y, INTERVAL)
    grid = grid if order == 1 else np.union1d(grid, np.linspace(*INTERVAL, 5001))
    expected = literal.least_ratio(
        literal.moments(X, Y, grid, order, paired), weights is not None and [W]
    )
    assert result.statistic == pytest.approx(expected, rel=1e-9 if order == 1 else 1e-4)
    assert result.pvalue == pytest.approx(stats.norm.sf(result.statistic))
    assert result.reject
    assert "does not dominate" in result.null_hypothesis
    assert "is established" in result.summary()
    draws_without_error(result)


def test_resampling_makes_the_curves_touch_at_the_weakest_point():
    options = {"paired": False, "interval": INTERVAL}
    result = sdmc.nondominance_test(X, Y, critical="bootstrap", **options)
    weakest = np.argmax(result.difference / result.standard_error)
    samples = literal.moments(X, Y, result.grid[[weakest]], 1, False)
    expected = literal.tilt([-g for g in samples])
    np.testing.assert_allclose(np.concatenate(result.tilt_weights), expected, atol=1e-6)
    assert result.tilted_difference[weakest] == pytest.approx(0, abs=1e-8)
    assert result.critical_value < stats.norm.isf(0.05)
    assert sdmc.nondominance_test(Y, X, critical="bootstrap", **options).pvalue == 1


@pytest.mark.parametrize("interval", [(0.01, 2), (1, 99), None])
def test_an_interval_beyond_a_sample_is_refused_with_one_that_works(interval):
    with pytest.raises(sdmc.InputError, match="in the tails") as refusal:
        sdmc.nondominance_test(X, Y, paired=False, interval=interval)
    suggested = tuple(map(float, re.search(r"such as \((.*), (.*)\)", str(refusal.value)).groups()))
    assert sdmc.nondominance_test(X, Y, paired=False, interval=suggested).interval == suggested


def test_the_band_says_in_the_datas_units_where_each_is_ahead():
    x, y = np.random.default_rng(1).normal(1000, [[100], [300]], (2, 700)).round()
    result = sdmc.dominance_test(x, y, paired=False)
    lower, upper = result.confidence_band
    np.testing.assert_allclose((lower + upper) / 2, result.difference, atol=1e-12)
    assert np.all(upper - lower > 2 * 1.96 * result.standard_error)
    ahead, behind = result.grid[upper < 0], result.grid[lower > 0]
    words = " ".join(result.summary().split())
    assert re.search(rf"ahead of y.* for every threshold from {ahead[0]:g} to .*behind", words)
    assert f"to {behind[-1]:,g}" in words
    assert ahead.max() < 1000 < behind.min()
    assert "nowhere shown" in sdmc.dominance_test(x, x[::-1], paired=False).summary()


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("paired", "rows"), [(True, 80), (False, 80), (False, 400)])
def test_ratios_that_rest_on_few_rows_are_shrunk(paired, rows, order):
    x, y, interval = X[:80], 0.8 * Y[:rows], (0.5, 0.7)
    options = {"paired": paired, "interval": interval, "order": order}
    result = sdmc.nondominance_test(x, y, **options)
    grid = literal.paper_grid(x, y, interval)
    grid = grid if order == 1 else np.union1d(grid, np.linspace(*interval, 5001))
    expected = literal.least_corrected_ratio(x, y, grid, order, paired)
    assert result.statistic == pytest.approx(expected, rel=1e-9 if order == 1 else 1e-3)
    assert (
        0 < result.statistic < sdmc.nondominance_test(x, y, correction=False, **options).statistic
    )


@pytest.mark.parametrize("differing", [2, 3, 9])
def test_few_differing_pairs_get_mcnemars_answer(differing):
    y = np.arange(100) % 2
    x = np.where(np.arange(100) < 2 * differing, 1, y)
    options = {"paired": True, "interval": (0, 0.5)}
    exact = 0.5**differing
    pvalue = sdmc.nondominance_test(x, y, **options).pvalue
    assert pvalue == pytest.approx(mcnemar([[0, differing], [0, 0]], exact=False).pvalue / 2)
    assert pvalue == pytest.approx(exact, abs=0.011)
    assert sdmc.nondominance_test(x, y, critical="bootstrap", **options).reject == (exact < 0.05)
    assert sdmc.nondominance_test(x, y, correction=False, **options).pvalue < exact * 0.7
